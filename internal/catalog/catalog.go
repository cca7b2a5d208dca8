package catalog

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// Catalog is all that a server block serves at one moment. A query works on
// one catalog from start to end, and a change makes a new one.
type Catalog struct {
	entries []*Entry
	// byOrigin is keyed by Name.AppendKey with the class.
	byOrigin map[string]*Entry
	// covered holds, by the same key, the later zones that the first leaves some names to.
	covered map[string][]*Entry
	// originLengths spares the map most of the suffixes that are no origin.
	originLengths [dnsname.MaxLen + 1]bool
	hints         []*zone.Zone
	classes       []uint16
	// derived holds the zones of the "reverse" option, if it is used.
	derived *Catalog
}

// New returns a catalog without zones.
func New(hints []*zone.Zone) *Catalog {
	c := &Catalog{byOrigin: map[string]*Entry{}, covered: map[string][]*Entry{}, hints: hints}
	for _, z := range hints {
		c.noteClass(z.Class())
	}
	return c
}

func (c *Catalog) noteClass(class uint16) {
	if i, found := slices.BinarySearch(c.classes, class); !found {
		c.classes = slices.Insert(c.classes, i, class)
	}
}

// Add is for a catalog that is not shared yet. It returns an earlier entry instead, if that would leave e nothing to answer.
func (c *Catalog) Add(e *Entry) (rival *Entry) {
	key := string(e.Origin.AppendKey(nil, e.Class))
	if first := c.byOrigin[key]; first == nil {
		c.byOrigin[key] = e
	} else {
		for _, earlier := range append([]*Entry{first}, c.covered[key]...) {
			if earlier.hides(e) {
				return earlier
			}
		}
		c.covered[key] = append(c.covered[key], e)
	}
	c.entries = append(c.entries, e)
	c.originLengths[len(e.Origin)] = true
	c.noteClass(e.Class)
	return nil
}

func (e *Entry) hides(later *Entry) bool {
	if e.Partial {
		return e.Policy == later.Policy
	}
	return e.Policy.FallsUnder == nil || !e.isFromDBFILE() || later.isFromDBFILE()
}

// Enclosing returns the zone that is the nearest ancestor of name, or nil.
func (c *Catalog) Enclosing(name dnsname.Name, class uint16) *Entry {
	return c.nearest(name, class, func(e *Entry) bool { return e.Serves(name) })
}

func (c *Catalog) nearest(name dnsname.Name, class uint16, counts func(*Entry) bool) *Entry {
	var buf [dnsname.MaxLen + 2]byte
	whole := name.AppendKey(buf[:0], class)
	for rest := name; len(rest) > 0; rest = rest.Parent() {
		if !c.originLengths[len(rest)] {
			continue
		}
		key := whole[len(name)-len(rest):]
		if e := c.byOrigin[string(key)]; e != nil && counts(e) {
			return e
		}
		for _, e := range c.covered[string(key)] {
			if counts(e) {
				return e
			}
		}
	}
	return nil
}

// ZoneFor returns the zone that answers q (RFC 1034 4.3.2, step 2), or nil.
func (c *Catalog) ZoneFor(q wire.Question) *Entry {
	written := c.writtenZoneFor(q)
	if c.derived == nil {
		return written
	}
	return cmp.Or(c.derivedFor(q, written), written)
}

// At returns the zone of class IN that has the origin, or nil.
func (c *Catalog) At(origin dnsname.Name) *Entry {
	if e := c.Enclosing(origin, dns.ClassINET); e != nil && len(e.Origin) == len(origin) {
		return e
	}
	if c.derived == nil {
		return nil
	}
	return c.derived.At(origin)
}

// All returns the written zones, then the derived ones.
func (c *Catalog) All() []*Entry {
	if c.derived == nil {
		return c.entries
	}
	return slices.Concat(c.entries, c.derived.entries)
}

func (c *Catalog) writtenZoneFor(q wire.Question) *Entry {
	e := c.Enclosing(q.Name, q.Class)
	if q.Type != dns.TypeDS || e == nil || len(e.Origin) != len(q.Name) || q.Name.IsRoot() {
		return e
	}
	// DS belongs to the parent, if we have it and not just a grandparent (RFC 4035 3.1.4.1).
	if parent := c.Enclosing(q.Name.Parent(), q.Class); parent != nil && parent.Zone != nil {
		if cut, outcome := parent.Zone.Descend(q.Name); outcome == zone.Delegated && len(cut.Name()) == len(q.Name) {
			return parent
		}
	}
	return e
}

// Entries returns the written zones.
func (c *Catalog) Entries() []*Entry { return c.entries }

// Classes returns those of the zones and hints, in order.
func (c *Catalog) Classes() []uint16 { return c.classes }

// Hints returns a zone for each class of the hints file.
func (c *Catalog) Hints() []*zone.Zone { return c.hints }

// SetDerived is for a catalog that is not shared yet.
func (c *Catalog) SetDerived(derived *Catalog) {
	c.derived = derived
	c.noteClass(dns.ClassINET)
}

// HintsOf returns the hints of a class, or nil.
func (c *Catalog) HintsOf(class uint16) *zone.Zone {
	for _, z := range c.hints {
		if z.Class() == class {
			return z
		}
	}
	return nil
}
