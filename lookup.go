package authority

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// maxAliases bounds a chain of CNAME and DNAME records.
const maxAliases = 16

// search is one run of the algorithm of RFC 1034 4.3.2, in one class. Its steps
// that may meet an alias return the name to go on with, or nil when done.
type search struct {
	*reply
	db *zonedb.DB
	// Question is the query's, with the name that the aliases have led to.
	wire.Question
	zone *zone.Zone
	// isDerived is set if that is from the option "reverse".
	isDerived           bool
	aliases, extraHosts int
}

// lookup fills an empty reply. It reports false if the database has nothing to say.
func lookup(c *zonedb.DB, q wire.Question, r *reply) bool {
	if q.Class == dns.ClassANY {
		return lookupAllClasses(c, q, r)
	}
	s := search{reply: r, db: c, Question: q}
	var inAZone bool
	r.source, inAZone = c.Answerer(q)
	switch {
	case r.source == nil:
		return !inAZone && s.referToHints()
	case r.source.Zone == nil:
		r.rcode = dns.RcodeServerFailure
		return true
	}
	r.authoritative, r.inquirer.Origin = true, r.source.Origin
	s.run(r.source)
	s.addHostAddresses()
	return true
}

// lookupAllClasses can vouch for nothing, as there may be classes that we do not hold (RFC 1034 3.7.1).
func lookupAllClasses(c *zonedb.DB, q wire.Question, r *reply) (known bool) {
	for _, q.Class = range c.Classes() {
		known = lookup(c, q, r) || known
	}
	if len(r.sections[wire.Answer]) > 0 {
		r.sections[wire.Authority] = slices.DeleteFunc(r.sections[wire.Authority], func(set record.Set) bool { return set.Type == dns.TypeSOA })
	}
	if r.rcode != dns.RcodeServerFailure || !r.empty() {
		r.rcode = dns.RcodeSuccess
	}
	r.authoritative, r.unfinished = false, nil
	return known
}

func (s *search) run(e *zonedb.Entry) {
	for ; e != nil; e = s.zoneOfTarget() {
		s.zone, s.isDerived = e.Zone, e.Apex != nil
		if s.Name = s.matchName(); s.Name == nil {
			return
		}
	}
}

// zoneOfTarget is step 2 for the target of an alias. The search goes on only
// in a zone that would answer if the client asked for that name itself.
func (s *search) zoneOfTarget() *zonedb.Entry {
	e, inAZone := s.db.Answerer(s.Question)
	if e != nil && e.Zone != nil && s.arrives(s.Question) {
		return e
	}
	s.unfinished, s.diverted = s.Name, inAZone
	return nil
}

// matchName is step 3.
func (s *search) matchName() dnsname.Name {
	node, outcome := s.zone.Descend(s.Name)
	switch {
	case outcome == zone.Missing:
		return s.nameNotFound(node)
	case outcome == zone.Redirected:
		return s.followDNAME(node)
	case outcome == zone.Delegated && (s.Type != dns.TypeDS || len(node.Name()) != len(s.Name)):
		s.refer(node, node.Name())
		return nil
	case s.isDerived && s.withholdPointers(node):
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
			s.add(wire.Answer, node, set)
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
	s.deny()
	s.proveNoData(node, !owner.Equal(node.Name()))
	return nil
}

// nameNotFound is step 3c, with the wildcards of RFC 4592 or RFC 882.
func (s *search) nameNotFound(encloser zone.Node) dnsname.Name {
	wildcard := s.zone.Wildcard(s.Name, encloser)
	switch {
	case !wildcard.Exists() && !s.db.MayDeny(s.Name):
		s.rcode, s.authoritative = dns.RcodeServerFailure, false
		return nil
	case !wildcard.Exists():
		s.rcode = dns.RcodeNameError // after aliases too (RFC 6604)
		s.deny()
		s.proveNoName(encloser)
		return nil
	case wildcard.IsCut() && s.Type != dns.TypeDS:
		s.refer(wildcard, s.Name)
		return nil
	}
	s.wildcard = wildcard.Name()
	next := s.nameFound(wildcard, s.Name)
	s.proveWildcardApplies(encloser)
	return next
}

func (s *search) followCNAME(node zone.Node, alias record.Set) dnsname.Name {
	if !s.mayFollow() {
		return nil
	}
	s.add(wire.Answer, node, alias)
	return alias.First().Target()
}

// followDNAME is RFC 6672 3.2.
func (s *search) followDNAME(node zone.Node) dnsname.Name {
	if !s.mayFollow() {
		return nil
	}
	dname := node.Set(dns.TypeDNAME)
	s.add(wire.Answer, node, dname)
	var buf [dnsname.MaxLen]byte
	target := s.Name.Rebase(buf[:0], dname.Owner, dname.First().Target())
	if target == nil {
		s.rcode = dns.RcodeYXDomain
		return nil
	}
	alias := record.Set{Owner: s.Name, Type: dns.TypeCNAME, Class: dname.Class, TTL: dname.TTL, Packed: s.keep(target)}
	s.add(wire.Answer, zone.Node{}, alias)
	if record.Matches(s.Type, dns.TypeCNAME) {
		return nil
	}
	return alias.First().Target()
}

// mayFollow ends a chain that is too long or has come back to one of its names.
func (s *search) mayFollow() bool {
	s.aliases++
	return s.aliases <= maxAliases && !s.holds(wire.Answer, wire.Question{Name: s.Name, Type: dns.TypeCNAME, Class: s.Class})
}

// refer is step 3b. AA speaks of the first name in the answer, so it stays after an alias.
func (s *search) refer(cut zone.Node, owner dnsname.Name) {
	s.authoritative = s.authoritative && s.aliases > 0
	s.unfinished, s.referred = s.Name, true
	servers := cut.Set(dns.TypeNS)
	servers.Owner = owner
	s.add(wire.Authority, cut, servers)
	s.proveDelegation(cut)
	s.addGlue(servers)
}

// referToHints is step 4: the closest name servers that we know of.
func (s *search) referToHints() bool {
	if s.zone = s.db.HintsOf(s.Class); s.zone == nil {
		return false
	}
	node := s.zone.ClosestServers(s.Name)
	if node.Exists() {
		s.refer(node, node.Name())
	}
	return node.Exists()
}

// deny adds the SOA, with the TTL for which the denial may be kept (RFC 2308 3).
func (s *search) deny() {
	soa := s.zone.SOA()
	soa.TTL = min(soa.TTL, soa.First().SOA().Minimum)
	s.add(wire.Authority, s.zone.Apex(), soa)
}

// add puts a set of node's in a section, unless a chain of aliases has put it there before.
func (s *search) add(section wire.Section, node zone.Node, set record.Set) {
	if s.aliases > 0 && set.Type != dns.TypeRRSIG && s.holds(section, questionFor(set)) {
		return
	}
	s.sections[section] = append(s.sections[section], set)
	// An answer to type * has the node's signatures among its sets.
	if section != wire.Answer || s.Type != dns.TypeANY || !set.Owner.Equal(s.Name) {
		s.sign(section, node, set)
	}
}
