package zonedb

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/persistent"
)

const (
	// largeZone is the number of records from which a zone is always asked, as
	// such zones are few and their keys would take as much memory again.
	largeZone = 1 << 14
	// fewZones is how many cost less to ask than to locate.
	fewZones = 8
)

// search finds the zones that an inverse or completion query has to ask.
type search struct {
	locator  index.Locator
	byNumber persistent.Map[*stack]
	large    persistent.Tree[*stack]
	numbers  uint32
	// The locator's keys for the current stacks, and for those that have gone.
	liveKeys, deadKeys int
}

func (s *stack) isLarge() bool {
	return slices.ContainsFunc(s.served, func(e *Entry) bool { return e.Zone != nil && e.Zone.Len() > largeZone })
}

// The numbers are dense, so each is its own hash.
func anyStack(*stack) bool { return true }

// replace takes a stack that is not shared yet, and may be empty, for an old one, which may be nil.
func (x *search) replace(old, s *stack) {
	if old != nil && old.isLarge() {
		x.large = x.large.Without(old, compareStacks)
	}
	keys, continues := s.keysSince(old)
	switch {
	case continues:
		s.number, s.keys = old.number, old.keys
	case old != nil && old.number != 0:
		x.byNumber = x.byNumber.Without(uint64(old.number), anyStack)
		x.liveKeys, x.deadKeys = x.liveKeys-old.keys, x.deadKeys+old.keys
	}
	if s.isLarge() {
		x.large = x.large.With(s, compareStacks)
	} else if continues || keys.Len() > 0 {
		if !continues {
			x.numbers++
			s.number = x.numbers
		}
		s.keys, x.liveKeys = s.keys+keys.Len(), x.liveKeys+keys.Len()
		x.locator, x.byNumber = x.locator.With(s.number, keys), x.byNumber.With(uint64(s.number), s, anyStack)
	}
	if x.deadKeys > x.liveKeys {
		x.locator, x.deadKeys = x.locator.Keeping(func(number uint32) bool { return x.numbered(number) != nil }), 0
	}
}

// keysSince returns only the new keys if s continues old, and otherwise all.
func (s *stack) keysSince(old *stack) (keys index.Keys, continues bool) {
	if s.isLarge() {
		return keys, false
	}
	if old != nil && old.number != 0 && len(old.served) == 1 && len(s.served) == 1 {
		if keys, continues = s.served[0].KeysSince(old.served[0].Set); continues {
			return keys, true
		}
	}
	keys = index.Keys{}
	for _, e := range s.served {
		keys.Add(e.Keys())
	}
	return keys, false
}

func (x *search) numbered(number uint32) *stack {
	s, _ := x.byNumber.Get(uint64(number), anyStack)
	return s
}

// Having yields the written zones that may have one of the keys.
func (db *DB) Having(keys ...index.Key) iter.Seq[*Entry] { return db.having(dnsname.Root, keys) }

func (db *DB) having(within dnsname.Name, keys []index.Key) iter.Seq[*Entry] {
	return Concat(under(&db.search.large, within), func(yield func(*Entry) bool) {
		for _, number := range db.search.locator.Zones(keys) {
			if s := db.search.numbered(number); s != nil && s.all[0].Origin.Within(within) && !s.each(yield) {
				return
			}
		}
	})
}

// HavingAddresses yields the written zones that may have one from first on, and before those that isPast tells.
// That is asked anew for each address, so the caller may lower its bound as it goes.
func (db *DB) HavingAddresses(first netip.Addr, isPast func(netip.Addr) bool) iter.Seq[*Entry] {
	return Concat(under(&db.search.large, dnsname.Root), func(yield func(*Entry) bool) {
		for number := range db.search.locator.ZonesFrom(first, isPast) {
			if !db.search.numbered(number).each(yield) {
				return
			}
		}
	})
}

// Completing yields the written zones that may have a match for q.
func (db *DB) Completing(q index.Query) iter.Seq[*Entry] {
	above := func(yield func(*Entry) bool) {
		for name := q.Target.Parent(); len(name) > 0; name = name.Parent() {
			for _, class := range db.classes {
				if db.originLengths[len(name)] && !db.listed(name, class).each(yield) {
					return
				}
			}
		}
	}
	// Without a whole first label, only each zone's own index can tell.
	hasLabel, seen := !q.Partial.IsRoot() && (!q.Inexact || q.Partial.Labels() > 1), 0
	for range db.Under(q.Target) {
		if seen++; !hasLabel {
			break
		} else if seen > fewZones {
			return Concat(above, db.having(q.Target, []index.Key{index.LabelKey(q.Partial)}))
		}
	}
	return Concat(above, db.Under(q.Target))
}
