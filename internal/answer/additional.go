package answer

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// maxExtraHosts bounds the work for addresses that a reply can do without.
const maxExtraHosts = 100

var addressTypes = [...]uint16{dns.TypeA, dns.TypeAAAA}

// AddHostAddresses is step 6 of RFC 1034 4.3.2, for the hosts that the answer names.
func (s *Search) AddHostAddresses() {
	for _, set := range s.Sections[wire.Answer] {
		switch {
		case set.Class != s.Class:
		case set.Type == dns.TypeSVCB || set.Type == dns.TypeHTTPS:
			s.addServices(set)
		case record.NamesHost(set.Type):
			for r := range set.Records() {
				if !s.mayAddHost() {
					return
				}
				s.addAddresses(r.Target(), set.Type == dns.TypeNS)
			}
		}
	}
}

func (s *Search) mayAddHost() bool {
	s.extraHosts++
	return s.extraHosts <= maxExtraHosts
}

// addServices is RFC 9460 4.1: the targets' addresses and, for AliasMode, their own bindings.
func (s *Search) addServices(bindings record.Set) {
	for next := len(s.Sections[wire.Additional]); ; next++ {
		if bindings.Type == dns.TypeSVCB || bindings.Type == dns.TypeHTTPS {
			s.addTargetsOf(bindings)
		}
		if next == len(s.Sections[wire.Additional]) {
			return
		}
		bindings = s.Sections[wire.Additional][next]
	}
}

func (s *Search) addTargetsOf(bindings record.Set) {
	for r := range bindings.Records() {
		target := r.Target()
		if target == nil || !s.mayAddHost() {
			return
		}
		switch isAlias := r.Data[0]|r.Data[1] == 0; {
		case isAlias && target.IsRoot(): // there is no such service
			continue
		case isAlias:
			s.addExtra(target, r.Type)
		case target.IsRoot():
			target = r.Owner
		}
		s.addExtra(target, addressTypes[:]...)
	}
}

// AddGlue puts first the servers that cannot be found without their glue. If
// these do not fit, the reply is truncated (RFC 9471).
func (s *Search) AddGlue(servers record.Set) {
	for r := range servers.Records() {
		if host := r.Target(); host.Within(servers.Owner) {
			// This glue is a part of the delegation, whoever else may speak for the name.
			if !s.addExtra(host, addressTypes[:]...) {
				s.addGlueOf(host, true)
			}
			s.vitalGlue = len(s.Sections[wire.Additional])
		}
	}
	for r := range servers.Records() {
		if !r.Target().Within(servers.Owner) {
			s.addAddresses(r.Target(), true)
		}
	}
}

// addAddresses prefers what we are an authority for. Glue serves for name servers alone.
func (s *Search) addAddresses(host dnsname.Name, isNameServer bool) {
	if !s.addExtra(host, addressTypes[:]...) && isNameServer {
		s.addGlueOf(host, s.Source == nil) // the hints are for all to see
	}
}

func (s *Search) addGlueOf(host dnsname.Name, isPublic bool) {
	node := s.Zone.Find(host)
	for _, rtype := range addressTypes {
		if set := node.Set(rtype); !set.Empty() && (isPublic || s.Arrives(QuestionFor(set))) {
			s.addOnce(node, set)
		}
	}
}

// addExtra adds what the client would get, from this server block, for a name in our zones.
func (s *Search) addExtra(name dnsname.Name, rtypes ...uint16) (found bool) {
	q := wire.Question{Name: name, Type: rtypes[0], Class: s.Class}
	e, inAZone := s.DB.Answerer(q)
	if !inAZone {
		return false
	}
	node := s.nodeFor(e, name)
	for _, q.Type = range rtypes {
		set := node.Set(q.Type)
		if set.Empty() && !s.Inquirer.MayDivert() {
			continue
		}
		switch place, reply := s.Inquirer.Locate(q); {
		case place == listener.Here && !set.Empty():
			if found = true; !set.Owner.Equal(name) {
				set.Owner = name
			}
			s.addOnce(node, set)
		case reply != nil:
			found = s.addFromPlugin(q, reply) || found
		}
	}
	return found
}

// nodeFor takes a wildcard only where it would need no proof.
func (s *Search) nodeFor(e *zonedb.Entry, name dnsname.Name) zone.Node {
	if e == nil || e.Zone == nil {
		return zone.Node{}
	}
	switch node, outcome := e.Zone.Descend(name); {
	case outcome == zone.Found:
		return node
	case outcome == zone.Missing && (!s.DNSSEC || e.Zone.DenialType() == 0):
		if wildcard := e.Zone.Wildcard(name, node); !wildcard.IsCut() {
			return wildcard
		}
	}
	return zone.Node{}
}

func (s *Search) addFromPlugin(q wire.Question, reply *dns.Msg) (found bool) {
	for _, set := range record.SetsOf(reply.Answer) {
		if QuestionFor(set).Equal(q) {
			found = true
			s.addOnce(zone.Node{}, set)
		}
	}
	return found
}

func (s *Search) addOnce(node zone.Node, set record.Set) {
	if q := QuestionFor(set); !s.Holds(wire.Answer, q) && !s.Holds(wire.Additional, q) {
		s.Add(wire.Additional, node, set)
	}
}
