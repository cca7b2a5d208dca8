package audit

import (
	"net/netip"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file holds addresses and PTR records against each other.

var aPointersHost = &need{qtype: dns.TypeA, forbidsAlias: "RFC 2181 10.2"}

// checkPointer asks little of a PTR record that is not an address's, such as those of service discovery.
// One beside an A record names a subnet, and that is its mask (RFC 1101 4.4).
func (a *auditor) checkPointer(e *zonedb.Entry, node zone.Node, r record.Record) {
	address, isAddress := reverse.AddressAt(r.Owner)
	if !isAddress || node.HasAddress() || r.Class != dns.ClassINET {
		a.checkTarget(e, r, r.Target(), aDomain)
		return
	}
	host, isSound := a.checkTarget(e, r, r.Target(), aPointersHost)
	isUnknown := host.Node.HasALIAS() && !host.Node.HasAddress() // as in a file
	if isSound && !isUnknown && !hasAddress(host.Node, address) {
		a.report(StalePTR, e, r, r.Target(), r.Target().String()+" does not have the address "+address.String())
	}
}

func hasAddress(node zone.Node, address netip.Addr) bool {
	for r := range node.Set(record.AddressType(address)).Records() {
		if held, _ := netip.AddrFromSlice(r.Data); held == address {
			return true
		}
	}
	return false
}

// checkAddress takes any PTR record, as of several names with one address only one may have it.
func (a *auditor) checkAddress(e *zonedb.Entry, r record.Record) {
	if a.level < Note || !a.hasReverseZones || r.Class != dns.ClassINET || r.Owner.IsWildcard() {
		return
	}
	address, _ := netip.AddrFromSlice(r.Data)
	a.reverseName = reverse.AppendName(a.reverseName[:0], netip.PrefixFrom(address, address.BitLen()))
	to := a.resolve(wire.Question{Name: a.reverseName, Type: dns.TypePTR, Class: r.Class})
	lacksPointer := to.Ending == zonedb.Missing || to.Ending == zonedb.Found && to.Node.Set(dns.TypePTR).Empty()
	if lacksPointer && (to.aliases > 0 || reverse.IsName(to.Zone.Origin)) {
		a.report(NoPTR, e, r, nil, "the address has no PTR record")
	}
}
