package keeper

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// derivation keeps the zones of the "reverse" option in step with those they come from.
type derivation struct {
	apexes []*reverse.Apex
	owners []*Source // for each apex, the first stanza that asks for it
	inputs []*catalog.Entry
	zones  *catalog.Catalog
}

func newDerivation(stanzas []*Source) (d derivation) {
	var all catalog.Networks
	for _, s := range stanzas {
		all = append(all, s.Reverse...)
		for d.apexes = reverse.Apexes(all); len(d.owners) < len(d.apexes); {
			d.owners = append(d.owners, s)
		}
	}
	return d
}

// update gives c its derived zones, and returns those that have changed.
func (d *derivation) update(c *catalog.Catalog, log Log) (changed []*catalog.Entry) {
	if d.apexes == nil {
		return nil
	}
	var inputs []*catalog.Entry
	var feeds []reverse.Feed
	for _, e := range c.Entries() {
		if e.Class != dns.ClassINET || e.Zone == nil || e.Policy.Reverse == nil && !reverse.IsName(e.Origin) {
			continue
		}
		inputs = append(inputs, e)
		if !reverse.IsName(e.Origin) {
			serves := func(name dnsname.Name) bool {
				answerer, _ := c.Answerer(wire.Question{Name: name, Type: dns.TypeA, Class: dns.ClassINET})
				return answerer == e
			}
			feeds = append(feeds, reverse.Feed{Zone: e.Zone, Networks: e.Policy.Reverse, Serves: serves})
		}
	}
	if d.zones == nil || !slices.Equal(inputs, d.inputs) {
		d.inputs, changed = inputs, d.rebuild(c, feeds, log)
	}
	c.SetDerived(d.zones)
	return changed
}

func (d *derivation) rebuild(c *catalog.Catalog, feeds []reverse.Feed, log Log) (changed []*catalog.Entry) {
	written := func(origin dnsname.Name) *zone.Zone {
		if e := c.At(origin); e != nil {
			return e.Zone
		}
		return nil
	}
	report := func(p zone.Problem) {
		if p.Fatal {
			log.Warning(fmt.Sprintf("reverse: %s; some names are left out", p.Text))
		}
	}
	before := d.zones
	d.zones = catalog.New(nil)
	for i, z := range reverse.Build(d.apexes, feeds, written, report) {
		e := &catalog.Entry{Origin: d.apexes[i].Name, Class: dns.ClassINET, Policy: &d.owners[i].Policy, Zone: z, Apex: d.apexes[i]}
		var old *catalog.Entry
		if before != nil {
			old = before.Entries()[i]
		}
		if z != nil {
			if e = after(e, old, written(e.Origin) == nil); e != old {
				changed = append(changed, e)
			}
		}
		d.zones.Add(e)
	}
	return changed
}
