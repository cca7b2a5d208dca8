package life

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/record"
)

// freshStart is for a zone that has begun to choose serials without knowing which it chose before, as after the loss of
// its storage. A secondary may have any of them, with other records. So each is unsettled until it has told its serial,
// and ours has gone above that, or until it has been sent the whole zone. No other lock is taken under this one.
type freshStart struct {
	// sourceSerial is the one that the zone's source had. At the time end, a secondary that has been down since has no copy left.
	sourceSerial uint32
	end          time.Time

	mu      sync.Mutex
	settled []netip.AddrPort
	// served has the addresses of the secondaries that have been sent the whole zone.
	served []netip.Addr
	// isTold is set once the log has spoken of the loss.
	isTold bool
}

// noteFreshStart is called before a version is made the zone's.
func (z *Zone) noteFreshStart() {
	if z.version.Zone != nil || z.hasUpdates() || !z.mayGoAbove() {
		return
	}
	soa := z.input.SOA().First().SOA()
	z.freshStart = &freshStart{sourceSerial: soa.Serial, end: time.Now().Add(time.Duration(soa.Expire) * time.Second)}
}

// startedAfresh returns nil unless that still matters. It does not need the turn, and takes a nil zone for one that has gone.
func (z *Zone) startedAfresh() *freshStart {
	if z == nil {
		return nil
	}
	if start := z.currentReport().freshStart; start != nil && time.Now().Before(start.end) {
		return start
	}
	return nil
}

// IsUnsettled reports whether a secondary is to be asked for its serial before it is sent NOTIFY.
func (z *Zone) IsUnsettled(secondary netip.AddrPort) bool {
	return z.startedAfresh().isUnsettled(secondary)
}

// isUnsettled takes a nil start for none.
func (s *freshStart) isUnsettled(secondary netip.AddrPort) bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return !slices.Contains(s.settled, secondary)
}

// settle takes a nil start for none.
func (s *freshStart) settle(secondary netip.AddrPort) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.settled, secondary) {
		s.settled = append(s.settled, secondary)
	}
}

// MustSendWhole reports whether the serial of a client that asks for IXFR may stand for other records than in our history.
// The client may be any of the secondaries, which are those at its address.
func (z *Zone) MustSendWhole(secondaries []netip.AddrPort, theirs uint32) bool {
	if !slices.ContainsFunc(secondaries, z.startedAfresh().isUnsettled) {
		return false
	}
	z.warnOfLoss(secondaries[0], theirs)
	return true
}

// NoteWholeTransfer is for a client that has been sent all records, and may be any of the secondaries.
func (z *Zone) NoteWholeTransfer(secondaries []netip.AddrPort) {
	start := z.startedAfresh()
	if start == nil || len(secondaries) == 0 {
		return
	}
	// It may be another program on that host. But otherwise each new secondary would cost a rise and a second transfer.
	if len(secondaries) == 1 {
		start.settle(secondaries[0])
	}
	start.mu.Lock()
	defer start.mu.Unlock()
	if !slices.Contains(start.served, secondaries[0].Addr()) {
		start.served = append(start.served, secondaries[0].Addr())
	}
}

// mayBeChosenAgain reports whether an unsettled secondary's serial may stand for other records here. The source's own may too:
// it is that of the last update if the file has been made of a secondary's copy, and a catalog's is the clock.
func (z *Zone) mayBeChosenAgain(start *freshStart, theirs uint32) bool {
	return record.SerialAfter(theirs, start.sourceSerial) || theirs == start.sourceSerial && (z.takesUpdates || z.kind == catalogZone)
}

// warnOfLoss is for the serial of an unsettled secondary. It does not need the turn.
func (z *Zone) warnOfLoss(secondary netip.AddrPort, theirs uint32) {
	r := z.currentReport()
	hasMadeKeys := r.signing().GeneratesKeys()
	if !r.takesUpdates && !hasMadeKeys || !r.freshStart.isFirstSignOfLoss(secondary.Addr(), theirs) {
		return
	}
	line := fmt.Sprintf("the secondary %s has serial %d, of which the storage %s knows nothing, so that may have been lost",
		secondary, theirs, r.stanza.Dir.Path())
	if r.takesUpdates {
		line += ". If so, the zone's updates are lost with it, and the secondaries now drop them too; " +
			"put its .updates file back from a backup"
	}
	if hasMadeKeys {
		line += ". The zone is signed with a new key; if the parent has the DS of an old one, validators fail until " +
			"you restore the storage or change the DS"
	}
	r.warn(line)
}

func (s *freshStart) isFirstSignOfLoss(secondary netip.Addr, theirs uint32) bool {
	if s == nil { // a reload has just moved the zone
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isTold || slices.Contains(s.served, secondary) || !record.SerialAfter(theirs, s.sourceSerial) {
		return false
	}
	s.isTold = true
	return true
}
