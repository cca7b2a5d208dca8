package keeper

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/delegation"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// Signing is how a stanza's zones are signed.
type Signing = keys.Signing

// Rollover is how their keys are replaced.
type Rollover = keys.Rollover

// RollOrder is what an operator wants of a zone's keys.
type RollOrder = keys.RollOrder

// ring returns the keys of a dynamic zone, which begin empty.
func (z *Zone) ring() *keys.Ring {
	if z.dynamic.keys == nil {
		z.dynamic.keys = keys.New(z.keySettings())
	}
	return z.dynamic.keys
}

func (z *Zone) keySettings() keys.Settings {
	settings := keys.Settings{
		Origin: z.origin, View: z.view, Signing: z.signing, Rollover: z.source.Rollover, IsReverse: z.kind == reverseZone,
		Dir: z.keyDir(), HistoryPath: z.historyPath(),
		Hold: z.storage.Hold, IsStorageNew: z.storage.mayHaveOtherFiles,
		Info: z.keeper.log.info, Warning: z.keeper.log.warning, HowToRun: z.howToRun,
	}
	if len(z.keeper.views) > 1 {
		settings.Views = &z.keeper.keyViews
	}
	return settings
}

func (z *Zone) keyDir() string      { return z.signing.Dir(z.storage.Path()) }
func (z *Zone) historyPath() string { return storage.HistoryPath(z.files.logPath) }

// moment describes the zone to its keys, as it is now.
func (z *Zone) moment() keys.Moment { return z.momentWith(z.input) }

// momentWith describes the zone as it would be with another input.
func (z *Zone) momentWith(input *zone.Zone) keys.Moment {
	return keys.Moment{Input: input, IsRecovered: input == z.input && z.inputKind == recovered,
		Served: z.version.Zone, SecondariesHave: z.secondariesHave, Now: z.keeper.now()}
}

// secondariesHave reports whether all that are notified are known to have a serial, or a later one.
func (z *Zone) secondariesHave(serial uint32) bool {
	return !slices.ContainsFunc(z.outputs, func(o *output) bool {
		return o.block.keeper == z.keeper && !o.block.SecondariesHave(o.last, serial)
	})
}

var noKeyReport = new(keys.Report)

// keyReport returns what the status shows of the keys. It needs no lock.
func (z *Zone) keyReport() *keys.Report {
	if z.dynamic == nil {
		return noKeyReport
	}
	return cmp.Or(z.dynamic.keyReport.Load(), noKeyReport)
}

// openHistory reads the history of the keys. It leaves it to start to report a damaged one.
func (z *Zone) openHistory() error {
	z.ring().Configure(z.keySettings()) // the log, which the history lies beside, has just been found
	err := z.ring().ReadHistory()
	if errors.Is(err, storage.ErrDamaged) {
		z.files.damage, err = errors.Join(z.files.damage, err), nil
	}
	return err
}

// inheritKeys gives the zone a copy of its predecessor's, which may be nil.
func (z *Zone) inheritKeys(theirs *keys.Ring) {
	defer z.dynamic.keys.Leave()
	z.dynamic.keys = nil
	if theirs == nil {
		return
	}
	z.dynamic.keys = theirs.Clone()
	if z.ring().Configure(z.keySettings()) {
		z.dynamic.mustRemake = true
	}
	if z.signing.On && z.input != nil {
		z.ring().Join()
	}
}

// checkKeys returns an error if the data, which may be nil, could not be signed. It writes nothing.
func (z *Zone) checkKeys(data *zone.Zone) error {
	if !z.signing.On || data == nil {
		return nil
	}
	z.ring().Join()
	return z.ring().Check(z.momentWith(data))
}

// useSigner tells the keys of a draft that has rebuilt the zone.
func (z *Zone) useSigner(d *draft) {
	switch {
	case d.signer == nil:
		z.dynamic.keys.Leave()
		z.dynamic.keys = nil
		z.dynamic.keyReport.Store(nil)
	case d.whole != nil:
		z.doForKeys(z.ring().Use(d.signer, z.moment()))
	}
}

// followKeys has the zone signed again if its keys, their times or the caches' call for that.
func (z *Zone) followKeys() {
	if z.signing.On {
		z.doForKeys(z.ring().Follow(z.moment()))
	}
}

