package answer

import (
	"context"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/nocache"
)

// A reply holds for the target of an alias what the client would get by asking
// for it. Where that is not ours to say, CoreDNS is asked in the client's name.

// Arrives reports whether the client's own query for q would come to the lookup.
func (r *Reply) Arrives(q wire.Question) bool {
	place, _ := r.Inquirer.Locate(q)
	return place == listener.Here
}

func (r *Reply) endsInAnAlias() bool { return r.Unfinished != nil && !r.Referred }

func (r *Reply) hasUpstream() bool { return r.Source != nil && r.Source.Policy.Upstream }

// needsChain reports whether an alias is to be finished by CoreDNS. A resolver,
// which sets no RD, does better to look for a name outside our zones itself.
func (r *Reply) needsChain(recursionDesired bool) bool {
	return r.endsInAnAlias() && (r.Diverted || (recursionDesired || r.hasUpstream()) && r.Inquirer.MayAnswer(r.Unfinished))
}

// FinishAlias adds CoreDNS's reply for the name at which the lookup stopped. If
// there is none to use, the alias alone lets the client go on.
func (r *Reply) FinishAlias(ctx context.Context, q wire.Question, recursionDesired bool) {
	if !r.endsInAnAlias() {
		return
	}
	if !r.Diverted && !r.hasUpstream() {
		nocache.Mark(ctx) // as the reply depends on RD
	}
	if !r.needsChain(recursionDesired) {
		return
	}
	q.Name = r.Unfinished
	switch rest := r.Inquirer.Ask(q); {
	case rest == nil:
	case rest.Rcode == dns.RcodeSuccess || rest.Rcode == dns.RcodeNameError || rest.Rcode == dns.RcodeYXDomain:
		r.merge(rest)
	case rest.Rcode == dns.RcodeServerFailure:
		// A stub would take the alias alone for proof that there is no data.
		if nocache.Mark(ctx); recursionDesired || r.hasUpstream() {
			r.merge(rest)
		}
	}
}

func (r *Reply) merge(rest *dns.Msg) {
	r.Rcode, r.Truncated = rest.Rcode, rest.Truncated
	sections := [...][]record.Set{record.SetsOf(rest.Answer), record.SetsOf(rest.Ns), record.SetsOf(rest.Extra)}
	isNS := func(set record.Set) bool { return set.Type == dns.TypeNS || set.Covered() == dns.TypeNS }
	servers := slices.Clone(sections[wire.Authority])
	switch refers := isReferral(rest, sections[wire.Authority]); {
	case refers && !r.Diverted: // to servers that are no concern of our zones
		sections[wire.Authority], sections[wire.Additional] = nil, nil
	case refers:
		r.vitalGlue = len(r.Sections[wire.Additional]) + len(sections[wire.Additional])
	default:
		sections[wire.Authority] = slices.DeleteFunc(sections[wire.Authority], isNS)
		sections[wire.Additional] = slices.DeleteFunc(sections[wire.Additional], func(set record.Set) bool {
			return namesHost(servers, set.Owner) && !namesHost(sections[wire.Answer], set.Owner)
		})
	}
	for i, sets := range sections {
		for _, set := range sets {
			if !slices.ContainsFunc(r.Sections[i], set.IsOneWith) {
				r.Sections[i] = append(r.Sections[i], set)
			}
		}
	}
}

func namesHost(sets []record.Set, host dnsname.Name) bool {
	for _, set := range sets {
		for r := range set.Records() {
			if record.NamesHost(r.Type) && host.Equal(r.Target()) {
				return true
			}
		}
	}
	return false
}

// isReferral tells one from a denial, and from an answer that names its zone's servers (RFC 2308 2.2).
func isReferral(m *dns.Msg, authority []record.Set) bool {
	has := func(rtype uint16) bool {
		return slices.ContainsFunc(authority, func(set record.Set) bool { return set.Type == rtype })
	}
	return m.Rcode == dns.RcodeSuccess && has(dns.TypeNS) && !has(dns.TypeSOA) && (len(m.Answer) == 0 || endsBelowServers(m))
}

// endsBelowServers reports whether m has aliases alone, and the last leads into the zone of its NS records.
func endsBelowServers(m *dns.Msg) bool {
	var target string
	for _, rr := range m.Answer {
		switch rr := rr.(type) {
		case *dns.CNAME:
			target = rr.Target
		case *dns.DNAME, *dns.RRSIG:
		default:
			return false
		}
	}
	return target != "" && slices.ContainsFunc(m.Ns, func(rr dns.RR) bool {
		return rr.Header().Rrtype == dns.TypeNS && dns.IsSubDomain(rr.Header().Name, target)
	})
}
