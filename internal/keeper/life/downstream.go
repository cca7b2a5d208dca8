package life

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// This file has what a zone does about secondaries that may have another history. Package downstream keeps the books.
// The exported methods do not need the turn, and take a nil zone for one that has gone.

// beginLedger is called before a version is made of the input.
func (z *Zone) beginLedger() {
	// A local parent's DS records are edits too.
	past := downstream.Past{Serial: z.input.Serial(), TakesUpdates: z.takesUpdates || z.hasEdits()}
	switch {
	case !z.mayGoAbove():
		z.ledger.End()
		return
	case z.predatesTakeOver(): // the old process may still choose serials
		return
	case z.version.Zone != nil || z.hasUpdates():
		past.Serial, past.IsStored = z.lastSerial()
	// A file that has been made of a secondary's copy has the serial of the last update, and a catalog's is the clock.
	case z.takesUpdates || z.kind == catalogZone:
		past.Serial--
	}
	z.ledger.Begin(past)
}

// ledgerPath is empty for a zone that has no place for it.
func (s *settings) ledgerPath() string {
	switch {
	case s.stanza.Dir == nil || s.class != dns.ClassINET:
		return ""
	case s.feedsSignedCopy(): // which is what the secondaries have
		return ""
	case s.dynamic != nil:
		return storage.SecondariesPath(s.files.logPath)
	}
	return storage.SecondariesPath(s.usualLogPath())
}

func (z *Zone) readLedger() {
	if path := z.ledgerPath(); path != "" {
		stored, err := storage.ReadSecondaries(path)
		if err != nil {
			z.log().Error(z.about(err.Error()))
		}
		z.ledger.Restore(stored)
	}
}

func (z *Zone) saveLedger() error {
	return z.ledger.Save(func(stored downstream.Stored) error {
		path := z.ledgerPath()
		if path == "" {
			return nil
		}
		err := z.hold()
		if err == nil {
			err = storage.WriteSecondaries(path, stored)
		}
		if err != nil {
			return fmt.Errorf("cannot save what it knows of its secondaries: %w", err)
		}
		return nil
	})
}

// secondaries returns those that are notified.
func (z *Zone) secondaries() (all []netip.AddrPort) {
	for _, o := range z.outputs {
		if o.roster == z.stanza.roster {
			all = append(all, o.Block.Secondaries(o.Last)...)
		}
	}
	return all
}

// doubtSecondaries is for a version that is replaced by one which does not follow from it.
func (z *Zone) doubtSecondaries(replaced *zone.Zone) {
	all := z.secondaries()
	if all == nil && z.ledger.HasSent(replaced.Serial()) && !z.mayGoAbove() {
		all = []netip.AddrPort{{}}
	}
	for _, secondary := range all {
		z.ledger.Doubt(secondary, replaced.Serial())
	}
}

// Examine asks a secondary whose records it has, unless that is known, and goes above it if they may be others.
// It does not go above one that has just asked for a transfer. It waits for the probe.
func (z *Zone) Examine(secondary netip.AddrPort, probe notify.Probe) error {
	if z == nil || z.ledger.Of(secondary).Standing == downstream.Ours {
		return nil
	}
	r := z.currentReport()
	if r.newest == nil || r.predatesTakeOver {
		return nil
	}
	defer z.followLedger()
	if probe.IsOfItself {
		z.ledger.Trust(secondary)
		return nil
	}
	serial, err := probe.Serial()
	if err == nil && z.ledger.NoteHint(secondary, serial) {
		return nil
	}
	var records []record.Record
	isWithheld := z.IsWithheldFrom(secondary)
	if err == nil || isWithheld && errors.Is(err, notify.ErrNoCopy) { // a forged reply must not end that
		serial, records, err = probe.SureSerial(r.signs)
	}
	switch {
	case probe.IsForTransfer && errors.Is(err, notify.ErrNoCopy): // at other times it may still be loading one
		if isWithheld {
			z.ledger.NoteExpiry(secondary)
		}
		z.ledger.Trust(secondary)
	case err != nil && (probe.IsForTransfer || !notify.IsAnswer(err)):
		z.ledger.NoteSilence(secondary, r.newest.Serial(), notify.IsDown(err))
	case err == nil:
		theirs := signer.EntriesIn(r.origin, records)
		standing := z.ledger.NoteSighting(secondary, serial, theirs, r.trust().Missed(theirs) != nil)
		if standing == downstream.Other && !probe.IsForTransfer {
			z.GoAbove(secondary, serial)
		}
	}
	return err
}

// followLedger has what is new in the ledger stored and logged. It does not need the turn.
func (z *Zone) followLedger() {
	if z.ledger.IsUnsaved() || z.ledger.Doubts() != nil {
		z.plan(save, 0)
	}
}

// NoteAhead is for a secondary that stays above a serial which the server cannot raise. The file may come to that serial.
func (z *Zone) NoteAhead(secondary netip.AddrPort, theirs uint32) {
	if z == nil {
		return
	}
	if r := z.currentReport(); !r.mayGoAbove && r.kind == fromFile {
		z.ledger.Doubt(secondary, theirs)
		z.followLedger()
	}
}

