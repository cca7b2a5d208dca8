package dnsname

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func TestCanonicalOrderOfRFC4034(t *testing.T) {
	want := []string{"example.", "a.example.", "yljkjljk.a.example.", "Z.a.example.", "zABC.a.EXAMPLE.",
		"z.example.", `\001.z.example.`, "*.z.example.", `\200.z.example.`}
	got := slices.Clone(want)
	slices.Reverse(got)
	slices.SortFunc(got, func(a, b string) int { return Compare(MustParse(a), MustParse(b)) })
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestParse(t *testing.T) {
	longest := strings.Repeat("a.", 127)
	for text, want := range map[string]string{".": ".", "A.b": "A.b.", `a\.b.c.`: `a\.b.c.`, `\065\027`: `A\027.`, longest: longest} {
		if got := MustParse(text).String(); got != want {
			t.Errorf("%q reads as %q, want %q", text, got, want)
		}
	}
	for _, text := range []string{"", "..", "a..b", ".a", `a\`, `\25`, `\256`, strings.Repeat("a", 64), "a" + longest} {
		if name, err := Parse(text); err == nil {
			t.Errorf("%q reads as %v, want an error", text, name)
		}
	}
}

func TestWithinKeepsToLabelBoundaries(t *testing.T) {
	if !MustParse("a.B.c").Within(MustParse("b.C")) || MustParse(`a\001b.c`).Within(MustParse("b.c")) {
		t.Error("Within must match whole labels without case")
	}
}

func TestHashesAreEqualForEqualNamesAlone(t *testing.T) {
	for size := 1; size <= 20; size++ {
		for at := 1; at <= size; at++ {
			name := append(append(Name{byte(size)}, bytes.Repeat([]byte{'x'}, size)...), 0)
			byHash := map[uint64]string{}
			for c := range 256 {
				name[at] = byte(c)
				if key, seen := byHash[name.Hash()]; seen && key != name.Key() {
					t.Fatalf("%q has the hash of %q", name, key)
				}
				byHash[name.Hash()] = name.Key()
			}
			if len(byHash) != 256-26 {
				t.Fatalf("byte %d of %d gives %d hashes", at, size, len(byHash))
			}
		}
	}
}
