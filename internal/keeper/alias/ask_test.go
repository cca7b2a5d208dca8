package alias

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

func FuzzRead(f *testing.F) {
	for _, text := range []string{
		"NOERROR ra | an $ 5 CNAME b.net. | an b.net. 9 A 192.0.2.2 | an b.net. 9 A 192.0.2.2 | an b.net. 9 AAAA ::1",
		"NXDOMAIN ra | ns net. 60 SOA . . 1 1 1 1 60",
	} {
		packet, err := testkit.Reply(testkit.Query("a.net A"), text).Pack()
		testkit.Check(f, err)
		f.Add(packet)
	}
	q := wire.Question{Name: dnsname.MustParse("a.net"), Type: dns.TypeA, Class: dns.ClassINET}
	f.Fuzz(func(t *testing.T, packet []byte) {
		reply, err := wire.Parse(packet)
		if err != nil {
			return
		}
		a, _ := read(reply, q)
		isASet := slices.IsSortedFunc(a.addresses, netip.Addr.Compare) && len(slices.Compact(slices.Clone(a.addresses))) == len(a.addresses)
		if !isASet || slices.ContainsFunc(a.addresses, netip.Addr.Is6) || len(a.addresses) > mostAddresses {
			t.Errorf("the addresses are %v", a.addresses)
		}
		if len(a.chain) > zone.MaxAliases || slices.ContainsFunc(a.chain, func(name dnsname.Name) bool { return name == nil }) || a.ttl < 0 {
			t.Errorf("the chain is %v, with the TTL %v", a.chain, a.ttl)
		}
	})
}
