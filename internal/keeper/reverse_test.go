package keeper

import (
	"cmp"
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
		type place struct {
			policy int
			origin string
		}
		outputs := []map[place]*output{{}, {}}
		for i := range 200 {
			entries := map[place]*zonedb.Entry{}
			for range 1 + rng.IntN(2) {
				at := place{rng.IntN(len(policies)), testkit.Pick(rng, origins...)}
				entries[at] = randomEntry(t, rng, &policies[at.policy], at.origin, i)
			}
			was := keepers[0].reverse.zones[1].input
			keepers[1].reverse.isBuilt = false // which forces a rebuild
			for j, k := range keepers {
				for at, e := range entries {
					outputs[j][at] = cmp.Or(outputs[j][at], &output{block: k.Block})
					if o := outputs[j][at]; o.last != nil || e != nil {
						o.send(news{old: o.last, next: e})
					}
				}
				k.publish()
			}
			for j, got := range keepers[0].reverse.zones {
				want := keepers[1].reverse.zones[j]
				a, b := withoutSOA(got.output.last.Zone), withoutSOA(want.output.last.Zone)
				if a != b || got.serials != want.serials {
					t.Fatalf("seed %d, change %d: got %d and\n%s\nwant %d and\n%s", seed, i, got.serials, a, want.serials, b)
				}
			}
			if now := keepers[0].reverse.zones[1].input; now != was && now.Base() == was.Base() {
				followed++
			}
		}
		if followed < 10 {
			t.Errorf("seed %d: only %d changes did without a rebuild", seed, followed)
		}
	}
}

// randomEntry returns one with data, one without, or mostly nil for a zone that has gone.
func randomEntry(t *testing.T, rng *rand.Rand, p *zonedb.Policy, origin string, number int) *zonedb.Entry {
	e := p.EmptyEntry(dnsname.MustParse(origin), "")
	switch rng.IntN(8) {
	case 0:
		return e
	case 1, 2:
		text := fmt.Sprintf("@ 300 NS ns%d.", number)
		for range 4 {
			text += fmt.Sprintf(" | %s 60 A %s", zonetest.RandomName(rng), zonetest.RandomAddress(rng))
		}
		e.Version = zone.NewVersion(zonetest.Zone(t, origin, text))
		e.Set = p.Index(e.Set, zone.Step{To: e.Zone})
		return e
	}
	return nil
}

func withoutSOA(z *zone.Zone) string {
	return strings.Join(slices.DeleteFunc(strings.Split(zonetest.Dump(z), "\n"), func(line string) bool { return strings.Contains(line, " soa ") }), "\n")
}
