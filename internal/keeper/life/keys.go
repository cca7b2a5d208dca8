package life

import (
	"cmp"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/delegation"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// This file has what a zone does for its keys. Package keys decides.

// isSignedHere reports whether the zone is signed by this server, and has been opened.
func (z *Zone) isSignedHere() bool { return z.dynamic != nil && z.dynamic.ring != nil }

func (s *settings) keySettings() keys.Settings {
	settings := keys.Settings{
		Origin: s.origin, View: s.stanza.View, IsReverse: s.kind == reverseZone,
		Signing: s.signing(), Rollover: s.stanza.Rollover,
		Dir: s.stanza.Signing.Dir(s.stanza.Dir.Path()), HistoryPath: storage.KeyHistoryPath(s.files.logPath),
		Directories:    &s.process().keyDirs,
		ParentInterval: max(time.Hour, s.roundInterval()),
		Hold:           s.hold,
		IsStorageNew:   func() bool { return s.files.isFollowing || errors.Is(s.hold(), errReplaced) },
		Info:           s.log().Info, Warning: s.log().Warning, CommonWarning: s.stanza.roster.hazardLog.Log,
		HowToRun: s.howToRun,
	}
	if r := s.stanza.roster; len(r.views) > 1 {
		settings.Views = &r.keyViews
	}
	return settings
}

// openRing reads the history of the keys. It leaves it to start to report a damaged one.
func (z *Zone) openRing() error {
	ring := keys.New(z.keySettings())
	err := ring.ReadHistory()
	if errors.Is(err, storage.ErrDamaged) {
		z.files.damage, err = errors.Join(z.files.damage, err), nil
	}
	if err != nil {
		return err
	}
	ring.Inherit(z.relatives())
	z.dynamic.ring = ring
	return nil
}

// leaveViews keeps the zone's other views from waiting for keys that it no longer has.
func (z *Zone) leaveViews() {
	if z.dynamic != nil {
		z.dynamic.ring.Leave()
	}
}

// moment describes the zone to its keys, as it would be with an input.
func (z *Zone) moment(input *zone.Zone) keys.Moment {
	return keys.Moment{
		Input: input, IsRecovered: input == z.input && z.inputKind == recovered,
		Served: z.version.Zone, IsOthersVersion: z.dynamic.isOthersVersion, WasServed: z.files.wasServed,
		SecondariesHave: z.secondariesHave, Now: z.now(),
	}
}

// CheckKeys returns an error if data could not be signed under the claim, or only so that validators may fail.
// For nil data, it takes what the zone has. The claim must be open.
func (c *Claim) CheckKeys(data *zone.Zone) error {
	if !c.signs {
		return nil
	}
	return c.preview(func(z *Zone) error {
		isOpen := z.open() == nil // or else Open has reported why not
		if data = cmp.Or(data, z.input, z.version.Zone); data == nil || !isOpen {
			return nil
		}
		z.dynamic.ring.Join()
		return z.dynamic.ring.Check(z.moment(data))
	})
}

// maintainKeys is a zone's regular round. It follows the keys, and plans the looks at its other parts.
func (z *Zone) maintainKeys() error {
	if z.predatesTakeOver() {
		return nil
	}
	if d := z.dynamic; d != nil && d.log != nil && d.log.Rival != "" { // which the operator may have removed
		d.log.FindRival()
	}
	if z.isSignedHere() {
		z.followKeys()
		z.plan(followParent, 0)
		if !z.hasFault(ofRenewal) {
			z.plan(renew, 0)
		}
	}
	// A change that waits for the storage has a retry of its own, as each try may cost much.
	if !z.hasFault(ofBuild) || z.mustRebuild() {
		z.plan(load, 0)
	}
	return nil
}

// followKeys has the zone signed again if its keys, their times or the caches' call for that.
func (z *Zone) followKeys() { z.doForKeys(z.dynamic.ring.Follow(z.moment(z.input))) }

// followStoredKeys takes in the keys of a storage that may have others. After an upgrade, its history is the newer.
func (z *Zone) followStoredKeys(isUpgrade bool) {
	f, ring := z.files, z.dynamic.ring
	if isUpgrade {
		_ = ring.ReadHistory() // or else that in memory stays
	}
	f.isFollowing = true
	z.followKeys()
	f.isFollowing = z.dynamic.mustRemake
}

// resumeKeyLooks is for a ring that has other settings, and so may wait for something else.
func (z *Zone) resumeKeyLooks() {
	if z.isSignedHere() {
		z.doForKeys(keys.Next{Look: z.dynamic.ring.NextLook(z.moment(z.input))})
	}
}

// doForKeys does what the keys have asked for.
func (z *Zone) doForKeys(next keys.Next) {
	if next.SignAgain {
		z.dynamic.mustRemake = true
		z.plan(load, 0)
	}
	if next.SaveError != nil {
		z.noteFailure(save, z.asStorageError(next.SaveError))
	}
	if !next.Look.IsZero() {
		z.plan(keepKeys, next.Look.Sub(z.now()))
	}
}

func (z *Zone) saveKeyHistory() error {
	if !z.isSignedHere() {
		return nil
	}
	d := z.dynamic
	if err := d.ring.Save(); err != nil {
		return z.asStorageError(err)
	}
	for ; len(d.absorbed) > 0 && z.hold() == nil; d.absorbed = d.absorbed[1:] {
		_ = disk.Remove(d.absorbed[0]) // or else the next start or reload takes it in again
	}
	return nil
}

// asStorageError marks an error, which may be nil, as one that is logged once for all zones, if the whole storage fails.
func (z *Zone) asStorageError(err error) error {
	if err != nil && z.hold() != nil {
		return storageError{err}
	}
	return err
}

// Roll carries out an order. isInFiles says that another view has changed the keys' files for the same one.
// It reports false if the zone is closed, or is not signed here.
func (z *Zone) Roll(order keys.RollOrder, isInFiles bool) (isTaken bool, err error) {
	z.awaitTakeOver()
	z.runAndSettle(func() {
		if isTaken = z.signs; !isTaken {
			return
		}
		z.run(keepKeys)
		z.run(load)
		if !z.isSignedHere() {
			err = errors.New("the zone has no data")
			return
		}
		err = z.dynamic.ring.Roll(order, isInFiles, z.moment(z.input))
		z.plan(keepKeys, 0)
	})
	return isTaken, err
}

// followParent looks for the zone's DS, or puts it into a parent that is served here. Neither holds up the zone.
func (z *Zone) followParent() error {
	if !z.isSignedHere() {
		return nil
	}
	ring, r, origin := z.dynamic.ring, z.stanza.roster, z.origin
	if !r.isRunning.Load() { // a local parent may not be served yet
		z.plan(followParent, time.Second)
		return nil
	}
	// tell is for what comes back. A reload meanwhile has given the zone another ring, which asks for itself.
	tell := func(note func() keys.Next) {
		z.runAndSettle(func() {
			if r.Context.Err() == nil && z.isSignedHere() && z.dynamic.ring == ring {
				z.doForKeys(note())
				z.releaseSecondaries()
			}
		})
	}
	if servers := ring.ParentsToAsk(z.now()); servers != nil {
		go contain.Do("the look for the DS of "+origin.String(), func() {
			sightings := r.askParents(servers, origin)
			tell(func() keys.Next { return ring.NoteSightings(servers, sightings, z.moment(z.input)) })
		})
	}
	if z.builtFrom == nil || z.mustRebuild() {
		return nil
	}
	if wish := ring.WishOfParent(z.moment(z.input)); wish != nil {
		go contain.Do("the placing of the DS of "+origin.String(), func() {
			placed := r.PlaceDS(z, wish)
			tell(func() keys.Next { return ring.NotePlacement(wish, placed, z.moment(z.input)) })
		})
	}
	return nil
}

// AwaitParent waits for a look at the parent that is due or under way, until three seconds after a time.
// It does not need the turn, and takes a nil zone for one that has gone.
func (z *Zone) AwaitParent(since time.Time) {
	const patience, pause = 3 * time.Second, 10 * time.Millisecond
	for z != nil && time.Since(since) < patience {
		if r := z.currentReport(); !r.keys().IsAskingParent {
			return
		}
		time.Sleep(pause)
	}
}

// askParents asks all servers for a zone's DS at once.
func (r *Roster) askParents(servers []netip.AddrPort, origin dnsname.Name) []delegation.Sighting {
	r.process.parentTurns.Take()
	defer r.process.parentTurns.Release()
	sightings := make([]delegation.Sighting, len(servers))
	var asking sync.WaitGroup
	for i, server := range servers {
		asking.Go(func() {
			sightings[i].Err = contain.Run("the look for the DS of "+origin.String(), func() error {
				sightings[i] = delegation.Ask(r.Context, server, origin)
				return sightings[i].Err
			})
		})
	}
	asking.Wait()
	return sightings
}
