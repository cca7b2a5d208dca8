package life

import (
	"slices"

	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/storage"
)

// This file finds what has been published under a zone's name in another view or role.

// relatives returns the histories of keys that the storage has for the name, but for the zone's own.
func (s *settings) relatives() (all []keys.Relative) {
	for _, path := range s.stanza.Dir.KeyHistoriesOf(s.origin) {
		if s.signs && path == storage.KeyHistoryPath(s.files.logPath) {
			continue
		}
		isUsed := s.stanza.roster.hasClaim(s.origin, func(c *Claim) bool {
			return c.signs && path == storage.KeyHistoryPath(c.files.logPath)
		})
		all = append(all, keys.Relative{Path: path, IsLeft: !isUsed})
	}
	return all
}

// absorbKeyHistories takes in those that no zone goes on with, once for each Corefile. Their secondaries may be ours now.
func (z *Zone) absorbKeyHistories() {
	if !z.isSignedHere() || z.files.hasSeenRelatives || z.predatesTakeOver() {
		return
	}
	d := z.dynamic
	z.files.hasSeenRelatives = true
	for _, relative := range z.relatives() {
		if !relative.IsLeft || !d.ring.Absorb(relative.Path, z.now()) {
			continue
		}
		d.absorbed = append(slices.Clip(d.absorbed), relative.Path)
		for _, secondary := range z.secondaries() {
			if e := z.ledger.Of(secondary); e.Standing == downstream.Unheard {
				z.ledger.Doubt(secondary, e.Serial)
			}
		}
	}
}

// NoteServed is for a signed copy whose zone has had data before this Corefile, and so may be in caches without signatures.
func (c *Claim) NoteServed() { c.files.wasServed = true }
