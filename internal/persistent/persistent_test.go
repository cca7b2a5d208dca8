package persistent

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestEachVersionKeepsWhatAPlainMapHad(t *testing.T) {
	const keys = 2000
	type version struct {
		hashed Map[int]
		sorted Tree[int]
		plain  map[int]bool
	}
	// Many keys share a whole hash.
	hash := func(key int) uint64 { return uint64(key%150) * 0x9e3779b97f4a7c15 }
	is := func(key int) func(int) bool { return func(held int) bool { return held == key } }
	rng, v := rand.New(rand.NewPCG(1, 1)), version{plain: map[int]bool{}}
	var versions []version
	for step := range 24_000 {
		// The set grows, and then shrinks to nothing.
		if key := rng.IntN(keys); step < 20_000 && rng.IntN(20_000) > step {
			v.hashed, v.sorted, v.plain[key] = v.hashed.With(hash(key), key, is(key)), v.sorted.With(key, cmp.Compare), true
		} else {
			key = step % keys
			v.hashed, v.sorted = v.hashed.Without(hash(key), is(key)), v.sorted.Without(key, cmp.Compare)
			delete(v.plain, key)
		}
		if step%3000 == 0 {
			all := slices.Sorted(maps.Keys(v.plain))
			v.hashed, v.sorted = MapOf(all, hash), TreeOf(all)
		}
		if step%1000 == 999 {
			versions = append(versions, version{v.hashed, v.sorted, maps.Clone(v.plain)})
		}
	}
	for i, v := range versions {
		want := slices.Sorted(maps.Keys(v.plain))
		if !slices.Equal(slices.Collect(v.sorted.All()), want) || v.sorted.Empty() != (want == nil) {
			t.Fatalf("version %d has other items", i)
		}
		for key := -1; key <= keys; key += 1 + rng.IntN(5) {
			place := func(held int) int { return held - key }
			at, has := slices.BinarySearch(want, key)
			first, hasFirst := v.sorted.First(place)
			last, hasLast := v.sorted.Last(place)
			end, _ := slices.BinarySearch(want, key+1)
			if _, found := v.hashed.Get(hash(key), is(key)); found != has || !slices.Equal(slices.Collect(v.sorted.From(place)), want[at:]) ||
				hasFirst != (at < len(want)) || hasFirst && first != want[at] || hasLast != (end > 0) || hasLast && last != want[end-1] {
				t.Fatalf("version %d is wrong at %d", i, key)
			}
		}
	}
}
