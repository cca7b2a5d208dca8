package test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/legacy"
)

// eachRandomWorld serves, for each seed, a zone and perhaps two below it.
func eachRandomWorld(t *testing.T, options string, try func(rng *rand.Rand, m model, at client)) {
	const seeds = 150
	var corefile strings.Builder
	zones, models := files{}, make([]model, seeds)
	for seed := range seeds {
		rng := rand.New(rand.NewPCG(uint64(seed), 0))
		models[seed] = model{}
		fmt.Fprintf(&corefile, ".:{PORT} {\nbind %s\n", aloneAt(seed))
		for _, origin := range []string{"top.", "b.top.", "a.ab.top."}[:1+seed%3] {
			name, zone := fmt.Sprint(seed, origin), testkit.RandomZone(rng, origin, "top.")
			zones[name] = strings.Join(zone, "\n")
			fmt.Fprintf(&corefile, "authority %s %s {\n%s\n}\n", name, origin, options)
			for _, line := range zone {
				check(t, models[seed].add(origin, line))
			}
		}
		corefile.WriteString("}\n")
	}
	s := start(t, corefile.String(), zones)
	for seed := 0; seed < seeds && !t.Failed(); seed++ {
		if try(rand.New(rand.NewPCG(uint64(seed), 1)), models[seed], s.at(aloneAt(seed))); t.Failed() {
			t.Logf("seed %d has the zones %v", seed, models[seed])
		}
	}
}

func sameRecords(t *testing.T, what string, got, want *dns.Msg) {
	t.Helper()
	fold := func(m *dns.Msg) []string {
		bare := &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: m.Rcode, Authoritative: m.Authoritative}, Answer: m.Answer, Ns: m.Ns}
		return slices.Sorted(strings.SplitSeq(strings.ToLower(testkit.Summary(bare)), "\n"))
	}
	if !slices.Equal(fold(got), fold(want)) {
		t.Errorf("%s: got\n%s\nwant\n%s", what, testkit.Summary(got), testkit.Summary(want))
	}
}

func sameOwners(t *testing.T, what string, got *dns.Msg, want []dns.RR) {
	t.Helper()
	if names := namesIn(&dns.Msg{Answer: want}); !slices.EqualFunc(namesIn(got), names, strings.EqualFold) {
		t.Errorf("%s: got %q, want %q", what, namesIn(got), names)
	}
}

func TestRandomZonesAgainstANaiveScan(t *testing.T) {
	t.Parallel()
	inverted, completed := 0, 0
	eachRandomWorld(t, "inverse\ncompletion", func(rng *rand.Rand, m model, at client) {
		ask := func(query *dns.Msg) *dns.Msg { return at.exchange(query.SetEdns0(16000, false)) }
		for range 40 {
			name, qtype := testkit.RandomName(rng, "top.", 4), testkit.RandomType(rng)
			sameRecords(t, name+" "+qtype, ask(query(name+" "+qtype)), m.lookup(strings.ToLower(name), dns.StringToType[qtype]))

			partial, target := testkit.RandomName(rng, testkit.Pick(rng, "a.", "b.", "ab.", "t."), rng.IntN(2)), testkit.RandomName(rng, "top.", rng.IntN(3))
			text := fmt.Sprint(partial, " ", testkit.Pick(rng, target, target, "."), " ", qtype, testkit.Pick(rng, "", " best"))
			words := strings.Fields(strings.ToLower(text))
			got, want := ask(completionQuery(text)), m.complete(words[0], words[1], dns.StringToType[qtype], len(words) > 3)
			sameOwners(t, text, got, want)
			if len(want) == 0 {
				sameRecords(t, text, got, m.noCompletion(words[1]))
			} else {
				sameRecords(t, text, got, &dns.Msg{Answer: want})
			}
			completed += len(want)
		}
		for _, zone := range m {
			for _, rr := range zone {
				want := m.inverse(rr)
				sameOwners(t, rr.String(), ask(legacy.NewInverse(rr)), want)
				inverted += len(want)
			}
		}
	})
	if inverted < 1000 || completed < 1000 {
		t.Errorf("the zones are too thin to prove much: %d inverse and %d completion results", inverted, completed)
	}
}
