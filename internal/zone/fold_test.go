package zone_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func TestAFoldOfALargeZoneSharesWhatHasNotChanged(t *testing.T) {
	const names = 1500
	var text strings.Builder
	for i := range names {
		fmt.Fprintf(&text, "h%d.bulk 1 TXT%s\n", i, strings.Repeat(" "+strings.Repeat("x", 250), 8))
	}
	rng, z := rand.New(rand.NewPCG(1, 1)), zonetest.Zone(t, "example", text.String())
	held, shares := map[*zone.Zone]*zone.Zone{}, map[bool]int{}
	for range 20 {
		removed, added := zonetest.RandomChange(t, rng, z)
		step, err := z.Apply(removed, added)
		if err != nil {
			continue
		}
		want, err := zonetest.Rebuilt(z, removed, added)
		testkit.Check(t, err)
		flat := step.To.Fold()
		for node := range flat.Nodes() {
			if old := z.Find(node.Name()); old.HasRecords() && node.Name().Label()[0] == 'h' {
				shares[&old.Name()[0] == &node.Name()[0]]++
				break
			}
		}
		z, held[flat] = flat, want
	}
	if shares[true] < 5 || shares[false] < 2 {
		t.Errorf("%d folds shared and %d copied", shares[true], shares[false])
	}
	for got, want := range held {
		if delta := (zone.Step{From: got, To: want}).Diff(1 << 30); delta.Changes() || got.Base() != got || got.Len() != want.Len() || got.DenialType() != want.DenialType() {
			t.Fatalf("serial %d differs: %v", got.Serial(), delta)
		}
		records := 0
		for range got.Records() {
			records++
		}
		if records != want.Len() {
			t.Errorf("serial %d yields %d records of %d", got.Serial(), records, want.Len())
		}
		for i := range names {
			for _, label := range []string{fmt.Sprintf("h%d.bulk", i), zonetest.RandomName(rng)} {
				if name := dnsname.MustParse(label + ".example"); got.Find(name).Exists() != want.Find(name).Exists() {
					t.Fatalf("serial %d is wrong about %s", got.Serial(), name)
				}
			}
		}
	}
}
