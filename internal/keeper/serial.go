package keeper

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// This file keeps a serial that the server chooses above those of the secondaries, even if the storage has been lost.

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
func (z *Zone) mayFollow(serial, last uint32) bool {
	keepsOwnSerial := z.kind == reverseZone && z.files != nil
	if keepsOwnSerial && leapsTooFar(serial, last, z.keeper.now()) {
		return false
	}
	return record.SerialAfter(serial, last)
}

// leap is a step so large that two would look like a fall to a secondary that has missed the first (RFC 1982).
const leap = 1 << 30

// leapsTooFar is for a reverse zone's serial, a sum that leaps whenever one of its feeds rises to the clock.
// It measures from the serial that we would choose instead. A sum near that would be followed at the next change or
// restart anyway, and a serial of our own costs a sync at each change.
func leapsTooFar(sum, last uint32, now time.Time) bool {
	chosen := record.RisenSerial(last, now)
	return record.SerialAfter(sum, chosen) && sum-chosen >= leap
}

// raiseSerial gives a draft that has no other change an SOA above the last, and above any that it is to pass.
func (z *Zone) raiseSerial(d *draft) {
	last, _ := z.lastSerial()
	if d.above != nil && record.SerialAfter(*d.above, last) {
		last = *d.above
	}
	d.serialIsOurs = true
	d.added = []record.Record{z.version.Zone.SOA().First().WithSerial(record.RisenSerial(last, z.keeper.now()))}
}

// MayRise is false if the serial of an entry's zone is surely its source's. It takes no zone's lock.
func (b *Block) MayRise(e *zonedb.Entry) bool {
	z := b.zoneOf(e)
	return z != nil && (z.dynamic != nil || z.isDerived())
}

// GoAbove takes the serial that a secondary is known to have of an entry's zone, if that is ahead or the secondary is unsettled.
// It reports whether ours has risen.
func (b *Block) GoAbove(e *zonedb.Entry, secondary netip.AddrPort, theirs uint32) (hasRisen bool) {
	z := b.zoneOf(e)
	if z == nil || b.keeper.ctx.Err() != nil {
		return false
	}
	z.do(func() { hasRisen = z.mayGoAbove() && z.builtFrom != nil && z.goAbove(secondary, theirs) })
	return hasRisen
}

func (z *Zone) goAbove(secondary netip.AddrPort, theirs uint32) bool {
	unlock, _ := z.lockLogIfUsed() // after a crash, the secondary tells its serial again
	defer unlock()
	if z.mustRebuild() { // as when the other process of an upgrade has made that serial
		return false
	}
	start := z.startedAfresh()
	mustRise := record.SerialAfter(theirs, z.version.Zone.Serial())
	if start.isUnsettled(secondary) {
		z.warnOfLoss(secondary, theirs)
		mustRise = mustRise || z.mayBeChosenAgain(start, theirs)
	}
	if !mustRise {
		start.settle(secondary)
		return false
	}
	if err := z.advance(change{above: &theirs}); err != nil {
		z.noteBuild(err)
		return false
	}
	start.settle(secondary)
	z.keeper.log.info(z.about(fmt.Sprintf("the secondary %s has serial %d, so ours rises to %d", secondary, theirs, z.version.Zone.Serial())))
	return true
}
