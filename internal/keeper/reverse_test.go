package keeper

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

func TestDerivedZonesFollowZonesThatComeAndGo(t *testing.T) {
	policies := []zonedb.Policy{policyOf(zonedb.File), policyOf(zonedb.Secondary), policyOf(zonedb.Directory, "."), policyOf(zonedb.Member)}
	policies[0].FallsUnder, policies[1].Reverse = []dnsname.Name{dnsname.MustParse("example")}, nil
	origins := []string{"example", "a.example", "b.a.example", "other", "b.other", "third", "fourth", reverseZones[0]}
	var ballast strings.Builder // or a rebuild would always be quicker
	for i := range 1000 {
		fmt.Fprintf(&ballast, "h%d 1 TXT x\n", i)
	}
	for seed := range uint64(70) {
		rng, followed := rand.New(rand.NewPCG(seed, 9)), 0
		keepers := []*testKeeper{open(t, nil, secondariesOf("", "ballast")), open(t, nil, secondariesOf("", "ballast"))}
		for _, k := range keepers {
			k.transfer(zone.Step{To: zonetest.Zone(t, "ballast", ballast.String())})
		}
		for i := range 200 {
			var deliveries []delivery
			for range 1 + rng.IntN(2) {
				number, origin := rng.IntN(len(policies)), testkit.Pick(rng, origins...)
				d := delivery{sourceID: sourceID{1 + number, identity{origin: origin}}}
				switch p := &policies[number]; rng.IntN(8) {
				case 0:
					d.entries = []*zonedb.Entry{p.EmptyEntry(dnsname.MustParse(origin), "")}
				case 1, 2:
					text := fmt.Sprintf("@ 300 NS ns%d.", i)
					for range 4 {
						text += fmt.Sprintf(" | %s 60 A %s", zonetest.RandomName(rng), zonetest.RandomAddress(rng))
					}
					z := zonetest.Zone(t, origin, text)
					d.entries = []*zonedb.Entry{p.NewEntry("", zone.NewVersion(z), p.Index(zonedb.Entry{}.Set, zone.Step{To: z}))}
				}
				if !slices.ContainsFunc(deliveries, func(other delivery) bool { return other.sourceID == d.sourceID }) {
					deliveries = append(deliveries, d)
				}
			}
			was := keepers[0].derivation.zones[1].version.Zone
			keepers[1].derivation.catalog = nil // which forces a rebuild
			for _, k := range keepers {
				_ = k.publish(deliveries...) // a zone may be there twice
			}
			for j, got := range keepers[0].derivation.zones {
				want := keepers[1].derivation.zones[j]
				if a, b := withoutSOA(got.served.Zone), withoutSOA(want.served.Zone); a != b || got.serials != want.serials {
					t.Fatalf("seed %d, change %d: got %d and\n%s\nwant %d and\n%s", seed, i, got.serials, a, want.serials, b)
				}
			}
			if now := keepers[0].derivation.zones[1].version.Zone; now != was && now.Base() == was.Base() {
				followed++
			}
		}
		if followed < 10 {
			t.Errorf("seed %d: only %d changes did without a rebuild", seed, followed)
		}
	}
}

func withoutSOA(z *zone.Zone) string {
	return strings.Join(slices.DeleteFunc(strings.Split(zonetest.Dump(z), "\n"), func(line string) bool { return strings.Contains(line, " soa ") }), "\n")
}
