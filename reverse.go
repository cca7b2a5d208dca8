package authority

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// derivation keeps the zones of the "reverse" option in step with those they come from.
type derivation struct {
	apexes []*reverse.Apex
	owners []*stanza // for each apex, the first stanza that asks for it
	inputs []*entry
	zones  *catalog
}

func newDerivation(stanzas []*stanza) (d derivation) {
	var all networks
	for _, s := range stanzas {
		all = append(all, s.reverse...)
		for d.apexes = reverse.Apexes(all); len(d.owners) < len(d.apexes); {
			d.owners = append(d.owners, s)
		}
	}
	return d
}

// checkReceives returns an error unless CoreDNS sends the block the names of the stanza's networks.
func (s *stanza) checkReceives(blockZones []dnsname.Name) error {
	for _, network := range s.reverse {
		for _, part := range reverse.Split(network) {
			if name := reverse.Name(part); !slices.ContainsFunc(blockZones, name.Within) {
				return fmt.Errorf("reverse: this server block does not receive queries for %s; add %s to the zones in its first line", name, network)
			}
		}
	}
	return nil
}

// update gives c its derived zones, and returns those that have changed.
func (d *derivation) update(c *catalog) (changed []*entry) {
	if d.apexes == nil {
		return nil
	}
	var inputs []*entry
	var feeds []reverse.Feed
	for _, e := range c.entries {
		if e.class != dns.ClassINET || e.zone == nil || e.stanza.reverse == nil && !reverse.IsName(e.origin) {
			continue
		}
		inputs = append(inputs, e)
		if !reverse.IsName(e.origin) {
			serves := func(name dnsname.Name) bool {
				answerer, _ := c.answerer(wire.Question{Name: name, Type: dns.TypeA, Class: dns.ClassINET})
				return answerer == e
			}
			feeds = append(feeds, reverse.Feed{Zone: e.zone, Networks: e.stanza.reverse, Serves: serves})
		}
	}
	if d.zones == nil || !slices.Equal(inputs, d.inputs) {
		d.inputs, changed = inputs, d.rebuild(c, feeds)
	}
	c.derived = d.zones
	c.noteClass(dns.ClassINET)
	return changed
}

func (d *derivation) rebuild(c *catalog, feeds []reverse.Feed) (changed []*entry) {
	written := func(origin dnsname.Name) *zone.Zone {
		if e := c.at(origin); e != nil {
			return e.zone
		}
		return nil
	}
	report := func(p zone.Problem) {
		if p.Fatal {
			log.Warningf("reverse: %s; some names are left out", p.Text)
		}
	}
	before := d.zones
	d.zones = newCatalog(nil)
	for i, z := range reverse.Build(d.apexes, feeds, written, report) {
		e := &entry{origin: d.apexes[i].Name, class: dns.ClassINET, stanza: d.owners[i], zone: z, apex: d.apexes[i]}
		var old *entry
		if before != nil {
			old = before.entries[i]
		}
		if z != nil {
			if e = e.after(old, written(e.origin) == nil); e != old {
				changed = append(changed, e)
			}
		}
		d.zones.add(e)
	}
	return changed
}

// derivedFor returns the derived zone that answers q rather than the written one, which may be nil.
func (c *catalog) derivedFor(q wire.Question, written *entry) *entry {
	derived := c.derived.enclosing(q.Name, q.Class)
	for derived != nil && !derived.apex.Covers(q.Name) {
		derived = c.derived.enclosing(derived.origin.Parent(), q.Class)
	}
	switch {
	case derived == nil || written == nil:
		return derived
	case derived.zone == nil || written.zone == nil:
		return closer(derived, written)
	}
	node, outcome := written.zone.Descend(q.Name)
	_, derivedOutcome := derived.zone.Descend(q.Name)
	switch {
	case outcome == zone.Delegated && len(node.Name()) <= len(derived.origin):
		if q.Type == dns.TypeDS && len(q.Name) == len(node.Name()) {
			return nil
		}
		return derived // the written zone is its parent
	case outcome == zone.Delegated || outcome == zone.Redirected:
		return nil
	case derivedOutcome == zone.Missing && outcome == zone.Found:
		return nil
	case derivedOutcome == zone.Missing:
		return closer(derived, written)
	case outcome == zone.Found && speaksTo(node, q.Type):
		return nil
	}
	return derived
}

// closer returns derived if its origin is the nearer ancestor, or else nil.
func closer(derived, written *entry) *entry {
	if len(derived.origin) > len(written.origin) {
		return derived
	}
	return nil
}

// speaksTo reports whether a written name settles a question. Records other than PTR leave room for a derived one.
func speaksTo(node zone.Node, qtype uint16) bool {
	if qtype == dns.TypePTR {
		return !node.Set(dns.TypePTR).Empty() || !node.Set(dns.TypeCNAME).Empty()
	}
	return node.HasRecords()
}
