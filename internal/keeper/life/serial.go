package life

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/record"
)

// This file keeps a serial that the server chooses above those of the secondaries, even if the storage has been lost.

// choosesSerial reports whether the zone's serial rises with each change, even if its source's does not.
func (z *Zone) choosesSerial() bool { return z.serialFromMtime || z.mayGoAbove() }

// mayGoAbove leaves out a serial that is the file's time, or an old file on one primary could win over a new one on another.
func (z *Zone) mayGoAbove() bool {
	return z.takesUpdates || z.signs || z.hasUpdates() || z.followsAliases() || z.kind == catalogZone ||
		z.kind == reverseZone && z.inputKind != WithFixedSerial
}

// lastSerial returns the highest that secondaries may have. The log is written before the copy, and may be ahead.
func (z *Zone) lastSerial() (serial uint32, known bool) {
	switch newest := z.version.Zone; {
	case z.hasUpdates() && (newest == nil || record.SerialAfter(z.dynamic.log.Serial, newest.Serial())):
		return z.dynamic.log.Serial, true
	case newest != nil:
		return newest.Serial(), true
	case z.signs && z.input != nil: // they may have the unsigned zone under the source's serial
		return z.input.Serial(), true
	}
	return 0, false
}

// mayFollow reports whether the input's serial can be served after the last.
func (z *Zone) mayFollow(serial, last uint32) bool {
	keepsOwnSerial := z.kind == reverseZone && z.files != nil
	if keepsOwnSerial && leapsTooFar(serial, last, z.now()) {
		return false
	}
	return record.SerialAfter(serial, last)
}

// leapsTooFar is for a reverse zone's serial, a sum that leaps whenever one of its feeds rises to the clock.
// It measures from the serial that we would choose instead. A sum near that would be followed at the next change or
// restart anyway, and a serial of our own costs a sync at each change.
func leapsTooFar(sum, last uint32, now time.Time) bool {
	// Two such steps would look like a fall to a secondary that has missed the first (RFC 1982).
	const leap = 1 << 30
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
	d.added = []record.Record{z.version.Zone.SOA().First().WithSerial(record.RisenSerial(last, z.now()))}
}

// mustPass has the next load go above a serial of another history, and start the differences for IXFR anew.
func (z *Zone) mustPass(serial uint32) {
	if z.othersSerial == nil || record.SerialAfter(serial, *z.othersSerial) {
		z.othersSerial = &serial
	}
	z.plan(load, 0)
}

// passOthersSerial needs a version that is up to date.
func (z *Zone) passOthersSerial() error {
	if z.othersSerial != nil && z.choosesSerial() {
		if err := z.advance(change{above: z.othersSerial}); err != nil {
			return err
		}
	}
	z.othersSerial = nil
	return nil
}

// GoAbove takes the serial that a secondary is known to have, if that is ahead or may stand for other records.
// It reports whether ours has risen. It takes a nil zone for one that has gone.
func (z *Zone) GoAbove(secondary netip.AddrPort, theirs uint32) (hasRisen bool) {
	if !z.Facts().MayRise || z.IsWithheldFrom(secondary) {
		return false
	}
	z.runAndSettle(func() {
		z.followStorage()
		hasRisen = z.mayGoAbove() && z.builtFrom != nil && !z.predatesTakeOver() && z.goAbove(secondary, theirs)
	})
	return hasRisen
}

func (z *Zone) goAbove(secondary netip.AddrPort, theirs uint32) bool {
	z.catchUpWithLogIfUsed() // without a disk, the secondary tells its serial again after a crash
	standing := z.ledger.Of(secondary).Standing
	isAhead := standing == downstream.Ours && record.SerialAfter(theirs, z.version.Zone.Serial())
	if z.mustRebuild() || !isAhead && standing != downstream.Other {
		return false
	}
	if err := z.advance(change{above: &theirs}); err != nil {
		z.noteFailure(load, err)
		return false
	}
	z.publish() // before any transfer can take the secondary's serial for one of the old differences'
	z.ledger.Trust(secondary)
	z.log().Info(z.about(fmt.Sprintf("the secondary %s has serial %d, so ours rises to %d", secondary, theirs, z.version.Zone.Serial())))
	return true
}
