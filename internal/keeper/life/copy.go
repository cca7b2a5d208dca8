package life

import (
	"fmt"
	"time"

	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// This file has the events of a secondary's zones: the copy, and what is signed of it.

// Copy returns a secondary's newest copy, even if that has expired. It does not wait for the zone.
func (z *Zone) Copy() replica.State {
	r := z.currentReport()
	return replica.State{Zone: r.newest, Refreshed: r.vouchedAt, Doubtful: r.otherSource != nil}
}

// Resume serves the copy that the zone or its storage has, unless that has expired. The zone must be settled afterwards.
func (c *Claim) Resume() { c.changeZone(func(z *Zone) { z.run(load) }) }

// takeCopyIfLive makes the zone's version its input, if it has no other.
func (z *Zone) takeCopyIfLive() {
	if z.input != nil || z.version.Zone == nil {
		return
	}
	if z.input = z.version.Zone; z.hasExpired() {
		z.withdraw()
	}
}

// expires returns when the input may no longer be served. It is zero unless that is a secondary's copy.
func (z *Zone) expires() time.Time {
	if z.input == nil || z.kind != transferred && z.kind != signedCopy {
		return time.Time{}
	}
	return replica.State{Zone: z.input, Refreshed: z.provenance.vouchedAt}.Expires()
}

func (z *Zone) hasExpired() bool { return !z.expires().IsZero() && !time.Now().Before(z.expires()) }

// TakeTransfer serves a new copy until it expires. It reports false if the claim has ended.
// The zone must be settled afterwards.
func (c *Claim) TakeTransfer(t replica.Transfer) bool { return c.takeCopy(t, nil) }

// TakeCopyOf is TakeTransfer for the copy, if any, that a member has had in another catalog.
func (c *Claim) TakeCopyOf(before *Claim) {
	if r := before.Zone.currentReport(); r.newest != nil {
		t := replica.Transfer{Step: zone.Step{To: r.newest}, Refreshed: r.vouchedAt}
		c.takeCopy(t, c.otherSourceAfter(&before.settings, r.otherSource))
	}
}

func (c *Claim) takeCopy(t replica.Transfer, otherSource *storage.Source) bool {
	return c.changeZone(func(z *Zone) {
		z.followStorage()
		if z.isReplacedBy(t) {
			if old := z.version.Zone; old != nil && old.Serial() == t.To.Serial() && differ(old, t.To) {
				z.doubtSecondaries(old)
			}
			z.version, z.builtFrom = zone.Version{}, nil
		}
		if z.recorder.primary = ""; t.Primary.IsValid() && z.historySpan() > 0 {
			z.recorder.primary = t.Primary.String()
		}
		if t.Remark != "" {
			z.provenance.leftOut = &LeftOut{t.LeftOut, []string{t.Remark}}
		} else if t.Names == nil {
			z.provenance.leftOut = nil
		}
		z.provenance.vouchedAt, z.provenance.otherSource = t.Refreshed, otherSource
		z.setInput(t.Step, FromSource)
		z.run(load)
		if z.hasExpired() {
			z.withdraw()
		}
	})
}

// isReplacedBy reports whether the serial of the copy that the zone has says nothing of one that has been transferred.
func (z *Zone) isReplacedBy(t replica.Transfer) bool {
	old := z.version.Zone
	if old == nil || z.provenance.otherSource != nil || t.Names == nil && z.input == nil {
		return true
	}
	return t.IsForced && (old.Serial() != t.To.Serial() || differ(old, t.To))
}

// Confirm lets the copy's time run from a later refresh. A primary with less time left takes none from us (RFC 7314 4).
// The zone must be settled afterwards.
func (c *Claim) Confirm(refreshed time.Time) {
	c.changeZone(func(z *Zone) {
		if refreshed.After(z.provenance.vouchedAt) {
			z.provenance.vouchedAt = refreshed
		}
		if z.files != nil {
			z.files.mustConfirm = true
		}
		z.run(load)
	})
}

// SignCopy feeds a signed copy. The step leads to the copy, and starts there too if that has only been confirmed.
// Each block has a copy of its own, so the input stays until the last of them expires. The zone must be settled afterwards.
func (c *Claim) SignCopy(state replica.State, step zone.Step) {
	if state.Live() == nil {
		return
	}
	c.changeZone(func(z *Zone) {
		if z.input != nil && step.From == step.To {
			if state.Refreshed.After(z.provenance.vouchedAt) {
				z.provenance.vouchedAt = state.Refreshed
			}
			return
		}
		if z.input == nil || step.Names == nil { // the copy may be older than the option sign
			z.isUnchecked = z.isUnchecked || z.input != state.Zone
			step = zone.Step{To: state.Zone}
		}
		z.provenance.vouchedAt = state.Refreshed
		z.setInput(step, FromSource)
		z.run(load)
	})
}

// ReplaceInput lets a signed copy go on from one that has been folded, so that the worn one can go.
func (c *Claim) ReplaceInput(worn, folded *zone.Zone) {
	c.changeZone(func(z *Zone) { z.replaceInput(worn, folded) })
}

// NoteRefreshes takes why the last refresh has failed, or nil. LogFailures must have had that.
func (c *Claim) NoteRefreshes(cause error) {
	c.changeZone(func(z *Zone) {
		if cause == nil {
			z.endFault(ofSource)
			z.forgetExpiry()
		} else {
			z.fail(ofSource, cause, z.stanza.roster.failures.IsNamed(z))
		}
	})
}

// expireCopy stops serving a copy that no primary has vouched for in time (RFC 1034 4.3.5).
func (z *Zone) expireCopy() error {
	if !z.hasExpired() {
		return nil
	}
	if z.kind == transferred {
		err := fmt.Errorf("expired, as no primary has vouched for it since %s", z.provenance.vouchedAt.Format(time.RFC3339))
		FailedRefreshes.Add(z.origin, 1)
		z.fail(ofSource, err, z.logExpiry(err))
	}
	z.withdraw()
	return nil
}

// StartAfresh is Open for a member that is new to its catalog, and so has no use for any stored copy (RFC 9432 5.6).
func (c *Claim) StartAfresh() {
	c.bind(nil)
	if f := c.files; f != nil {
		f.store, f.epoch, f.others = storage.New(&f.config), c.storageEpoch(), nil
	}
}

// RemoveCopy removes the files of a member whose claim has been released (RFC 9432 5.3).
func (c *Claim) RemoveCopy() error {
	if c.files == nil {
		return nil
	}
	c.stanza.Dir.mayHaveUnused.Store(true)
	return c.stanza.Dir.remove(&c.files.config)
}
