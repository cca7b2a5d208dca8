package catalog

import (
	"cmp"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/persistent"
	"github.com/authority/authority/internal/zone"
)

// Catalog is all that a server block serves at one moment. A query works on
// one catalog from start to end, and a change makes a new one at the cost of that change.
type Catalog struct {
	byOrigin persistent.Map[listing]
	// originLengths spares the map most of the suffixes that are no origin.
	originLengths [dnsname.MaxLen + 1]bool
	// derived holds the zones of the "reverse" option, if it is used.
	derived *Catalog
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

// New returns a catalog without zones.
func New(hints []*zone.Zone) *Catalog { return new(Catalog).WithHints(hints) }

// WithHints returns a catalog that has other hints.
func (c *Catalog) WithHints(hints []*zone.Zone) *Catalog {
	next := *c
	next.hints = hints
	for _, z := range hints {
		next.noteClass(z.Class())
	}
	return &next
}

// WithDerived returns a catalog that has other derived zones.
func (c *Catalog) WithDerived(derived *Catalog) *Catalog {
	next := *c
	next.derived = derived
	next.noteClass(dns.ClassINET)
	return &next
}

func (c *Catalog) noteClass(class uint16) {
	if i, found := slices.BinarySearch(c.classes, class); !found {
		c.classes = slices.Insert(slices.Clone(c.classes), i, class)
	}
}

// With returns a catalog that has the entries, in place of any other versions from the same sources.
func (c *Catalog) With(entries ...*Entry) *Catalog {
	if c.inOrder.Empty() {
		return c.filled(entries)
	}
	for _, e := range entries {
		c = c.edit(e, e)
	}
	return c
}

// Without returns a catalog that has no version from e's source.
func (c *Catalog) Without(e *Entry) *Catalog { return c.edit(e) }

func (c *Catalog) filled(entries []*Entry) *Catalog {
	next, entries := *c, slices.SortedFunc(slices.Values(entries), compareOrigins)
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

func (c *Catalog) edit(e *Entry, added ...*Entry) *Catalog {
	next, old := *c, c.listed(e.Origin, e.Class).stack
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

// newStack is for a catalog that is not shared yet. The caller must list the stack.
func (c *Catalog) newStack(old *stack, all []*Entry) *stack {
	slices.SortFunc(all, (*Entry).Compare)
	s := &stack{all: all}
	for _, e := range all {
		c.originLengths[len(e.Origin)] = true
		if c.noteClass(e.Class); s.rivalOf(e) == nil {
			s.served = append(s.served, e)
		}
	}
	if len(s.served) == len(all) {
		s.served = all
	}
	c.search.replace(old, s)
	return s
}

func (c *Catalog) listed(origin dnsname.Name, class uint16) listing {
	l, _ := c.byOrigin.Get(origin.Hash(), func(l listing) bool { return l.first.Class == class && l.origin.Equal(origin) })
	return l
}

// RivalOf returns the entry that leaves e, which the catalog has, nothing to answer, or nil.
func (c *Catalog) RivalOf(e *Entry) *Entry { return c.listed(e.Origin, e.Class).rivalOf(e) }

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
func (c *Catalog) Entries() iter.Seq[*Entry] { return c.Under(dnsname.Root) }

// Under yields the written zones whose origin is within name, in canonical order.
func (c *Catalog) Under(name dnsname.Name) iter.Seq[*Entry] { return under(&c.inOrder, name) }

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
func (c *Catalog) All() iter.Seq[*Entry] {
	if c.derived == nil {
		return c.Entries()
	}
	return concat(c.Entries(), c.derived.Entries())
}

func concat(lists ...iter.Seq[*Entry]) iter.Seq[*Entry] {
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
func (c *Catalog) Classes() []uint16 { return c.classes }

// Hints returns a zone for each class of the hints file.
func (c *Catalog) Hints() []*zone.Zone { return c.hints }

// HintsOf returns the hints of a class, or nil.
func (c *Catalog) HintsOf(class uint16) *zone.Zone {
	for _, z := range c.hints {
		if z.Class() == class {
			return z
		}
	}
	return nil
}
