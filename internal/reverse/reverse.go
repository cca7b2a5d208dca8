// Package reverse derives zones of PTR records from the addresses in other
// zones. The result is an ordinary zone, so lookups and transfers need no code of their own.
package reverse

import (
	"iter"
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

// Head returns the SOA and NS records of the model as the apex's, with the serial.
func (a *Apex) Head(model *zone.Zone, serial uint32) (head []record.Record) {
	for _, rtype := range [...]uint16{dns.TypeSOA, dns.TypeNS} {
		for r := range model.Apex().Set(rtype).Records() {
			r.Owner = a.Name
			head = append(head, r.Clone())
		}
	}
	head[0].SetSerial(serial)
	if model.Dialect() == zone.RFC882 { // whose SOA has no TTL, while today's rules let denials be cached
		head[0].TTL = head[0].SOA().Minimum
	}
	return head
}

// Build returns a zone for each apex that has a head, and nil for the others.
func Build(apexes []*Apex, heads [][]record.Record, feeds []Feed, report func(zone.Problem)) []*zone.Zone {
	builders, lengths := map[netip.Prefix]*zone.Builder{}, []int{}
	for i, apex := range apexes {
		if heads[i] == nil {
			continue
		}
		builder := zone.NewBuilder(apex.Name, dns.ClassINET, zone.RFC1034, report)
		for _, r := range heads[i] {
			builder.Add(r, 0)
		}
		builders[apex.prefix], lengths = builder, append(lengths, apex.prefix.Bits())
	}
	slices.Sort(lengths)
	lengths = slices.Compact(lengths)
	for _, feed := range feeds {
		for node := range feed.Zone.Nodes() {
			for addr, pointer := range feed.pointers(node) {
				for _, bits := range lengths {
					if builder := builders[netip.PrefixFrom(addr, bits).Masked()]; builder != nil {
						builder.Add(pointer, 0)
					}
				}
			}
		}
	}
	zones := make([]*zone.Zone, len(apexes))
	for i, apex := range apexes {
		if builder := builders[apex.prefix]; builder != nil {
			zones[i] = builder.Finish()
		}
	}
	return zones
}

// addresses yields those of the node that lie in the networks, each with its record. An ALIAS has none of its own.
func addresses(node zone.Node, networks []netip.Prefix) iter.Seq2[netip.Addr, record.Record] {
	return func(yield func(netip.Addr, record.Record) bool) {
		for _, rtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
			for r := range node.WrittenSet(rtype).Records() {
				addr, _ := netip.AddrFromSlice(r.Data)
				if slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(addr) }) && !yield(addr, r) {
					return
				}
			}
		}
	}
}

func nameOf(addr netip.Addr) dnsname.Name { return Name(netip.PrefixFrom(addr, addr.BitLen())) }

func (f Feed) pointers(node zone.Node) iter.Seq2[netip.Addr, record.Record] {
	return func(yield func(netip.Addr, record.Record) bool) {
		for addr, r := range addresses(node, f.Networks) {
			if r.Owner.IsWildcard() || f.Zone.Standing(node) != zone.Found || !f.Serves(r.Owner) ||
				!yield(addr, record.Record{Owner: nameOf(addr), Data: r.Owner, TTL: r.TTL, Type: dns.TypePTR, Class: r.Class}) {
				return
			}
		}
	}
}
