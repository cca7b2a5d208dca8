package life

import (
	"slices"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// This file is about a zone that was signed, and no longer is.

func (z *Zone) wasSigned() bool { return z.version.Zone != nil && z.version.Zone.IsSigned() }

// warnIfNoLongerSigned is for a zone whose next version is to be served. It returns the paths of the histories that its
// view has had, and that no zone goes on with.
func (z *Zone) warnIfNoLongerSigned(next *zone.Zone) (leftOver []string) {
	if z.signs || z.feedsSignedCopy() || next.IsSigned() {
		return nil
	}
	if z.stanza.Dir != nil && !z.files.hasSeenRelatives {
		for _, relative := range z.relatives() {
			if relative.IsLeft && z.isOfOwnView(relative.Path) {
				leftOver = append(leftOver, relative.Path)
			}
		}
	}
	isSignedBeside := func(c *Claim) bool { return c.signs && c.stanza.View == z.stanza.View }
	if leftOver != nil || z.wasSigned() && !z.stanza.roster.hasClaim(z.origin, isSignedBeside) {
		z.warn("it was signed, and is now served unsigned. If its parent has a DS for it, " +
			"or had one within that record's TTL, validators fail until it is signed again")
	}
	return leftOver
}

func (s *settings) isOfOwnView(historyPath string) bool {
	return slices.ContainsFunc([]string{"", transferredView, derivedView}, func(role string) bool {
		return historyPath == storage.KeyHistoryPath(s.stanza.Dir.UpdatesPath(s.origin, role+s.stanza.View))
	})
}

// noteUnsigned keeps only the tags of the keys of a zone that goes unsigned. Its history would hold on to those keys if it
// were signed again.
func (z *Zone) noteUnsigned(next *zone.Zone) {
	if z.wasSigned() && !next.IsSigned() {
		z.noteFormerKeys(signer.TagsIn(z.version.Zone), z.version.Zone)
	}
	for _, path := range z.warnIfNoLongerSigned(next) {
		if history, _ := storage.ReadKeyHistory(path); history != nil {
			z.noteFormerKeys(history.Tags(), next)
		}
		if z.hold() == nil && z.saveLedger() == nil {
			_ = disk.Remove(path) // the next start tries again
		}
	}
	if !z.signs && z.files != nil {
		z.files.hasSeenRelatives = true
	}
}

// handOnFormerKeys is for a claim that a reload has ended. A secondary's copy goes on in the place of its signed one.
func (r *Roster) handOnFormerKeys(old *Claim) {
	last := old.Zone.currentReport().newest
	if !old.signs || last == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	claims := slices.DeleteFunc(slices.Clone(r.claims[old.origin.Key()]), func(c *Claim) bool {
		return c.Zone == nil || c.stanza.View != old.stanza.View
	})
	if slices.ContainsFunc(claims, func(c *Claim) bool { return c.signs }) {
		return
	}
	for _, c := range claims {
		c.Zone.noteFormerKeys(signer.TagsIn(last), last)
	}
}

// noteFormerKeys is for a zone that is no longer signed. A secondary with those keys does not sign the zone itself.
func (z *Zone) noteFormerKeys(tags []uint16, last *zone.Zone) {
	expire := time.Duration(last.SOA().First().SOA().Expire) * time.Second
	z.ledger.NoteFormerKeys(downstream.FormerKeys{Tags: tags, Until: time.Now().Add(expire)})
}

// HadKey reports whether a secondary may have a key's signatures from when the zone was signed.
func (z *Zone) HadKey(tag uint16) bool { return z != nil && z.ledger.HadKey(tag, time.Now()) }
