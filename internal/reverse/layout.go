package reverse

import (
	"net/netip"
	"slices"

	"github.com/authority/authority/internal/dnsname"
)

// Apex is a reverse zone that a network needs.
type Apex struct {
	prefix netip.Prefix
	Name   dnsname.Name
	// only holds the keys of the addresses' names if the networks cover just a part of the zone.
	only map[string]bool
}

// Whole reports whether the networks cover all of the zone.
func (a *Apex) Whole() bool { return a.only == nil }

// Covers reports whether a name within the zone is ours to answer or deny.
func (a *Apex) Covers(name dnsname.Name) bool {
	if a.Whole() || len(name) == len(a.Name) {
		return true
	}
	var buf [dnsname.MaxLen]byte
	return a.only[string(dnsname.AppendLower(buf[:0], name.Suffix(a.Name.Labels()+1)))]
}

// Layout is the reverse zones of some networks. A network is split at the next label's boundary, unless that would make
// a zone of each address: then it is a part of the zone above.
type Layout struct {
	byPrefix map[netip.Prefix]*Apex
	// sorted has them by their first address.
	sorted []*Apex
}

// NewLayout takes networks that are masked.
func NewLayout(networks []netip.Prefix) *Layout {
	isNetwork := map[netip.Prefix]bool{}
	for _, network := range networks {
		isNetwork[network] = true
	}
	l := &Layout{byPrefix: map[netip.Prefix]*Apex{}}
	for _, network := range networks {
		for _, part := range Split(network) {
			prefix := zoneOf(part)
			apex := l.byPrefix[prefix]
			if apex == nil {
				apex = &Apex{prefix: prefix, Name: Name(prefix)}
				if part.IsSingleIP() && !slices.ContainsFunc(around(prefix), func(p netip.Prefix) bool { return isNetwork[p] }) {
					apex.only = map[string]bool{}
				}
				l.byPrefix[prefix], l.sorted = apex, append(l.sorted, apex)
			}
			if apex.only != nil {
				apex.only[Name(part).Key()] = true
			}
		}
	}
	slices.SortFunc(l.sorted, func(a, b *Apex) int { return a.prefix.Compare(b.prefix) })
	return l
}

// zoneOf returns the prefix of the zone that a part of a network lies in.
func zoneOf(part netip.Prefix) netip.Prefix {
	if part.IsSingleIP() {
		return netip.PrefixFrom(part.Addr(), part.Bits()-labelBits(part.Addr())).Masked()
	}
	return part
}

// around returns a prefix, and all that contain it.
func around(p netip.Prefix) (all []netip.Prefix) {
	for bits := range p.Bits() + 1 {
		all = append(all, netip.PrefixFrom(p.Addr(), bits).Masked())
	}
	return all
}

// NeededBy returns the zones that some of the layout's networks call for. It may name one twice.
func (l *Layout) NeededBy(networks []netip.Prefix) (apexes []*Apex) {
	for _, network := range networks {
		for _, part := range Split(network) {
			apexes = append(apexes, l.byPrefix[zoneOf(part)])
		}
	}
	return apexes
}

// Overlapping returns the zones in which some networks have addresses.
func (l *Layout) Overlapping(networks []netip.Prefix) (apexes []*Apex) {
	for _, network := range networks {
		for _, prefix := range around(network) {
			if apex := l.byPrefix[prefix]; apex != nil {
				apexes = append(apexes, apex)
			}
		}
		next, _ := slices.BinarySearchFunc(l.sorted, network.Addr(), func(a *Apex, addr netip.Addr) int {
			return a.prefix.Addr().Compare(addr)
		})
		for ; next < len(l.sorted) && network.Contains(l.sorted[next].prefix.Addr()); next++ {
			apexes = append(apexes, l.sorted[next])
		}
	}
	slices.SortFunc(apexes, func(a, b *Apex) int { return a.prefix.Compare(b.prefix) })
	return slices.Compact(apexes)
}
