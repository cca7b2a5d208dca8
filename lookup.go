package authority

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// search is one run of the algorithm of RFC 1034 4.3.2, in one class. Its steps
// that may meet an alias return the name to go on with, or nil when done.
type search struct {
	answer.Search
	// isDerived is set if the zone is from the option "reverse".
	isDerived bool
}

// lookup fills an empty reply. It reports false if the database has nothing to say.
func lookup(db *zonedb.DB, q wire.Question, r *answer.Reply) bool {
	if q.Class == dns.ClassANY {
		return lookupAllClasses(db, q, r)
	}
	s := search{Search: answer.Search{Reply: r, DB: db, Question: q}}
	var inAZone bool
	r.Source, inAZone = db.Answerer(q)
	switch {
	case r.Source == nil:
		return !inAZone && s.referToHints()
	case r.Source.Zone == nil:
		r.Rcode = dns.RcodeServerFailure
		return true
	}
	r.Authoritative, r.Inquirer.Origin = true, r.Source.Origin
	s.run(r.Source)
	s.AddHostAddresses()
	return true
}

// lookupAllClasses can vouch for nothing, as there may be classes that we do not hold (RFC 1034 3.7.1).
func lookupAllClasses(db *zonedb.DB, q wire.Question, r *answer.Reply) (known bool) {
	for _, q.Class = range db.Classes() {
		known = lookup(db, q, r) || known
	}
	if len(r.Sections[wire.Answer]) > 0 {
		isSOA := func(set record.Set) bool { return set.Type == dns.TypeSOA }
		r.Sections[wire.Authority] = slices.DeleteFunc(r.Sections[wire.Authority], isSOA)
	}
	if r.Rcode != dns.RcodeServerFailure || !r.IsEmpty() {
		r.Rcode = dns.RcodeSuccess
	}
	r.Authoritative, r.Unfinished = false, nil
	return known
}

func (s *search) run(e *zonedb.Entry) {
	for ; e != nil; e = s.zoneOfTarget() {
		s.Zone, s.isDerived = e.Zone, e.Apex != nil
		if s.Name = s.matchName(); s.Name == nil {
			return
		}
	}
}

// zoneOfTarget is step 2 for the target of an alias. The search goes on only
// in a zone that would answer if the client asked for that name itself.
func (s *search) zoneOfTarget() *zonedb.Entry {
	e, inAZone := s.DB.Answerer(s.Question)
	if e != nil && e.Zone != nil && s.Arrives(s.Question) {
		return e
	}
	s.Unfinished, s.Diverted = s.Name, inAZone
	return nil
}

// matchName is step 3.
func (s *search) matchName() dnsname.Name {
	node, outcome := s.Zone.Descend(s.Name)
	switch {
	case outcome == zone.Missing:
		return s.nameNotFound(node)
	case outcome == zone.Redirected:
		return s.followDNAME(node)
	case outcome == zone.Delegated && (s.Type != dns.TypeDS || len(node.Name()) != len(s.Name)):
		s.refer(node, node.Name())
		return nil
	case s.isDerived && s.WithholdPointers(node):
		return nil
	}
	return s.nameFound(node, node.Name())
}

// nameFound is step 3a. The owner is not the node's name if the node is a wildcard.
func (s *search) nameFound(node zone.Node, owner dnsname.Name) dnsname.Name {
	found := false
	for set := range node.Sets() {
		if record.Matches(s.Type, set.Type) {
			found, set.Owner = true, owner
			s.Add(wire.Answer, node, set)
		}
	}
	if found {
		return nil
	}
	// Looking for the alias last gives RFC 882's rule too, where it may stand beside other data.
	if alias := node.Set(dns.TypeCNAME); !alias.Empty() {
		alias.Owner = owner
		return s.followCNAME(node, alias)
	}
	// A denial would be cached, and tell mail and browsers that the name is no host.
	if record.IsAddress(s.Type) && node.HasALIAS() && !node.HasAddress() {
		s.Rcode, s.Authoritative, s.AwaitsALIAS = dns.RcodeServerFailure, false, true
		return nil
	}
	s.deny()
	s.ProveNoData(node, !owner.Equal(node.Name()))
	return nil
}

// nameNotFound is step 3c, with the wildcards of RFC 4592 or RFC 882.
func (s *search) nameNotFound(encloser zone.Node) dnsname.Name {
	wildcard := s.Zone.Wildcard(s.Name, encloser)
	switch {
	case !wildcard.Exists() && !s.DB.MayDeny(s.Name):
		s.Rcode, s.Authoritative = dns.RcodeServerFailure, false
		return nil
	case !wildcard.Exists():
		s.Rcode = dns.RcodeNameError // after aliases too (RFC 6604)
		s.deny()
		s.ProveNoName(encloser)
		return nil
	case wildcard.IsCut() && s.Type != dns.TypeDS:
		s.refer(wildcard, s.Name)
		return nil
	}
	s.Wildcard = wildcard.Name()
	next := s.nameFound(wildcard, s.Name)
	s.ProveWildcardApplies(encloser)
	return next
}

func (s *search) followCNAME(node zone.Node, alias record.Set) dnsname.Name {
	if !s.mayFollow() {
		return nil
	}
	s.Add(wire.Answer, node, alias)
	return alias.First().Target()
}

// followDNAME is RFC 6672 3.2.
func (s *search) followDNAME(node zone.Node) dnsname.Name {
	if !s.mayFollow() {
		return nil
	}
	dname := node.Set(dns.TypeDNAME)
	s.Add(wire.Answer, node, dname)
	var buf [dnsname.MaxLen]byte
	target := s.Name.Rebase(buf[:0], dname.Owner, dname.First().Target())
	if target == nil {
		s.Rcode = dns.RcodeYXDomain
		return nil
	}
	alias := record.Set{Owner: s.Name, Type: dns.TypeCNAME, Class: dname.Class, TTL: dname.TTL, Packed: s.Keep(target)}
	s.Add(wire.Answer, zone.Node{}, alias)
	if record.Matches(s.Type, dns.TypeCNAME) {
		return nil
	}
	return alias.First().Target()
}

// mayFollow ends a chain that is too long or has come back to one of its names.
func (s *search) mayFollow() bool {
	s.Aliases++
	alias := wire.Question{Name: s.Name, Type: dns.TypeCNAME, Class: s.Class}
	return s.Aliases <= zone.MaxAliases && !s.Holds(wire.Answer, alias)
}

// refer is step 3b. AA speaks of the first name in the answer, so it stays after an alias.
func (s *search) refer(cut zone.Node, owner dnsname.Name) {
	s.Authoritative = s.Authoritative && s.Aliases > 0
	s.Unfinished, s.Referred = s.Name, true
	servers := cut.Set(dns.TypeNS)
	servers.Owner = owner
	s.Add(wire.Authority, cut, servers)
	s.ProveDelegation(cut)
	s.AddGlue(servers)
}

// referToHints is step 4: the closest name servers that we know of.
func (s *search) referToHints() bool {
	if s.Zone = s.DB.HintsOf(s.Class); s.Zone == nil {
		return false
	}
	node := s.Zone.ClosestServers(s.Name)
	if node.Exists() {
		s.refer(node, node.Name())
	}
	return node.Exists()
}

// deny adds the SOA, with the TTL for which the denial may be kept (RFC 2308 3).
func (s *search) deny() {
	soa := s.Zone.SOA()
	soa.TTL = min(soa.TTL, soa.First().SOA().Minimum)
	s.Add(wire.Authority, s.Zone.Apex(), soa)
}
