package prefix

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/legacy"
)

// serverOf completes as RFC 883 says: by whole labels, or else by the start of one.
func serverOf(names []string) Complete {
	return func(query legacy.Completion) (matches legacy.Matches, _ error) {
		for _, start := range []string{strings.TrimPrefix(query.Partial, "."), strings.TrimSuffix(query.Partial, ".")} {
			for _, name := range names {
				if strings.HasPrefix(name, strings.ToLower(start)) {
					matches.Records = append(matches.Records, &dns.A{Hdr: dns.RR_Header{Name: name}})
				}
			}
			if matches.Records != nil {
				break
			}
		}
		return matches, nil
	}
}

func TestASearchFindsTheNamesThatStartWithTheText(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	label := func() string { return testkit.Pick(rng, "w", "we", "web", "web2", "webmail", "x") }
	for range 2000 {
		var held []string
		for range rng.IntN(8) {
			held = append(held, label()+testkit.Pick(rng, "", "."+label())+".example.")
		}
		typed := testkit.Pick(rng, "", label(), label()+".", label()+"."+label())
		want := slices.DeleteFunc(slices.Clone(held), func(name string) bool { return !strings.HasPrefix(name, typed) })
		found, _, err := Search(serverOf(held), legacy.Completion{Partial: strings.ToUpper(typed)})
		testkit.Check(t, err)
		var got []string
		for _, name := range found {
			got = append(got, name.String())
		}
		slices.Sort(got)
		slices.Sort(want)
		if !slices.Equal(got, slices.Compact(want)) {
			t.Fatalf("%q in %q gives %q", typed, held, got)
		}
	}
}