// WhyWithheld returns "" if a client may have a transfer. It may be any of the secondaries, which are those at its address.
func (z *Zone) WhyWithheld(client netip.Addr, secondaries []netip.AddrPort) string {
	if z == nil {
		return ""
	}
	isUnseen := func(secondary netip.AddrPort) bool {
		e := z.ledger.Of(secondary)
		return e.Standing != downstream.Ours && !e.IsSeen
	}
	hasUnknownKeys := secondaries == nil || slices.ContainsFunc(secondaries, isUnseen)
	if hasUnknownKeys {
		z.AwaitParent(time.Now())
	}
	r := z.currentReport()
	for _, e := range z.ledger.Doubts() {
		switch {
		case !r.withholdsFrom(e):
		case e.Address.Addr().WithZone("") == client:
			return "its copy has another history than ours"
		case secondaries == nil: // behind NAT, a secondary transfers from another address than it is notified at
			return "it may be a secondary whose copy has another history than ours"
		}
	}
	if hasUnknownKeys && r.trust().SparesUnseen() {
		return "no DS of the parent leads to our keys"
	}
	return ""
}

// IsWithheldFrom reports whether a secondary is left with another history.
func (z *Zone) IsWithheldFrom(secondary netip.AddrPort) bool {
	if z == nil {
		return false
	}
	r := z.currentReport()
	return r.withholdsFrom(z.ledger.Of(secondary))
}

func (r *report) withholdsFrom(e downstream.Entry) bool {
	return e.Standing == downstream.Held || r.trust().Missed(e.Keys) != nil
}

// MustSendWhole reports whether the serial of a client that asks for IXFR may stand for other records than in our history.
func (z *Zone) MustSendWhole(secondaries []netip.AddrPort, theirs uint32) bool {
	return z != nil && z.ledger.MustSendWhole(secondaries, theirs)
}

// NoteTransfer is for a client that has been sent a serial.
func (z *Zone) NoteTransfer(secondaries []netip.AddrPort, serial uint32) {
	if z != nil {
		z.ledger.NoteTransfer(secondaries, serial)
		z.followLedger()
	}
}

// secondariesTroubles describes those that have, or have had, another history. The gravest come first.
type secondariesTroubles struct{ ofKeys, ofUpdates, ofSerials []string }

func (t secondariesTroubles) all() []string { return slices.Concat(t.ofKeys, t.ofUpdates, t.ofSerials) }

// troublesOfSecondaries does not need the turn.
func (z *Zone) troublesOfSecondaries(r *report) (t secondariesTroubles) {
	settle := func() string { return r.howToRun(control.Settle, "--keep", string(control.KeepServed)) }
	for _, e := range z.ledger.Doubts() {
		if missed := r.trust().Missed(e.Keys); missed != nil {
			t.ofKeys = append(t.ofKeys, fmt.Sprintf("the secondary %s has the zone signed by %s, which this server lacks "+
				"and validators may need, so it is left with that version until it expires. Put the key's files into %s, or "+
				"the right storage in place. If the parent has no DS for that key, %s",
				e.Address, keys.ListTags(missed), r.stanza.Signing.Dir(r.stanza.Dir.Path()), settle()))
		}
		switch {
		case e.Standing == downstream.Held:
			t.ofUpdates = append(t.ofUpdates, fmt.Sprintf("the secondary %s was found with serial %d, which the storage knows "+
				"nothing of, as after a restore. It may have updates that we lack, so it is left with that version until it expires. "+
				"Copy from it what you need; then, to replace its version, %s", e.Address, e.Serial, settle()))
		case r.mayGoAbove || r.newest == nil || e.Serial != r.newest.Serial():
		case e.Address.IsValid():
			t.ofSerials = append(t.ofSerials, fmt.Sprintf("the secondary %s may have other records under the same serial %d, "+
				"and will not copy ours; raise the serial. Or have it transfer the zone anew, and %s", e.Address, e.Serial, settle()))
		default:
			t.ofSerials = append(t.ofSerials, fmt.Sprintf("it has changed since serial %d was transferred, so secondaries "+
				"will not copy it; raise the serial. If it has no secondaries, %s", e.Serial, settle()))
		}
	}
	if loss := z.ledger.Loss(); loss != nil {
		t.ofUpdates = append(t.ofUpdates, fmt.Sprintf("the secondary %s has had serial %d, of which the storage knows nothing, "+
			"so that may have been lost. If so, the zone's updates are lost with it, and any keys that it has made; "+
			"mount the storage, or restore its latest backup. To do without, %s", loss.Address, loss.Serial, settle()))
	}
	return t
}

// logSecondaries logs those of their troubles that are new, and that no other line has told of.
func (z *Zone) logSecondaries() {
	if z.dynamic == nil {
		return
	}
	r := z.currentReport()
	t := z.troublesOfSecondaries(&r)
	lines := slices.Concat(t.ofKeys, t.ofUpdates)
	for _, line := range lines {
		if !slices.Contains(z.dynamic.toldOfSecondaries, line) {
			z.stanza.roster.hazardLog.Log(z.about(line))
		}
	}
	z.dynamic.toldOfSecondaries = lines
}
