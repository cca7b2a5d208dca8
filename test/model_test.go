package test

import (
	"cmp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// model answers by scanning every record, with none of the server's code.
type model map[string][]dns.RR // by origin, in lower case like all its names

func labelsOf(name string) []string { return dns.SplitDomainName(name) }

func parentOf(name string) string { return dns.Fqdn(strings.Join(labelsOf(name)[1:], ".")) }

func wanted(qtype, rtype uint16) bool {
	return qtype == rtype || qtype == dns.TypeANY || qtype == dns.TypeMAILA && rtype == dns.TypeMD ||
		qtype == dns.TypeMAILB && (rtype == dns.TypeMB || rtype == dns.TypeMG)
}

func dataOf(rr dns.RR) string { return strings.TrimPrefix(rr.String(), rr.Header().String()) }

func (m model) originOf(name string) (best string) {
	for origin := range m {
		if dns.IsSubDomain(origin, name) && len(origin) > len(best) {
			best = origin
		}
	}
	return best
}

func (m model) at(origin, name string, qtype uint16) (found []dns.RR) {
	for _, rr := range m[origin] {
		if rr.Header().Name == name && wanted(qtype, rr.Header().Rrtype) {
			found = append(found, rr)
		}
	}
	return found
}

func (m model) exists(origin, name string) bool {
	return slices.ContainsFunc(m[origin], func(rr dns.RR) bool { return dns.IsSubDomain(name, rr.Header().Name) })
}

// obstacle returns the highest cut at or above name, or DNAME above it.
func (m model) obstacle(origin, name string) (highest []dns.RR) {
	for above := name; dns.IsSubDomain(origin, above); above = parentOf(above) {
		if ns := m.at(origin, above, dns.TypeNS); ns != nil && above != origin {
			highest = ns
		} else if dname := m.at(origin, above, dns.TypeDNAME); dname != nil && above != name {
			highest = dname
		}
	}
	return highest
}

// lookup leaves the additional section empty.
func (m model) lookup(name string, qtype uint16) *dns.Msg {
	reply := &dns.Msg{MsgHdr: dns.MsgHdr{Authoritative: true}}
	answer := func(rr dns.RR, owner string) bool {
		rr = dns.Copy(rr)
		rr.Header().Name = owner
		known := slices.ContainsFunc(reply.Answer, func(other dns.RR) bool { return dns.IsDuplicate(rr, other) })
		if !known {
			reply.Answer = append(reply.Answer, rr)
		}
		return !known
	}
	for aliases := 0; ; aliases++ {
		origin := m.originOf(name)
		if qtype == dns.TypeDS && name == origin {
			if above := m.originOf(parentOf(name)); above != "" {
				if cut := m.obstacle(above, name); cut != nil && cut[0].Header().Name == name {
					origin = above
				}
			}
		}
		source, obstacle := name, m.obstacle(origin, name)
		if obstacle != nil && obstacle[0].Header().Rrtype == dns.TypeDNAME {
			if aliases == 16 {
				return reply
			}
			owner := obstacle[0].Header().Name
			target := strings.TrimSuffix(name, owner) + dataOf(obstacle[0])
			answer(obstacle[0], owner)
			alias := &dns.CNAME{Hdr: dns.RR_Header{Rrtype: dns.TypeCNAME, Class: dns.ClassINET, Ttl: 300}, Target: target}
			if !answer(alias, name) || wanted(qtype, dns.TypeCNAME) {
				return reply
			}
			name = target
			continue
		}
		if obstacle != nil && (qtype != dns.TypeDS || obstacle[0].Header().Name != name) {
			reply.Ns, reply.Authoritative = obstacle, aliases > 0
			return reply
		}
		for above := name; !m.exists(origin, above); above = parentOf(above) {
			source = "*." + parentOf(above)
		}
		found, alias := m.at(origin, source, qtype), m.at(origin, source, dns.TypeCNAME)
		for _, rr := range found {
			answer(rr, name)
		}
		if found == nil && alias == nil {
			soa := dns.Copy(m.at(origin, origin, dns.TypeSOA)[0])
			soa.Header().Ttl, reply.Ns = 60, []dns.RR{soa}
			if !m.exists(origin, source) {
				reply.Rcode = dns.RcodeNameError
			}
		}
		if found != nil || alias == nil || aliases == 16 || !answer(alias[0], name) {
			return reply
		}
		name = dataOf(alias[0])
	}
}

// authoritative returns the records that pass keep, in canonical order of their owners.
func (m model) authoritative(keep func(owner []string, rr dns.RR) bool) (found []dns.RR) {
	for origin, zone := range m {
		for _, rr := range zone {
			if name := rr.Header().Name; keep(labelsOf(name), rr) && m.originOf(name) == origin && m.obstacle(origin, name) == nil {
				found = append(found, rr)
			}
		}
	}
	slices.SortFunc(found, func(a, b dns.RR) int {
		x, y := labelsOf(a.Header().Name), labelsOf(b.Header().Name)
		slices.Reverse(x)
		slices.Reverse(y)
		return slices.Compare(x, y)
	})
	return found
}

func (m model) inverse(want dns.RR) []dns.RR {
	return m.authoritative(func(_ []string, rr dns.RR) bool {
		return rr.Header().Rrtype == want.Header().Rrtype && dataOf(rr) == dataOf(want)
	})
}

func (m model) complete(partialName, target string, qtype uint16, best bool) []dns.RR {
	partial := labelsOf(partialName)
	last := len(partial) - 1
	matching := func(fits func(label, start string) bool) []dns.RR {
		return m.authoritative(func(owner []string, rr dns.RR) bool {
			return wanted(qtype, rr.Header().Rrtype) && owner[0] != "*" && dns.IsSubDomain(target, rr.Header().Name) &&
				len(owner) > last && slices.Equal(owner[:last], partial[:last]) && fits(owner[last], partial[last])
		})
	}
	found := matching(func(label, whole string) bool { return label == whole })
	if found == nil {
		found = matching(strings.HasPrefix)
	}
	if !best || found == nil {
		return found
	}
	compare := func(a, b dns.RR) int {
		x, y := labelsOf(a.Header().Name), labelsOf(b.Header().Name)
		return cmp.Or(len(x)-len(y), len(x[last])-len(y[last]))
	}
	least := slices.MinFunc(found, compare)
	return slices.DeleteFunc(found, func(rr dns.RR) bool { return compare(rr, least) != 0 })
}

// noCompletion is "no match" from a server that could search, and else what a standard query for the target is told.
func (m model) noCompletion(target string) *dns.Msg {
	for origin := range m {
		if dns.IsSubDomain(target, origin) {
			return new(dns.Msg)
		}
	}
	if reply := m.lookup(target, dns.TypeSOA); !reply.Authoritative {
		return reply
	}
	return new(dns.Msg)
}

// add folds names to lower case. The strings of TXT records keep theirs.
func (m model) add(origin, line string) error {
	rr, err := dns.NewRR(line)
	if err != nil {
		return err
	}
	if rr.Header().Name = strings.ToLower(rr.Header().Name); rr.Header().Rrtype != dns.TypeTXT {
		rr, err = dns.NewRR(strings.ToLower(line))
	}
	if !slices.ContainsFunc(m[origin], func(other dns.RR) bool { return testkit.Line(rr) == testkit.Line(other) }) {
		m[origin] = append(m[origin], rr)
	}
	return err
}
