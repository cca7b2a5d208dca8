package notify

import (
	"fmt"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/record"
)

// This file is about a secondary whose serial is above ours, so that it takes none of our changes.

// mostRises bounds how often in a row we go above a secondary, as two primaries could otherwise outbid each other for ever.
const mostRises = 3

// lookAgain has a secondary examined that has just answered over UDP, and may have been down when it was sent NOTIFY.
func (n *Notifier) lookAgain(notice Notice, target Target, serial uint32) {
	probe := n.probe(n.ctx, notice, target)
	probe.Serial = func() (uint32, error) { return serial, nil }
	if err := n.zones.Examine(notice, target, probe); err != nil && n.ctx.Err() == nil {
		n.aheadLog.Log(fmt.Sprintf("Zone %s: the secondary %s does not tell its serial over TCP (%v); "+
			"if the storage has been lost or restored, it may have other records under our serial, so have it transfer the zone again",
			notice.Origin, target.To, err))
	}
}

// trustedNetwork is the one over which a reply cannot be forged by someone who is not on the path.
func (t Target) trustedNetwork() string {
	if t.Key != nil {
		return "udp"
	}
	return "tcp"
}

func (n *Notifier) isAhead(notice Notice, serial uint32) bool {
	ours, isServed := n.zones.SerialOf(notice)
	return isServed && record.SerialAfter(serial, ours)
}

// tryToGoAbove takes the serial that a secondary has told over UDP. It reports whether ours has risen.
func (n *Notifier) tryToGoAbove(notice Notice, target Target, serial uint32) bool {
	if !n.zones.MayRise(notice) {
		return false
	}
	if network := target.trustedNetwork(); network != "udp" {
		var err error
		if serial, err = n.askSerialSafely(n.ctx, notice, target, network); err != nil {
			return false
		}
	}
	return n.isAhead(notice, serial) && n.zones.GoAbove(notice, target, serial)
}

// noteIfAhead warns at the third look in a row, as a secondary with another primary may be ahead for a moment.
// It needs the lock.
func (f *follower) noteIfAhead(s *sighting, ours uint32) {
	isAhead := record.SerialAfter(s.serial, ours)
	s.wasWithinReach = s.wasWithinReach || s.err == nil && !isAhead
	if s.err != nil || !isAhead || s.wasWithinReach {
		s.looksAhead = 0
		return
	}
	s.looksAhead++
	if s.looksAhead == 3 && !f.notifier.zones.IsWithheld(s.Notice, s.target) {
		f.notifier.zones.NoteAhead(s.Notice, s.target, s.serial)
		f.notifier.aheadLog.Log(fmt.Sprintf("Zone %s: the secondary %s has serial %d, which is above our %d, "+
			"so it takes no change; %s", s.Origin, s.target.To, s.serial, ours, control.CureForAhead))
	}
}
