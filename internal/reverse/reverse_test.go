package reverse

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func TestApexes(t *testing.T) {
	for network, want := range map[string]string{
		"10.0.0.0/8": "10.in-addr.arpa. true;", "192.0.2.0/23": "2.0.192.in-addr.arpa. true;3.0.192.in-addr.arpa. true;",
		"192.0.2.64/26": "2.0.192.in-addr.arpa. false;", "2001::/15": "0.0.0.2.ip6.arpa. true;1.0.0.2.ip6.arpa. true;",
	} {
		got := ""
		networks := []netip.Prefix{netip.MustParsePrefix(network).Masked()}
		for _, apex := range NewLayout(networks).Overlapping(networks) {
			got += fmt.Sprint(apex.Name, " ", apex.Whole(), ";")
		}
		if got != want {
			t.Errorf("%s gives %s", network, got)
		}
	}
}

func TestALayoutFindsAllZonesThatANetworkOverlaps(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var networks []netip.Prefix
	for range 60 {
		addr := netip.AddrFrom4([4]byte{10, byte(rng.IntN(3)), byte(rng.IntN(8)), byte(rng.IntN(256))})
		networks = append(networks, netip.PrefixFrom(addr, testkit.Pick(rng, 15, 16, 22, 24, 24, 26, 32)).Masked())
	}
	networks = append(networks, netip.MustParsePrefix("2001:db8::/32"))
	layout := NewLayout(networks)
	for _, network := range networks {
		want := slices.DeleteFunc(slices.Clone(layout.sorted), func(a *Apex) bool { return !a.prefix.Overlaps(network) })
		if got := layout.Overlapping([]netip.Prefix{network}); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s overlaps %d zones, and %d were found", network, len(want), len(got))
		}
	}
}

func TestPointersFollowTheirHosts(t *testing.T) {
	feed := Feed{
		Zone:     zonetest.Zone(t, "example", "a 5 A 10.0.0.1 | b 9 A 10.0.0.1 | * 1 A 10.0.0.2 | far 1 A 11.0.0.1 | sub 1 NS sub | sub 1 A 10.0.0.3"),
		Networks: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, Serves: func(dnsname.Name) bool { return true },
	}
	expect := func(z *zone.Zone, want string) {
		t.Helper()
		if got := strings.ReplaceAll(fmt.Sprint(zonetest.Lines(z.Records())[1:]), ".0.0.10.in-addr.arpa.", ""); got != want {
			t.Errorf("got %s", got)
		}
	}
	apex := NewLayout(feed.Networks).NeededBy(feed.Networks)[0]
	z := Build([]*Apex{apex}, [][]record.Record{apex.Head(feed.Zone, 1)}, []Feed{feed}, func(zone.Problem) {})[0]
	expect(z, "[1 5 in ptr a.example. 1 5 in ptr b.example.]")

	step, hosts := zonetest.Edit(t, feed.Zone, "a 5 A 10.0.0.1 | sub 1 NS sub", ""), Hosts{}
	hosts.Add(step, feed.Networks)
	feed.Zone = step.To
	step, err := apex.Update(z, apex.Head(feed.Zone, 2), hosts, func(dnsname.Name) Feed { return feed })
	testkit.Check(t, err)
	expect(step.To, "[1 9 in ptr b.example. 3 1 in ptr sub.example.]")
}
