package compare

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// reply is what a message says, without the parts that a server is free to choose.
type reply struct {
	rcode           int
	isAuthoritative bool
	// aliases is the chain from the question's name, and data is the rest of the answer.
	aliases []alias
	data    []record.Set
	// referral has the NS records and the glue that lies below the cut (RFC 9471).
	referral []record.Set
	isDenial bool
}

// alias is a CNAME, with the DNAME that it was made from, if any.
type alias struct{ cname, dname record.Set }

func (a alias) target() dnsname.Name { return a.cname.First().Target() }

func readReply(q wire.Question, m *dns.Msg) reply {
	r := reply{rcode: m.Rcode, isAuthoritative: m.Authoritative}
	r.data = slices.DeleteFunc(record.SetsOf(m.Answer), isProof)
	r.takeAliases(q)
	authority := record.SetsOf(m.Ns)
	hasSOA := slices.ContainsFunc(authority, func(set record.Set) bool { return set.Type == dns.TypeSOA })
	r.isDenial = m.Rcode == dns.RcodeNameError || hasSOA && len(r.data) == 0
	if len(m.Answer) == 0 && !r.isDenial && !m.Authoritative {
		r.referral = referralIn(find(authority, dns.TypeNS, q.Name.Within), record.SetsOf(m.Extra))
	}
	return r
}

// find returns the first set of a type whose owner is wanted, or an empty one.
func find(sets []record.Set, rtype uint16, isWanted func(owner dnsname.Name) bool) record.Set {
	for _, set := range sets {
		if set.Type == rtype && isWanted(set.Owner) {
			return set
		}
	}
	return record.Set{}
}

// takeAliases moves the chain out of the data.
func (r *reply) takeAliases(q wire.Question) {
	answer := slices.Clone(r.data)
	for name := q.Name; ; {
		isAbove := func(owner dnsname.Name) bool { return name.Within(owner) && !name.Equal(owner) }
		next := alias{cname: find(r.data, dns.TypeCNAME, name.Equal), dname: find(answer, dns.TypeDNAME, isAbove)}
		if next.cname.Empty() || next.target() == nil {
			return
		}
		r.data = slices.DeleteFunc(r.data, func(set record.Set) bool {
			return set.IsOneWith(next.cname) || !next.dname.Empty() && set.IsOneWith(next.dname)
		})
		if !next.dname.Empty() {
			next.cname.TTL = next.dname.TTL // older servers give it zero (RFC 6672 3.1)
		}
		r.aliases = append(r.aliases, next)
		name = next.target()
	}
}

func referralIn(servers record.Set, additional []record.Set) []record.Set {
	if servers.Empty() {
		return nil
	}
	referral := []record.Set{servers}
	for server := range servers.Records() {
		if host := server.Target(); host != nil && host.Within(servers.Owner) {
			referral = append(referral, find(additional, dns.TypeA, host.Equal), find(additional, dns.TypeAAAA, host.Equal))
		}
	}
	return referral
}

// hasFailed holds for a code that says nothing of the name.
func (r reply) hasFailed() bool {
	return r.rcode != dns.RcodeSuccess && r.rcode != dns.RcodeNameError && r.rcode != dns.RcodeYXDomain
}

// stopsAtAlias reports whether the reply leaves its last target to the client.
func (r reply) stopsAtAlias() bool {
	return r.rcode == dns.RcodeSuccess && len(r.aliases) > 0 && len(r.data) == 0 && !r.isDenial
}

// loops reports whether the chain comes back to one of its names, or to a DNAME.
func (r reply) loops() bool {
	for i, a := range r.aliases {
		if a.target().Equal(a.cname.Owner) {
			return true
		}
		for _, earlier := range r.aliases[:i] {
			if a.target().Equal(earlier.cname.Owner) || !a.dname.Empty() && a.dname.Owner.Equal(earlier.dname.Owner) {
				return true
			}
		}
	}
	return false
}

// upTo returns the reply of a server that stops after so many aliases.
func (r reply) upTo(aliases int) reply {
	return reply{isAuthoritative: r.isAuthoritative, aliases: r.aliases[:aliases]}
}

func (r reply) records() (records []record.Record) {
	sets := slices.Concat(r.data, r.referral)
	for _, a := range r.aliases {
		sets = append(sets, a.dname, a.cname)
	}
	for _, set := range sets {
		records = slices.AppendSeq(records, set.Records())
	}
	return records
}

// Status gives a message's code and AA flag. The message is nil if none came.
func Status(m *dns.Msg) string {
	if m == nil {
		return "no reply"
	}
	status := cmp.Or(dns.RcodeToString[m.Rcode], fmt.Sprint("RCODE", m.Rcode))
	if m.Authoritative {
		status += " aa"
	}
	return status
}

// Serves reports whether the reply to a question for a zone's SOA is that of an authority for the zone.
func Serves(origin dnsname.Name, m *dns.Msg) bool {
	soa := find(record.SetsOf(m.Answer), dns.TypeSOA, origin.Equal)
	return m.Rcode == dns.RcodeSuccess && m.Authoritative && !soa.Empty()
}
