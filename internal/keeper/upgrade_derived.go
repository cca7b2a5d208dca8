package keeper

import (
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// In an upgrade both processes choose serials for a derived zone, and may choose the same for different records.
// Secondaries have the old process's versions. So the new one leaves the copy alone at first, to learn the last of those.

// resumePatience is for a server without a dns:// or tls:// socket, which never calls AwaitPredecessor.
const resumePatience = 5 * time.Second

func (k *Keeper) storedDerivedZones() (zones []*Zone) {
	for _, dir := range k.storages {
		for _, z := range dir.zones() {
			if z.isDerived() {
				zones = append(zones, z)
			}
		}
	}
	return zones
}

// leaveDerivedCopies keeps this process from writing them.
func (k *Keeper) leaveDerivedCopies() {
	for _, z := range k.storedDerivedZones() {
		z.locked(func() { z.files.isLeftToOldProcess = true })
	}
}

// resumeDerivedCopies is for when the old process has stopped serving. It may be called again.
func (k *Keeper) resumeDerivedCopies() {
	for _, z := range k.storedDerivedZones() {
		z.do(func() {
			z.files.isLeftToOldProcess = false
			z.passOldCopy()
		})
	}
}

// passOldCopy makes the zone's version safe for a secondary that has any of the old process's.
// It does nothing unless that process has written the copy.
func (z *Zone) passOldCopy() {
	f := z.files
	if f.isLeftToOldProcess || f.store == nil || !f.store.IsBehind() {
		return
	}
	old := z.reopenStore()
	if z.builtFrom == nil {
		z.goOnFrom(old.Version)
	}
	own := z.version.Zone
	if own == nil {
		return
	}
	// A serial in the history may stand for other records at a secondary. Without a history, that gets the whole zone.
	z.version = zone.NewVersion(own)
	z.index(zone.Step{From: own, To: own})
	if z.builtFrom == nil || !z.mayGoAbove() || old.Zone == nil {
		return
	}
	serial := old.Zone.Serial()
	mustRise := record.SerialAfter(serial, own.Serial()) || serial == own.Serial() && differ(old.Zone, own)
	if !mustRise {
		return
	}
	if err := z.advance(change{above: &serial}); err != nil {
		z.noteBuild(err)
	}
}
