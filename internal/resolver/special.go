package resolver

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
)

// The names of loopback mean the same everywhere, and no server is asked for them (RFC 6761 6.3, RFC 6303 4.2 and 4.3).

const specialTTL = 10800

var (
	localhost          = dnsname.MustParse("localhost")
	loopbackAddresses  = []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()}
	loopbackZones      = []dnsname.Name{localhost, reverseName("127.0.0.0/8"), reverseName("::1/128")}
	loopbackPointers   = []dnsname.Name{reverseName("127.0.0.1/32"), reverseName("::1/128")}
	loopbackSOAData, _ = record.ParseData(dns.TypeSOA, dns.ClassINET, "localhost. nobody.invalid. 1 3600 1200 604800 10800")
)

func reverseName(prefix string) dnsname.Name { return reverse.Name(netip.MustParsePrefix(prefix)) }

// answerForLoopback reports false, and adds nothing, for any other name.
func answerForLoopback(q wire.Question, into *Result) bool {
	i := slices.IndexFunc(loopbackZones, q.Name.Within)
	if i < 0 || q.Class != dns.ClassINET {
		return false
	}
	add := func(section wire.Section, owner dnsname.Name, rtype uint16, data []byte) {
		r := record.Record{Owner: owner, Type: rtype, Class: q.Class, TTL: specialTTL, Data: data}
		into.Sections[section] = append(into.Sections[section], r.AsSet())
	}
	apex, before := loopbackZones[i], len(into.Sections[wire.Answer])
	answer := func(rtype uint16, data []byte) {
		if record.Matches(q.Type, rtype) {
			add(wire.Answer, q.Name, rtype, data)
		}
	}
	into.Rcode = dns.RcodeSuccess
	if q.Name.Equal(apex) {
		answer(dns.TypeSOA, loopbackSOAData)
		answer(dns.TypeNS, localhost)
	}
	switch {
	case apex.Equal(localhost):
		for _, addr := range loopbackAddresses {
			answer(record.AddressType(addr), addr.AsSlice())
		}
	case slices.ContainsFunc(loopbackPointers, q.Name.Equal):
		answer(dns.TypePTR, localhost)
	case !loopbackPointers[0].Within(q.Name):
		into.Rcode = dns.RcodeNameError
	}
	if len(into.Sections[wire.Answer]) == before {
		add(wire.Authority, apex, dns.TypeSOA, loopbackSOAData)
	}
	return true
}
