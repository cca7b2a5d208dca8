package reverse

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Hosts has the addresses whose PTR records may have changed, each with the names that had it or have it now.
type Hosts map[netip.Addr][]dnsname.Name

// Add notes the addresses of the names that a step of a feed is about, unless a name has them as before.
func (h Hosts) Add(step zone.Step, networks []netip.Prefix) {
	for _, z := range [...]*zone.Zone{step.From, step.To} {
		if z == nil {
			continue
		}
		for node := range step.Nodes(z) {
			if keepsAddresses(step, node.Name()) {
				continue
			}
			for addr := range addresses(node, networks) {
				h[addr] = append(h[addr], node.Name())
			}
		}
	}
}

func keepsAddresses(step zone.Step, name dnsname.Name) bool {
	if step.From == nil || step.To == nil {
		return false
	}
	from, to := step.From.Find(name), step.To.Find(name)
	if !from.Exists() || !to.Exists() || !bytes.Equal(from.Name(), to.Name()) {
		return false
	}
	for _, rtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
		if a, b := from.WrittenSet(rtype), to.WrittenSet(rtype); a.TTL != b.TTL || !bytes.Equal(a.Packed, b.Packed) {
			return false
		}
	}
	return step.From.Standing(from) == step.To.Standing(to)
}

// Update returns the step from z to what Build would make. feedOf gives the
// feed that answers for a name, or the zero Feed. Each set is made anew, as its TTL is the lowest of all its hosts'.
func (a *Apex) Update(z *zone.Zone, head []record.Record, hosts Hosts, feedOf func(dnsname.Name) Feed) (zone.Step, error) {
	removed, added := slices.Collect(z.Apex().Records()), head
	for addr, changed := range hosts {
		if !a.prefix.Contains(addr) {
			continue
		}
		var names []dnsname.Name
		for r := range z.Find(nameOf(addr)).Records() {
			removed, names = append(removed, r), append(names, r.Target())
		}
		for _, name := range append(names, changed...) {
			feed := feedOf(name)
			if feed.Zone == nil {
				continue
			}
			for held, pointer := range feed.pointers(feed.Zone.Find(name)) {
				if held == addr {
					added = append(added, pointer)
				}
			}
		}
	}
	return z.Apply(removed, added)
}
