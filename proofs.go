package authority

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// The steps here add what RFC 4035 3.1 and RFC 5155 7.2 ask for. Each does
// nothing unless the query has DO set and the zone is signed.

func (s *search) proves() bool { return s.dnssec && s.zone.DenialType() != 0 }

// sign adds the signatures of a set that has just been added from node.
func (s *search) sign(section wire.Section, node zone.Node, set record.Set) {
	if !s.dnssec {
		return
	}
	if signatures := node.Signatures(set.Type); !signatures.Empty() {
		signatures.Owner, signatures.TTL = set.Owner, set.TTL
		s.sections[section] = append(s.sections[section], signatures)
	}
}

// proveNoData shows which types a node has. For a wildcard, it is what an answer from it lacks.
func (s *search) proveNoData(node zone.Node, isWildcard bool) {
	if !s.proves() {
		return
	}
	if isWildcard && s.zone.DenialType() == dns.TypeNSEC3 {
		s.addLink(node.Name().Parent())
	}
	s.proveEncloser(node.Name())
}

// proveNoName shows that neither the name nor a wildcard for it exists.
func (s *search) proveNoName(encloser zone.Node) {
	if !s.proves() {
		return
	}
	closest := encloser.Name()
	if s.zone.DenialType() == dns.TypeNSEC3 {
		closest = s.proveEncloserFrom(closest, s.Name)
	} else {
		s.addLink(s.Name)
	}
	var buf [dnsname.MaxLen]byte
	s.addLink(append(append(buf[:0], 1, '*'), closest...))
}

// proveWildcardApplies shows that no closer name exists.
func (s *search) proveWildcardApplies(encloser zone.Node) {
	if s.proves() {
		s.addLink(nextCloser(encloser.Name(), s.Name))
	}
}

// proveDelegation gives the DS set of a cut, or shows that there is none.
func (s *search) proveDelegation(cut zone.Node) {
	if !s.proves() {
		return
	}
	if ds := cut.Set(dns.TypeDS); !ds.Empty() {
		s.add(wire.Authority, cut, ds)
	} else {
		s.proveEncloser(cut.Name())
	}
}

// proveEncloser adds the link of a name that exists. Opt-out may have left it
// without one, and the closest provable encloser then stands in.
func (s *search) proveEncloser(name dnsname.Name) {
	if _, matches := s.zone.Link(name); matches || s.zone.DenialType() == dns.TypeNSEC {
		s.addLink(name)
	} else {
		s.proveEncloserFrom(name, name)
	}
}

// proveEncloserFrom is RFC 5155 7.2.1 for name, from an ancestor upwards. It returns the encloser that it proved.
func (s *search) proveEncloserFrom(closest, name dnsname.Name) dnsname.Name {
	for len(closest) > len(s.zone.Origin()) {
		if _, matches := s.zone.Link(closest); matches {
			break
		}
		closest = closest.Parent()
	}
	s.addLink(closest)
	s.addLink(nextCloser(closest, name))
	return closest
}

func nextCloser(encloser, name dnsname.Name) dnsname.Name { return name.Suffix(encloser.Labels() + 1) }

// addLink adds the NSEC or NSEC3 record that matches or covers name, once.
func (s *search) addLink(name dnsname.Name) {
	node, _ := s.zone.Link(name)
	if link := node.Set(s.zone.DenialType()); !s.holds(wire.Authority, questionFor(link)) {
		s.add(wire.Authority, node, link)
	}
}
