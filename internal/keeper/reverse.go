package keeper

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// derivation keeps the zones of the "reverse" option in step with those that they come from.
type derivation struct {
	zones   []*derived
	catalog *zonedb.DB
	// records counts those of all feeds.
	records int
	// overflows is set while some address has more names than a set can hold.
	overflows bool
}

// derived is one reverse zone.
type derived struct {
	identity
	apex *reverse.Apex
	// owner is the first stanza that asks for it.
	owner *Source
	store *store
	// version is the newest, which is kept while no feed has data.
	version zone.Version
	served  *zonedb.Entry
	// first is the feed that lends it the SOA and NS records, and serials the sum of all feeds' serials.
	first   *zonedb.Entry
	serials uint32
}

func (k *Keeper) openDerivation(past *Inherited) (err error) {
	var networks []netip.Prefix
	var apexes []*reverse.Apex
	for _, s := range k.config.Sources {
		if s.Reverse == nil {
			continue
		}
		networks = append(networks, s.Reverse...)
		apexes = reverse.Apexes(networks)
		for _, apex := range apexes[len(k.derivation.zones):] {
			d := &derived{identity: identity{origin: apex.Name.Key(), view: k.config.View, path: s.path(), source: s.Primary()}, owner: s}
			earlier := past.derived[d.identity]
			z := primaryZone{s, apex.Name, zone.RFC1034, "reverse", []string{d.view, d.path, d.source.String()}, true}
			if d.store, d.version, err = k.openPrimary(z, earlier.store, earlier.version); err != nil {
				return fmt.Errorf("%s: %w", s.Place, err)
			}
			k.derivation.zones = append(k.derivation.zones, d)
		}
	}
	for i, d := range k.derivation.zones { // a later stanza may have widened an apex
		d.apex = apexes[i]
	}
	return nil
}

func isFeed(e *zonedb.Entry) bool {
	return e != nil && e.Class == dns.ClassINET && e.Zone != nil && e.Policy.Reverse != nil && !reverse.IsName(e.Origin)
}

func feedOf(c *zonedb.DB, e *zonedb.Entry) reverse.Feed {
	return reverse.Feed{Zone: e.Zone, Networks: e.Policy.Reverse, Serves: func(name dnsname.Name) bool { return answererOf(c, name) == e }}
}

func answererOf(c *zonedb.DB, name dnsname.Name) *zonedb.Entry {
	e, _ := c.Answerer(wire.Question{Name: name, Type: dns.TypeA, Class: dns.ClassINET})
	return e
}

// derive returns c with its derived zones, and how those have changed.
func (k *Keeper) derive(c *zonedb.DB, changes []change) (*zonedb.DB, []change) {
	d := &k.derivation
	if d.zones == nil {
		return c, nil
	}
	written := c.WithDerived(nil)
	steps, ok := d.follow(k.config.Catalog.Load(), written, changes)
	if !ok {
		steps = d.rebuild(written, k.log)
	}
	var derivedChanges []change
	for i, z := range d.zones {
		if step, concerned := steps[i]; concerned {
			old := z.served
			k.advance(z, step, writtenAt(written, z.apex.Name) == nil)
			d.catalog, derivedChanges = d.catalog.With(z.served), append(derivedChanges, change{old: old, next: z.served})
		}
	}
	return c.WithDerived(d.catalog), derivedChanges
}

func (k *Keeper) advance(z *derived, step zone.Step, ownSerial bool) {
	z.served = &zonedb.Entry{Origin: z.apex.Name, Class: dns.ClassINET, Policy: &z.owner.Policy, Apex: z.apex}
	if step.To == nil {
		return
	}
	z.version = z.version.Next(step, ownSerial)
	if k.savePrimary(z.store, z.version); z.version.Zone.Worn() {
		z.version.Zone = z.version.Zone.Fold()
	}
	z.served.Version = z.version
}

func writtenAt(c *zonedb.DB, origin dnsname.Name) *zone.Zone {
	if e := c.At(origin); e != nil {
		return e.Zone
	}
	return nil
}

func (z *derived) add(feed *zonedb.Entry) {
	if z.serials += feed.Zone.Serial(); z.first == nil || feed.Compare(z.first) <= 0 {
		z.first = feed
	}
}

func (z *derived) head(c *zonedb.DB) []record.Record {
	switch model := writtenAt(c, z.apex.Name); {
	case z.first == nil:
		return nil
	case model != nil:
		return z.apex.Head(model, model.Serial())
	}
	return z.apex.Head(z.first.Zone, z.serials)
}

// rebuild reads all feeds. It returns a step for each zone, by its index.
func (d *derivation) rebuild(c *zonedb.DB, log Log) map[int]zone.Step {
	d.catalog, d.records, d.overflows = cmp.Or(d.catalog, zonedb.New(nil)), 0, false
	var feeds []reverse.Feed
	entries := slices.DeleteFunc(slices.SortedFunc(c.Entries(), (*zonedb.Entry).Compare), func(e *zonedb.Entry) bool { return !isFeed(e) })
	for _, e := range entries {
		feeds, d.records = append(feeds, feedOf(c, e)), d.records+e.Zone.Len()
	}
	apexes, heads := make([]*reverse.Apex, len(d.zones)), make([][]record.Record, len(d.zones))
	for i, z := range d.zones {
		z.first, z.serials = nil, 0
		for _, e := range entries {
			if z.apex.Overlaps(e.Policy.Reverse) {
				z.add(e)
			}
		}
		apexes[i], heads[i] = z.apex, z.head(c)
	}
	steps := map[int]zone.Step{}
	for i, z := range reverse.Build(apexes, heads, feeds, func(p zone.Problem) {
		if p.Fatal {
			d.overflows = true
			log.Warning(fmt.Sprintf("reverse: %s; some names are left out", p.Text))
		}
	}) {
		steps[i] = zone.Step{To: z}
	}
	return steps
}
