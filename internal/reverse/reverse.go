// Package reverse derives zones of PTR records from the addresses in other
// zones. The result is an ordinary zone, so lookups and transfers need no code of their own.
package reverse

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Feed is a forward zone and the networks that it speaks for.
type Feed struct {
	Zone     *zone.Zone
	Networks []netip.Prefix
	// Serves is false for a name that a zone below takes over.
	Serves func(dnsname.Name) bool
}

// Build returns a zone for each apex, or nil where no feed speaks for it.
// written returns the zone that someone keeps by hand at an origin, if any.
func Build(apexes []*Apex, feeds []Feed, written func(dnsname.Name) *zone.Zone, report func(zone.Problem)) []*zone.Zone {
	builders, lengths := map[netip.Prefix]*zone.Builder{}, []int{}
	for _, apex := range apexes {
		if builder := start(apex, feeds, written(apex.Name), report); builder != nil {
			builders[apex.prefix], lengths = builder, append(lengths, apex.prefix.Bits())
		}
	}
	slices.Sort(lengths)
	lengths = slices.Compact(lengths)
	for _, feed := range feeds {
		feed.eachPointer(func(addr netip.Addr, pointer record.Record) {
			for _, bits := range lengths {
				if builder := builders[netip.PrefixFrom(addr, bits).Masked()]; builder != nil {
					builder.Add(pointer, 0)
				}
			}
		})
	}
	zones := make([]*zone.Zone, len(apexes))
	for i, apex := range apexes {
		if builder := builders[apex.prefix]; builder != nil {
			zones[i] = builder.Finish()
		}
	}
	return zones
}

// start takes the SOA and NS records from the written zone, or else from the
// first feed, with the sum of all feeds' serials so that any new one shows.
func start(apex *Apex, feeds []Feed, model *zone.Zone, report func(zone.Problem)) *zone.Builder {
	var first *zone.Zone
	var serial uint32
	for _, feed := range feeds {
		if slices.ContainsFunc(feed.Networks, apex.prefix.Overlaps) {
			first, serial = cmp.Or(first, feed.Zone), serial+feed.Zone.Serial()
		}
	}
	if first == nil {
		return nil
	}
	builder := zone.NewBuilder(apex.Name, dns.ClassINET, zone.RFC1034, report)
	for r := range cmp.Or(model, first).Apex().Records() {
		r = r.Clone()
		r.Owner = apex.Name
		if r.Type == dns.TypeSOA && model == nil {
			r.SetSerial(serial)
		}
		if r.Type == dns.TypeSOA || r.Type == dns.TypeNS {
			builder.Add(r, 0)
		}
	}
	return builder
}

func (f Feed) eachPointer(add func(netip.Addr, record.Record)) {
	for node := range f.Zone.Nodes() {
		for _, rtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
			for r := range node.Set(rtype).Records() {
				addr, _ := netip.AddrFromSlice(r.Data)
				inside := slices.ContainsFunc(f.Networks, func(p netip.Prefix) bool { return p.Contains(addr) })
				if inside && !r.Owner.IsWildcard() && f.Zone.Standing(node) == zone.Found && f.Serves(r.Owner) {
					add(addr, record.Record{Owner: Name(netip.PrefixFrom(addr, addr.BitLen())), Data: r.Owner, TTL: r.TTL, Type: dns.TypePTR, Class: r.Class})
				}
			}
		}
	}
}
