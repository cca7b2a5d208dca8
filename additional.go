package authority

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// maxExtraHosts bounds the work for addresses that a reply can do without.
const maxExtraHosts = 100

// addHostAddresses is step 6 of RFC 1034 4.3.2, for the hosts that the answer names.
func (s *search) addHostAddresses() {
	hosts := 0
	for _, set := range s.sections[wire.Answer] {
		if !record.NamesHost(set.Type) || set.Class != s.Class {
			continue
		}
		for r := range set.Records() {
			if hosts++; hosts > maxExtraHosts {
				return
			}
			s.addAddresses(r.Target(), set.Type == dns.TypeNS)
		}
	}
}

// addGlue puts first the servers that cannot be found without their glue. If
// these do not fit, the reply is truncated (RFC 9471).
func (s *search) addGlue(servers record.Set) {
	for r := range servers.Records() {
		if r.Target().Within(servers.Owner) {
			s.addAddresses(r.Target(), true)
			s.vitalGlue = len(s.sections[wire.Additional])
		}
	}
	for r := range servers.Records() {
		if !r.Target().Within(servers.Owner) {
			s.addAddresses(r.Target(), true)
		}
	}
}

// addAddresses prefers what we are an authority for. Glue serves for name servers alone.
func (s *search) addAddresses(host dnsname.Name, isNameServer bool) {
	if e := s.catalog.enclosing(host, s.Class); e != nil && e.zone != nil {
		if node, outcome := e.zone.Descend(host); outcome == zone.Found && s.addAddressesOf(node) {
			return
		}
	}
	if isNameServer {
		s.addAddressesOf(s.zone.Find(host))
	}
}

func (s *search) addAddressesOf(node zone.Node) (found bool) {
	for _, rtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
		set := node.Set(rtype)
		if set.Empty() {
			continue
		}
		found = true
		if q := questionFor(set); !s.holds(wire.Answer, q) && !s.holds(wire.Additional, q) {
			s.add(wire.Additional, node, set)
		}
	}
	return found
}
