package update

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// afterRequest returns the next version, and the request's difference.
func afterRequest(t *testing.T, z *zone.Zone, request *Request) (*zone.Zone, zone.Difference) {
	batch := NewBatch(z, new(Edits), DefaultLimits)
	outcome, _ := batch.Add(request) // one that fails changes nothing
	change := batch.Finish()
	step, err := z.Apply(change.Removed, change.Added)
	testkit.Check(t, err)
	return step.To, outcome.Difference
}

func TestRevertingRandomUpdatesGivesTheZoneBeforeThem(t *testing.T) {
	reverted := 0
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		versions, changes := []*zone.Zone{zonetest.Zone(t, "example", "@ 300 NS ns.other.")}, []zone.Difference{}
		for range 12 {
			m := testkit.AsReceived(t, testkit.RandomUpdate(rng, "example"))
			if request, failure := Read(m, Rights{Rules: anything.Rules, Origin: versions[0].Origin(), Key: "key."}); failure == nil {
				next, difference := afterRequest(t, versions[0], request)
				versions, changes = slices.Insert(versions, 0, next), slices.Insert(changes, 0, difference)
			}
		}
		count := rng.IntN(len(versions))
		difference, isExact := Revert(versions[0], changes[:count])
		request, err := RequestFor(versions[0], difference)
		if err != nil || !isExact {
			t.Fatalf("seed %d: %v, and exact is %v", seed, err, isExact)
		}
		got, _ := afterRequest(t, versions[0], request)
		want := versions[count]
		if left := slices.AppendSeq(slices.Collect(got.Lacking(want, nil)), want.Lacking(got, nil)); left != nil {
			t.Fatalf("seed %d: these differ: %v", seed, left)
		}
		reverted += len(difference.Added)
	}
	if reverted < 50 {
		t.Errorf("only %d records have come back", reverted)
	}
}

func TestRevertTellsOfAZoneThatHasHadOtherChanges(t *testing.T) {
	change := zone.Difference{Removed: zonetest.Records(t, "example", "a 5 A 0.0.0.1"), Added: zonetest.Records(t, "example", "a 5 A 0.0.0.2")}
	for text, want := range map[string]bool{
		"a 5 A 0.0.0.2": true, "a 9 A 0.0.0.2": false, "a 5 A 0.0.0.3": false, "a 5 A 0.0.0.2 | a 5 A 0.0.0.1": false,
	} {
		if _, isExact := Revert(zonetest.Zone(t, "example", text), []zone.Difference{change}); isExact != want {
			t.Errorf("with %s, exact is %v", text, isExact)
		}
	}
}
