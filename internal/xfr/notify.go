package xfr

import (
	"net/netip"
	"slices"

	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/zonedb"
)

// NoticeOf returns a zone's NOTIFY. It has no targets if no secondary is told of the zone. They must not be changed.
func (s *Sender) NoticeOf(e *zonedb.Entry) notify.Notice {
	isSigned := e.Zone != nil && e.Zone.IsSigned()
	return notify.Notice{Origin: e.Origin, Class: e.Class, IsSigned: isSigned, Targets: s.audienceOf(e).targets}
}

// SecondariesHave reports whether all that are notified of a zone are known to have a serial, or a later one.
func (s *Sender) SecondariesHave(e *zonedb.Entry, serial uint32) bool {
	return s.Notifier.AllHave(s.NoticeOf(e), serial)
}

func (s *Sender) serialOf(notice notify.Notice) (serial uint32, isServed bool) {
	e := s.db.Load().InClassAt(notice.Origin, notice.Class)
	if e == nil || e.Zone == nil {
		return 0, false
	}
	return e.Zone.Serial(), true
}

// notifiedZones is the block's zones as its notifier sees them.
func (s *Sender) notifiedZones() notify.Zones {
	zoneOf := func(notice notify.Notice) *life.Zone {
		if e := s.db.Load().InClassAt(notice.Origin, notice.Class); e != nil {
			return s.Zones.ZoneOf(e)
		}
		return nil
	}
	return notify.Zones{
		SerialOf: s.serialOf,
		MayRise:  func(notice notify.Notice) bool { return zoneOf(notice).Facts().MayRise },
		HadKey:   func(notice notify.Notice, tag uint16) bool { return zoneOf(notice).HadKey(tag) },
		Examine: func(notice notify.Notice, target notify.Target, probe notify.Probe) error {
			probe.IsOfItself = s.stage.ListensAt(target.To)
			return zoneOf(notice).Examine(target.To, probe)
		},
		GoAbove: func(notice notify.Notice, target notify.Target, serial uint32) bool {
			return zoneOf(notice).GoAbove(target.To, serial)
		},
		NoteAhead: func(notice notify.Notice, target notify.Target, serial uint32) {
			zoneOf(notice).NoteAhead(target.To, serial)
		},
		IsWithheld: func(notice notify.Notice, target notify.Target) bool {
			return zoneOf(notice).IsWithheldFrom(target.To)
		},
	}
}

// Secondaries returns those that are notified of a zone, but for this server itself.
func (s *Sender) Secondaries(e *zonedb.Entry) (secondaries []netip.AddrPort) {
	for _, target := range s.NoticeOf(e).Targets {
		if !s.stage.ListensAt(target.To) {
			secondaries = append(secondaries, target.To)
		}
	}
	return secondaries
}

// examineSecondariesAt returns those that are notified of a zone at an address, once the zone has had its look at them.
func (s *Sender) examineSecondariesAt(e *zonedb.Entry, address netip.Addr) (secondaries []netip.AddrPort) {
	notice := s.NoticeOf(e)
	for _, target := range s.audienceOf(e).byAddress[address] {
		if !s.stage.ListensAt(target.To) {
			s.Notifier.ExamineForTransfer(notice, target)
			secondaries = append(secondaries, target.To)
		}
	}
	return secondaries
}

// Announce has the secondaries told of a version. One that is not new goes only to those that the last Corefile has not told.
func (s *Sender) Announce(e *zonedb.Entry, isNew bool) {
	notice := s.NoticeOf(e)
	if before := s.predecessors.Load(); before != nil {
		for _, old := range *before {
			s.Notifier.Adopt(old.Notifier, notice)
		}
		notice.Targets = slices.DeleteFunc(slices.Clone(notice.Targets), func(target notify.Target) bool {
			return !isNew && slices.ContainsFunc(*before, func(old *Sender) bool { return old.hasTold(notice, e.Zone.Serial(), target) })
		})
	}
	if len(notice.Targets) > 0 {
		s.Notifier.Add(notice)
	}
}

// hasTold is false for a zone that had another serial, as the signed one of a secondary has.
func (s *Sender) hasTold(notice notify.Notice, serial uint32, target notify.Target) bool {
	e := s.db.Load().InClassAt(notice.Origin, notice.Class)
	if e == nil || e.Zone == nil || e.Zone.Serial() != serial {
		return false
	}
	return s.audienceOf(e).has(target) && !s.Notifier.Owes(notice, target)
}
