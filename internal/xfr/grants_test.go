package xfr

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestTheIndexAllowsWhatSomeLineDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	randomKey := func() string { return testkit.Pick(rng, "", "a.", "b.") }
	randomZone := func() dnsname.Name { return dnsname.MustParse(testkit.Pick(rng, ".", "a", "A", "b.a", "b", "c")) }
	const rounds = 20_000
	allowed := 0
	for range rounds {
		lines := make([]config.TransferGrant, 1+rng.IntN(6))
		for i := range lines {
			lines[i].Key = randomKey()
			for range rng.IntN(3) {
				lines[i].Zones = append(lines[i].Zones, randomZone())
			}
			for range rng.IntN(3) {
				network := testkit.Pick(rng, "0.0.0.0/0", "10.0.0.0/8", "10.0.0.1/32", "192.0.2.0/24", "::/0", "2001:db8::/48")
				lines[i].Networks = append(lines[i].Networks, netip.MustParsePrefix(network))
			}
		}
		key, zone := randomKey(), randomZone()
		client, _ := netip.ParseAddr(testkit.Pick(rng, "10.0.0.1", "10.0.0.2", "127.0.0.1", "::1", "2001:db8::1", "unknown"))
		want := slices.ContainsFunc(lines, func(line config.TransferGrant) bool {
			return (line.Key == "" || line.Key == key) && (line.Networks == nil || line.Networks.Contains(client)) &&
				(line.Zones == nil || slices.ContainsFunc(line.Zones, zone.Equal))
		})
		if newGrants(lines).allow(key, client, zone) != want {
			t.Fatalf("%v do not give %v for %s to %s with %q", lines, want, zone, client, key)
		}
		if want {
			allowed++
		}
	}
	if allowed < rounds/4 || allowed > rounds*3/4 {
		t.Errorf("%d requests were allowed", allowed)
	}
}

// BenchmarkAllow asks for what only the last line allows. The lines differ in the parts that a case is named for.
func BenchmarkAllow(b *testing.B) {
	for _, differing := range [][]string{{"key", "zone"}, {"zone"}, {"net"}, {"zone", "net"}} {
		for _, count := range []int{5, 5000, 50_000} {
			b.Run(fmt.Sprint(differing, "/", count), func(b *testing.B) {
				lines := make([]config.TransferGrant, count)
				for i := range lines {
					n := map[string]int{}
					for _, part := range differing {
						n[part] = i
					}
					address := netip.AddrFrom4([4]byte{127, 0, byte(n["net"] >> 8), byte(n["net"])})
					lines[i] = config.TransferGrant{
						Key:      fmt.Sprint("k", n["key"], "."),
						Zones:    []dnsname.Name{dnsname.MustParse(fmt.Sprint("z", n["zone"]))},
						Networks: []netip.Prefix{netip.PrefixFrom(address, 32)},
					}
				}
				g, last := newGrants(lines), lines[count-1]
				for b.Loop() {
					if !g.allow(last.Key, last.Networks[0].Addr(), last.Zones[0]) {
						b.Fatal("it is refused")
					}
				}
			})
		}
	}
}
