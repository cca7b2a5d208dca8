package answer

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// The steps here add what RFC 4035 3.1 and RFC 5155 7.2 ask for. Each does
// nothing unless the query has DO set and the zone is signed.

func (s *Search) proves() bool { return s.DNSSEC && s.Zone.DenialType() != 0 }

// sign adds the signatures of a set that has just been added from node.
func (s *Search) sign(section wire.Section, node zone.Node, set record.Set) {
	if !s.DNSSEC {
		return
	}
	if signatures := node.Signatures(set.Type); !signatures.Empty() {
		signatures.Owner, signatures.TTL = set.Owner, set.TTL
		s.Sections[section] = append(s.Sections[section], signatures)
	}
}

// ProveNoData shows which types a node has. For a wildcard, it is what an answer from it lacks.
func (s *Search) ProveNoData(node zone.Node, isWildcard bool) {
	if !s.proves() {
		return
	}
	if isWildcard && s.Zone.DenialType() == dns.TypeNSEC3 {
		s.addLink(node.Name().Parent())
	}
	s.proveEncloser(node.Name())
}

// ProveNoName shows that neither the name nor a wildcard for it exists.
func (s *Search) ProveNoName(encloser zone.Node) {
	if !s.proves() {
		return
	}
	closest := encloser.Name()
	if s.Zone.DenialType() == dns.TypeNSEC3 {
		closest = s.proveEncloserFrom(closest, s.Name)
	} else {
		s.addLink(s.Name)
	}
	var buf [dnsname.MaxLen]byte
	s.addLink(append(append(buf[:0], 1, '*'), closest...))
}

// ProveWildcardApplies shows that no closer name exists.
func (s *Search) ProveWildcardApplies(encloser zone.Node) {
	if s.proves() {
		s.addLink(nextCloser(encloser.Name(), s.Name))
	}
}

// ProveDelegation gives the DS set of a cut, or shows that there is none.
func (s *Search) ProveDelegation(cut zone.Node) {
	if !s.proves() {
		return
	}
	if ds := cut.Set(dns.TypeDS); !ds.Empty() {
		s.Add(wire.Authority, cut, ds)
	} else {
		s.proveEncloser(cut.Name())
	}
}

// proveEncloser adds the link of a name that exists. Opt-out may have left it
// without one, and the closest provable encloser then stands in.
func (s *Search) proveEncloser(name dnsname.Name) {
	if _, matches := s.Zone.Link(name); matches || s.Zone.DenialType() == dns.TypeNSEC {
		s.addLink(name)
	} else {
		s.proveEncloserFrom(name, name)
	}
}

// proveEncloserFrom is RFC 5155 7.2.1 for name, from an ancestor upwards. It returns the encloser that it proved.
func (s *Search) proveEncloserFrom(closest, name dnsname.Name) dnsname.Name {
	for len(closest) > len(s.Zone.Origin()) {
		if _, matches := s.Zone.Link(closest); matches {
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
func (s *Search) addLink(name dnsname.Name) {
	node, _ := s.Zone.Link(name)
	if link := node.Set(s.Zone.DenialType()); !s.Holds(wire.Authority, QuestionFor(link)) {
		s.Add(wire.Authority, node, link)
	}
}
