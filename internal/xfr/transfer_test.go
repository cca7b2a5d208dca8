package xfr

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// followIXFR returns what a secondary that has from would make of our reply.
func followIXFR(t *testing.T, from *zone.Zone, e *zonedb.Entry) string {
	reply, held, soas := slices.Collect(differences(e.Zone, e.ChangesSince(from.Serial()))), map[string]bool{}, 0
	for _, line := range zonetest.Lines(from.Records()) {
		held[line] = true
	}
	for i, line := range zonetest.Lines(slices.Values(reply[1:])) {
		if reply[1+i].Type == dns.TypeSOA {
			soas++
		}
		if adds := soas%2 == 0; soas == 0 || held[line] == adds {
			t.Fatalf("the IXFR from %d is wrong at %s", from.Serial(), line)
		} else if held[line] = true; !adds {
			delete(held, line)
		}
	}
	return strings.Join(slices.Sorted(maps.Keys(held)), "\n")
}

func TestAnIXFRLeadsToTheSameZoneAsAnAXFR(t *testing.T) {
	var policy zonedb.Policy
	for seed := range uint64(8) {
		rng := rand.New(rand.NewPCG(seed, 13))
		first, err := zonetest.Build(dnsname.MustParse("example"), zone.Dialect(seed%4/3), zonetest.Records(t, "example", zonetest.SOA(1)))
		testkit.Check(t, err)
		version, held := zone.NewVersion(first), []*zone.Zone{first}
		for i := range 100 {
			step, err := version.Zone.Apply(zonetest.RandomChange(t, rng, version.Zone))
			if err != nil {
				continue
			}
			version = version.Next(step)
			if step.To.Worn() && rng.IntN(4) == 0 {
				version.Zone = step.To.Fold()
			}
			axfr := zonetest.Lines(recordsFor(nil, &zonedb.Entry{Version: zone.NewVersion(version.Zone)}, nil, nil, false))
			if soa := axfr[len(axfr)-1]; axfr[0] != soa || len(axfr) != version.Zone.Len()+1 {
				t.Fatalf("seed %d, change %d: the AXFR is %q", seed, i, axfr)
			}
			from := held[len(held)-1-rng.IntN(min(len(held), 10))]
			if followIXFR(t, from, policy.NewEntry("", version, index.Set{})) != zonetest.Dump(version.Zone) {
				t.Fatalf("seed %d, change %d: the IXFR leads to another zone", seed, i)
			}
			held = append(held, version.Zone)
		}
		if len(held) < 50 {
			t.Errorf("seed %d: only %d changes were taken", seed, len(held)-1)
		}
	}
}
