package keeper

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file keeps a serial that the server chooses above those of the secondaries, even if the storage has been lost.

// freshStart is for a zone that has begun to choose serials without knowing which it chose before.
// A secondary may have any of them, with other records.
type freshStart struct {
	// sourceSerial is the highest that a secondary can have got from the zone's source itself.
	sourceSerial uint32
	// wasTransferred is set once a secondary may have got its serial from this start.
	wasTransferred atomic.Bool

	// The zone's lock guards the rest. isTold is set once the log has spoken of lost updates.
	isTold bool
	// clearFrom is the first serial that is known to be above a secondary's, or nil.
	clearFrom *uint32
}

// choosesSerial reports whether the zone's serial rises with each change, even if its source's does not.
func (z *Zone) choosesSerial() bool { return z.serialFromMtime || z.mayGoAbove() }

// mayGoAbove leaves out a serial that is the file's time, or an old file on one primary could win over a new one on another.
func (z *Zone) mayGoAbove() bool {
	return z.updated || z.signing.On || z.hasUpdates() || z.kind == catalogZone ||
		z.kind == reverseZone && z.inputKind != withFixedSerial
}

// lastSerial returns the highest that secondaries may have. The log is written before the copy, and may be ahead.
func (z *Zone) lastSerial() (serial uint32, known bool) {
	switch newest := z.version.Zone; {
	case z.hasUpdates() && (newest == nil || record.SerialAfter(z.dynamic.log.Serial, newest.Serial())):
		return z.dynamic.log.Serial, true
	case newest != nil:
		return newest.Serial(), true
	case z.signing.On && z.input != nil: // they may have the unsigned zone under the source's serial
		return z.input.Serial(), true
	}
	return 0, false
}

// mayFollow reports whether the input's serial can be served after the last.
// That of a reverse zone is a sum, which leaps whenever one of its feeds rises to the clock. Two such leaps would look like
// a fall to a secondary that has missed the first (RFC 1982), so a zone that can keep a serial of its own takes none.
func (z *Zone) mayFollow(serial, last uint32) bool {
	const leap = 1 << 30
	isLeap := z.kind == reverseZone && z.files != nil && serial-last >= leap
	return record.SerialAfter(serial, last) && !isLeap
}

// raiseSerial gives a draft that has no other change an SOA above the last, and above any that it is to pass.
func (z *Zone) raiseSerial(d *draft) {
	last, _ := z.lastSerial()
	if d.above != nil && record.SerialAfter(*d.above, last) {
		last = *d.above
	}
	d.serialIsOurs = true
	d.added = []record.Record{z.version.Zone.SOA().First().WithSerial(record.RisenSerial(last, time.Now()))}
}

// noteFreshStart is called before a version is made the zone's.
func (z *Zone) noteFreshStart() {
	if z.version.Zone != nil || z.hasUpdates() || !z.mayGoAbove() {
		return
	}
	start := &freshStart{sourceSerial: z.input.Serial()}
	if z.kind == catalogZone { // its source is the clock, and the start before may have been in the same second
		start.sourceSerial--
	}
	z.freshStart.Store(start)
}

// IsAfresh reports whether no secondary can have got its serial of an entry's zone from this start, and the storage
// had none to go on from. They are then asked for theirs before they are sent NOTIFY.
func (b *Block) IsAfresh(e *zonedb.Entry) bool {
	start := b.zoneOf(e).startedAfresh()
	return start != nil && !start.wasTransferred.Load()
}

// startedAfresh needs no lock, and takes a nil zone for one that has gone.
func (z *Zone) startedAfresh() *freshStart {
	if z == nil {
		return nil
	}
	return z.freshStart.Load()
}

// IsFromBefore reports whether a client can only have got a serial of an entry's zone before the storage was lost.
func (b *Block) IsFromBefore(e *zonedb.Entry, serial uint32) bool {
	start := b.zoneOf(e).startedAfresh()
	return start != nil && !start.wasTransferred.Load() && record.SerialAfter(serial, start.sourceSerial)
}

// NoteTransfer is called before an entry's records are sent to a client.
func (b *Block) NoteTransfer(e *zonedb.Entry) {
	if start := b.zoneOf(e).startedAfresh(); start != nil {
		start.wasTransferred.Store(true)
	}
}

// GoAbove takes the serial that a secondary is known to have of an entry's zone. It reports false if the serial is not
// ours to choose. With isAfresh, what IsAfresh said before the secondary was asked, one that is not ahead counts too.
func (b *Block) GoAbove(e *zonedb.Entry, secondary netip.AddrPort, theirs uint32, isAfresh bool) (isDone bool) {
	z := b.zoneOf(e)
	if z == nil || b.keeper.ctx.Err() != nil {
		return false
	}
	z.do(func() {
		z.rebuild(zone.Step{}) // the other process of an upgrade may have made that serial
		isDone = z.mayGoAbove() && z.builtFrom != nil && !z.mustRebuild() && z.goAbove(secondary, theirs, isAfresh)
	})
	return isDone
}

func (z *Zone) goAbove(secondary netip.AddrPort, theirs uint32, isAfresh bool) bool {
	start := z.freshStart.Load()
	if !record.SerialAfter(theirs, z.version.Zone.Serial()) && (!isAfresh || !start.mayRepeat(theirs)) {
		return true
	}
	z.warnOfLostUpdates(secondary, theirs)
	unlock, _ := z.lockLogIfUsed() // after a crash, the secondary tells its serial again
	defer unlock()
	if err := z.advance(change{above: &theirs}); err != nil {
		z.noteBuild(err)
		return false
	}
	ours := z.version.Zone.Serial()
	if start != nil {
		start.clearFrom = &ours
	}
	z.keeper.log.info(z.about(fmt.Sprintf("the secondary %s has serial %d, so ours rises to %d", secondary, theirs, ours)))
	return true
}

// mayRepeat reports whether a serial from before the start may be chosen again, or has been. The start may be nil.
func (s *freshStart) mayRepeat(serial uint32) bool {
	return s != nil && record.SerialAfter(serial, s.sourceSerial) && (s.clearFrom == nil || !record.SerialAfter(*s.clearFrom, serial))
}

// warnOfLostUpdates is for a serial that a secondary has from before the start.
func (z *Zone) warnOfLostUpdates(secondary netip.AddrPort, theirs uint32) {
	start := z.freshStart.Load()
	if start == nil || !z.updated || start.isTold {
		return
	}
	start.isTold = true
	z.keeper.log.warning(z.about(fmt.Sprintf("the secondary %s has serial %d, of which the storage %s knows nothing. "+
		"If the storage has been lost, the zone's updates are lost with it, and the secondaries now drop them too; "+
		"put its .updates file back from a backup", secondary, theirs, z.storage.Path())))
}
