package zonedb

import (
	"cmp"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/persistent"
	"github.com/authority/authority/internal/zone"
)

// DB is all that a server block serves at one moment. A query works on
// one database from start to end, and a change makes a new one at the cost of that change.
type DB struct {
	byOrigin persistent.Map[listing]
	// originLengths spares the map most of the suffixes that are no origin.
	originLengths [dnsname.MaxLen + 1]bool
	// derived holds the zones of the "reverse" option, if it is used.
	derived *DB
	// unknown has the reverse names of the networks whose addresses are not all known.
	unknown []dnsname.Name
	hints   []*zone.Zone
	classes []uint16
	inOrder persistent.Tree[*stack]
	search  search
}

// stack is the zones of one origin and class. Most have one.
type stack struct {
	// all is in order of precedence. served lacks those that an earlier one leaves nothing to answer.
	all, served []*Entry
	// number is the stack's in the locator, which has so many keys for it.
	number uint32
	keys   int
}

// listing spares most lookups a visit to the stack.
type listing struct {
	first *Entry
	// origin is first's. With many zones, the waits for the two then overlap.
	origin dnsname.Name
	*stack
}

func (s *stack) listing() listing { return listing{s.served[0], s.served[0].Origin, s} }

func compareOrigins(a, b *Entry) int {
	return cmp.Or(dnsname.Compare(a.Origin, b.Origin), cmp.Compare(a.Class, b.Class))
}

func compareStacks(a, b *stack) int { return compareOrigins(a.all[0], b.all[0]) }

// New returns a database without zones.
func New(hints []*zone.Zone) *DB { return new(DB).WithHints(hints) }

// WithHints returns a database that has other hints.
func (db *DB) WithHints(hints []*zone.Zone) *DB {
	next := *db
	next.hints = hints
	for _, z := range hints {
		next.noteClass(z.Class())
	}
	return &next
}

// WithDerived returns a database that has other derived zones.
func (db *DB) WithDerived(derived *DB) *DB {
	next := *db
	next.derived = derived
	next.noteClass(dns.ClassINET)
	return &next
}

func (db *DB) noteClass(class uint16) {
	if i, found := slices.BinarySearch(db.classes, class); !found {
		db.classes = slices.Insert(slices.Clone(db.classes), i, class)
	}
}

// With returns a database that has the entries, in place of any other versions from the same sources.
func (db *DB) With(entries ...*Entry) *DB {
	if db.inOrder.Empty() {
		return db.filled(entries)
	}
	for _, e := range entries {
		db = db.edit(e, e)
	}
	return db
}

// Without returns a database that has no version from e's source.
func (db *DB) Without(e *Entry) *DB { return db.edit(e) }

func (db *DB) filled(entries []*Entry) *DB {
	next, entries := *db, slices.SortedFunc(slices.Values(entries), compareOrigins)
	var stacks []*stack
	var listings []listing
	for len(entries) > 0 {
		count := 1
		for count < len(entries) && compareOrigins(entries[0], entries[count]) == 0 {
			count++
		}
		s := next.newStack(nil, slices.Clone(entries[:count]))
		stacks, listings, entries = append(stacks, s), append(listings, s.listing()), entries[count:]
	}
	next.inOrder, next.byOrigin = persistent.TreeOf(stacks), persistent.MapOf(listings, func(l listing) uint64 { return l.first.Origin.Hash() })
	return &next
}

func (db *DB) edit(e *Entry, added ...*Entry) *DB {
	next, old := *db, db.listed(e.Origin, e.Class).stack
	var kept []*Entry
	if old != nil {
		kept = slices.DeleteFunc(slices.Clone(old.all), func(held *Entry) bool { return held.Compare(e) == 0 })
	}
	hash, is := e.Origin.Hash(), func(l listing) bool { return compareOrigins(l.first, e) == 0 }
	if s := next.newStack(old, append(kept, added...)); len(s.all) > 0 {
		next.byOrigin, next.inOrder = next.byOrigin.With(hash, s.listing(), is), next.inOrder.With(s, compareStacks)
	} else if old != nil {
		next.byOrigin, next.inOrder = next.byOrigin.Without(hash, is), next.inOrder.Without(old, compareStacks)
	}
	return &next
}

// newStack is for a database that is not shared yet. The caller must list the stack.
func (db *DB) newStack(old *stack, all []*Entry) *stack {
	slices.SortFunc(all, (*Entry).Compare)
	s := &stack{all: all}
	for _, e := range all {
		db.originLengths[len(e.Origin)] = true
		if db.noteClass(e.Class); s.rivalOf(e) == nil {
			s.served = append(s.served, e)
		}
	}
	if len(s.served) == len(all) {
		s.served = all
	}
	db.search.replace(old, s)
	return s
}

func (db *DB) listed(origin dnsname.Name, class uint16) listing {
	l, _ := db.byOrigin.Get(origin.Hash(), func(l listing) bool { return l.first.Class == class && l.origin.Equal(origin) })
	return l
}

// RivalOf returns the entry that leaves e, which the database has, nothing to answer, or nil.
func (db *DB) RivalOf(e *Entry) *Entry { return db.listed(e.Origin, e.Class).rivalOf(e) }

func (s *stack) rivalOf(e *Entry) *Entry {
	for _, earlier := range s.served {
		if earlier.Compare(e) < 0 && earlier.hides(e) {
			return earlier
		}
	}
	return nil
}

func (e *Entry) hides(later *Entry) bool {
	if e.Partial {
		return e.Policy == later.Policy
	}
	return e.Policy.FallsUnder == nil || !e.isFromDBFILE() || later.isFromDBFILE()
}

// Entries yields the written zones in canonical order.
func (db *DB) Entries() iter.Seq[*Entry] { return db.Under(dnsname.Root) }

// Under yields the written zones whose origin is within name, in canonical order.
func (db *DB) Under(name dnsname.Name) iter.Seq[*Entry] { return under(&db.inOrder, name) }

func under(stacks *persistent.Tree[*stack], name dnsname.Name) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for s := range stacks.From(func(s *stack) int { return dnsname.Compare(s.all[0].Origin, name) }) {
			if !s.all[0].Origin.Within(name) || !s.each(yield) {
				return
			}
		}
	}
}

// each takes a nil stack for an empty one.
func (s *stack) each(yield func(*Entry) bool) bool {
	return s == nil || !slices.ContainsFunc(s.served, func(e *Entry) bool { return !yield(e) })
}

// All yields the written zones, then the derived ones.
func (db *DB) All() iter.Seq[*Entry] {
	if db.derived == nil {
		return db.Entries()
	}
	return Concat(db.Entries(), db.derived.Entries())
}

// Concat yields the entries of each list in turn.
func Concat(lists ...iter.Seq[*Entry]) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for _, list := range lists {
			for e := range list {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// Classes returns, in order, those that the zones and hints have or have had.
func (db *DB) Classes() []uint16 { return db.classes }

// Hints returns a zone for each class of the hints file.
func (db *DB) Hints() []*zone.Zone { return db.hints }

// HintsOf returns the hints of a class, or nil.
func (db *DB) HintsOf(class uint16) *zone.Zone {
	for _, z := range db.hints {
		if z.Class() == class {
			return z
		}
	}
	return nil
}
