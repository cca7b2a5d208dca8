package authority

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// entry is one version of one zone as it is served. It never changes.
type entry struct {
	origin dnsname.Name
	class  uint16
	stanza *stanza
	// zone is nil while the server is an authority that has no data.
	zone       *zone.Zone
	inverse    *index.Inverse
	completion *index.Completion
	// history leads from earlier versions to this one, for IXFR.
	history []*zone.Delta
	// stale is set if this version came without a higher serial than the one before.
	stale bool
	// partial is set for a zone in a directory that lies above the stanza's ZONES, and serves only those.
	partial bool
	// apex is set for a zone that the "reverse" option derives.
	apex *reverse.Apex
}

func (s *stanza) bareEntry(z *zone.Zone) *entry {
	e := s.emptyEntry(z.Origin())
	e.class, e.zone = z.Class(), z
	return e
}

func (s *stanza) emptyEntry(origin dnsname.Name) *entry {
	return &entry{origin: origin, class: dns.ClassINET, stanza: s, partial: s.directory != nil && !slices.ContainsFunc(s.origins, origin.Within)}
}

func (e *entry) serves(name dnsname.Name) bool {
	return !e.partial || slices.ContainsFunc(e.stanza.origins, name.Within)
}

// indexed builds the indexes that the stanza needs, before e is shared.
func (e *entry) indexed() *entry {
	s, z := e.stanza, e.zone
	if s.inverse == nil && s.completion == nil {
		return e
	}
	order := index.NewOrder(z)
	if s.inverse != nil {
		e.inverse = index.NewInverse(order)
	}
	if s.completion != nil {
		e.completion = index.NewCompletion(order)
	}
	return e
}

// catalog is all that a server block serves at one moment. A query works on
// one catalog from start to end, and a change makes a new one.
type catalog struct {
	entries []*entry
	// byOrigin is keyed by Name.AppendKey with the class.
	byOrigin map[string]*entry
	// covered holds, by the same key, the later zones that the first leaves some names to.
	covered map[string][]*entry
	// originLengths spares the map most of the suffixes that are no origin.
	originLengths [dnsname.MaxLen + 1]bool
	hints         []*zone.Zone
	classes       []uint16
	// derived holds the zones of the "reverse" option, if it is used.
	derived *catalog
}

func newCatalog(hints []*zone.Zone) *catalog {
	c := &catalog{byOrigin: map[string]*entry{}, covered: map[string][]*entry{}, hints: hints}
	for _, z := range hints {
		c.noteClass(z.Class())
	}
	return c
}

func (c *catalog) noteClass(class uint16) {
	if i, found := slices.BinarySearch(c.classes, class); !found {
		c.classes = slices.Insert(c.classes, i, class)
	}
}

// add returns an earlier entry instead, if that would leave e nothing to answer.
func (c *catalog) add(e *entry) (rival *entry) {
	key := string(e.origin.AppendKey(nil, e.class))
	if first := c.byOrigin[key]; first == nil {
		c.byOrigin[key] = e
	} else {
		for _, earlier := range append([]*entry{first}, c.covered[key]...) {
			if earlier.hides(e) {
				return earlier
			}
		}
		c.covered[key] = append(c.covered[key], e)
	}
	c.entries = append(c.entries, e)
	c.originLengths[len(e.origin)] = true
	c.noteClass(e.class)
	return nil
}

func (e *entry) hides(later *entry) bool {
	if e.partial {
		return e.stanza == later.stanza
	}
	return e.stanza.fallsUnder == nil || !e.isFromDBFILE() || later.isFromDBFILE()
}

func ofClass(entries []*entry, class uint16) *entry {
	for _, e := range entries {
		if e.class == class {
			return e
		}
	}
	return nil
}

// enclosing returns the zone that is the nearest ancestor of name, or nil.
func (c *catalog) enclosing(name dnsname.Name, class uint16) *entry {
	return c.nearest(name, class, func(e *entry) bool { return e.serves(name) })
}

func (c *catalog) nearest(name dnsname.Name, class uint16, counts func(*entry) bool) *entry {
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

// zoneFor returns the zone that answers q (RFC 1034 4.3.2, step 2), or nil.
func (c *catalog) zoneFor(q wire.Question) *entry {
	written := c.writtenZoneFor(q)
	if c.derived == nil {
		return written
	}
	return cmp.Or(c.derivedFor(q, written), written)
}

// at returns the zone of class IN that has the origin, or nil.
func (c *catalog) at(origin dnsname.Name) *entry {
	if e := c.enclosing(origin, dns.ClassINET); e != nil && len(e.origin) == len(origin) {
		return e
	}
	if c.derived == nil {
		return nil
	}
	return c.derived.at(origin)
}

// all returns the written zones, then the derived ones.
func (c *catalog) all() []*entry {
	if c.derived == nil {
		return c.entries
	}
	return slices.Concat(c.entries, c.derived.entries)
}

func (c *catalog) writtenZoneFor(q wire.Question) *entry {
	e := c.enclosing(q.Name, q.Class)
	if q.Type != dns.TypeDS || e == nil || len(e.origin) != len(q.Name) || q.Name.IsRoot() {
		return e
	}
	// DS belongs to the parent, if we have it and not just a grandparent (RFC 4035 3.1.4.1).
	if parent := c.enclosing(q.Name.Parent(), q.Class); parent != nil && parent.zone != nil {
		if cut, outcome := parent.zone.Descend(q.Name); outcome == zone.Delegated && len(cut.Name()) == len(q.Name) {
			return parent
		}
	}
	return e
}

func (c *catalog) hintsOf(class uint16) *zone.Zone {
	for _, z := range c.hints {
		if z.Class() == class {
			return z
		}
	}
	return nil
}