// doForKeys does what the keys have asked for, and shows their report.
func (z *Zone) doForKeys(next keys.Next) {
	d := z.dynamic
	d.mustRemake = d.mustRemake || next.SignAgain
	if next.SaveError != nil {
		z.noteStorage(z.asStorageError(next.SaveError))
	}
	d.keyReport.Store(z.ring().Report())
	pause := next.Look.Sub(z.keeper.now())
	if next.Look.IsZero() || pause >= z.source.tendInterval(60*z.keeper.tick) {
		return
	}
	if d.keyTimer != nil {
		d.keyTimer.Stop()
	}
	d.keyTimer = time.AfterFunc(pause, func() {
		if z.keeper.ctx.Err() == nil {
			z.tend()
		}
	})
}

func (z *Zone) resumeKeyLooks() {
	if z.signing.On {
		z.doForKeys(keys.Next{Look: z.ring().NextLook(z.moment())})
	}
}

func (z *Zone) saveHistory() error {
	if z.dynamic == nil || z.dynamic.keys == nil {
		return nil
	}
	return z.asStorageError(z.ring().Save())
}

// asStorageError marks an error, which may be nil, as one that is logged once for all zones, if the whole storage fails.
func (z *Zone) asStorageError(err error) error {
	if err != nil && z.hold() != nil {
		return storageError{err}
	}
	return err
}

// followParent looks for the zone's DS, or puts it into a parent that is served here. It takes the lock.
func (z *Zone) followParent() {
	var servers []netip.AddrPort
	var wish *keys.Wish
	z.locked(func() {
		servers = z.ring().ParentsToAsk(z.keeper.now())
		if z.builtFrom != nil && !z.mustRebuild() {
			wish = z.ring().WishOfParent(z.moment())
		}
	})
	if servers != nil {
		go contained("the look for the DS of "+z.origin.String(), func() { z.askParents(servers) })
	}
	if wish != nil {
		placed := z.placeDS(wish)
		z.locked(func() { z.doForKeys(z.ring().NotePlacement(wish, placed, z.moment())) })
	}
}

// askParents asks all servers for the DS at once, and tells the keys. It takes the lock.
func (z *Zone) askParents(servers []netip.AddrPort) {
	sightings := make([]delegation.Sighting, len(servers))
	z.keeper.parentTurns.Take()
	var asking sync.WaitGroup
	for i, server := range servers {
		asking.Go(func() { sightings[i] = delegation.Ask(z.keeper.ctx, server, z.origin) })
	}
	asking.Wait()
	z.keeper.parentTurns.Release()
	z.locked(func() {
		if z.keeper.ctx.Err() == nil {
			z.doForKeys(z.ring().NoteSightings(servers, sightings, z.moment()))
		}
	})
}

// noteOthersVersion is for a zone that goes on from what another file or view has served.
func (z *Zone) noteOthersVersion() {
	if z.signing.On {
		z.ring().NoteOthersVersion()
	}
}

func (z *Zone) wasSigned() bool { return z.version.Zone != nil && z.version.Zone.IsSigned() }

// warnIfNoLongerSigned is for a zone whose next version is to be served. It returns the path of a history that no zone
// goes on with, or "".
func (z *Zone) warnIfNoLongerSigned(next *zone.Zone) (leftOver string) {
	if z.signing.On || next.IsSigned() {
		return ""
	}
	if z.builtFrom == nil && z.storage != nil && z.storage.HasHistories() {
		if logPath := z.signedLogPath(); z.storage.HadHistory(logPath) && !z.storage.isSignedAt(logPath) {
			leftOver = storage.HistoryPath(logPath)
		}
	}
	if leftOver != "" || z.wasSigned() && (z.storage == nil || !z.storage.isSignedAt(z.signedLogPath())) {
		z.keeper.log.warning(z.about("it was signed, and is now served unsigned. If its parent has a DS for it, " +
			"or had one within that record's TTL, validators fail until it is signed again"))
	}
	return leftOver
}

// noteUnsigned removes the history of a zone that has gone unsigned, as that would hold on to its keys if it were signed again.
func (z *Zone) noteUnsigned(next *zone.Zone) {
	if leftOver := z.warnIfNoLongerSigned(next); leftOver != "" && z.hold() == nil {
		_ = disk.Remove(leftOver) // the next start tries again
	}
}

// These go before the name of a view in the stored files' names.
const (
	transferredView = "\x00"
	derivedView     = "\x01"
)

// signedLogPath is where the zone has its updates if it is signed. A zone that is not from a file has them under a
// view of its own.
func (z *Zone) signedLogPath() string {
	view := z.view
	switch z.kind {
	case transferred, signedCopy:
		view = transferredView + view
	case reverseZone, catalogZone:
		view = derivedView + view
	}
	return z.storage.UpdatesPath(z.origin, view)
}
