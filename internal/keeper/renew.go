package keeper

import (
	"cmp"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zone"
)

// tend is a dynamic zone's regular round: it follows the keys, the parent and the stored files, and renews the
// signatures that are due.
// It takes the lock.
func (z *Zone) tend() {
	var due *zone.Zone
	var used *signer.Signer
	z.do(func() {
		z.followKeys()
		// A change that waits for the storage has a timer of its own, as each try may cost much.
		if !z.hasFault(ofStorage) || z.mustRebuild() {
			z.rebuild(zone.Step{})
		}
		if z.canRenew() && z.dynamic.keys.Signer().MustRenew(z.validity(), z.keeper.now()) {
			due, used = z.version.Zone, z.dynamic.keys.Signer()
		}
	})
	if due != nil {
		z.renew(used.Due(due, z.keeper.now()))
	}
	if z.signing.On {
		z.followParent()
	}
}

func (z *Zone) canRenew() bool {
	return z.isStarted() && z.builtFrom != nil && z.dynamic.keys.Signer() != nil && !z.mustRebuild()
}

// renew signs a part of the names at a time, so that updates get between. It takes the lock.
func (z *Zone) renew(names []dnsname.Name) {
	const atOnce = 500
	for part := range slices.Chunk(names, atOnce) {
		renewed := false
		z.do(func() { renewed = z.renewPart(part) })
		if !renewed {
			return
		}
	}
	z.locked(func() { z.noteValidity(zone.Step{To: z.version.Zone}) })
}

func (z *Zone) renewPart(names []dnsname.Name) bool {
	unlock, _ := z.lockLogIfUsed() // signatures must not end for want of a disk
	defer unlock()
	if !z.canRenew() {
		return false
	}
	err := z.advance(change{renew: names})
	if err != nil {
		z.noteBuild(err)
	}
	return err == nil
}

// noteValidity follows the span in which all signatures are valid.
func (z *Zone) noteValidity(step zone.Step) {
	if z.dynamic != nil && z.dynamic.keys.Signer() != nil {
		z.dynamic.validity.Store(new(z.validity().After(step, z.keeper.now())))
	}
}

// validity returns that of a zone that is signed here. It needs no lock.
func (z *Zone) validity() signer.Validity {
	return *cmp.Or(z.dynamic.validity.Load(), new(signer.Validity))
}
