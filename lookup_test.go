package authority

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// transcript gives what clients could learn from a database of one zone. The order within a set is left aside.
func transcript(t *testing.T, e *zonedb.Entry, seed uint64) (lines []string) {
	rng, c := rand.New(rand.NewPCG(seed, 1)), zonedb.New(nil).With(e)
	name := func() dnsname.Name { return dnsname.MustParse(zonetest.RandomName(rng) + ".example") }
	list := func(what string, records iter.Seq[record.Record]) {
		found := zonetest.Lines(records)
		for _, line := range found {
			what += " " + strings.Fields(line)[0]
		}
		lines = append(lines, strings.ToLower(what)+fmt.Sprint(slices.Sorted(slices.Values(found))))
	}
	for range 30 {
		q, r := wire.Question{Name: name(), Type: testkit.Pick(rng, dns.TypeA, dns.TypeCNAME, dns.TypeDS, dns.TypeTXT), Class: dns.ClassINET}, new(answer.Reply)
		r.DNSSEC = true
		lookup(c, q, r)
		for i, sets := range r.Sections {
			var records []string
			for _, set := range sets {
				records = append(records, zonetest.Lines(set.Records())...)
			}
			slices.Sort(records)
			lines = append(lines, fmt.Sprint(q.Name, q.Type, r.Rcode, r.Authoritative, i, records))
		}
	}
	for range 8 {
		address, host := zonetest.Records(t, "example", "a 1 A "+zonetest.RandomAddress(rng))[0], name()
		list("holders "+address.String(), e.Inverse.Holders(address, nil))
		ip, _ := netip.AddrFromSlice(address.Data)
		list("at "+ip.String(), func(yield func(record.Record) bool) {
			for _, r := range e.Inverse.InNetwork(netip.PrefixFrom(ip, 32), index.Position{Address: ip, Owner: dnsname.Root}) {
				if !yield(r) {
					return
				}
			}
		})
		list("pointing at "+host.String(), e.Inverse.PointingAt(host, nil))
		q := index.Query{
			Partial: dnsname.MustParse(testkit.Pick(rng, ".", "a", "b", "a.a", zonetest.RandomName(rng))), Inexact: rng.IntN(2) == 0,
			Target: testkit.Pick(rng, dnsname.Root, e.Origin, name(), name().Suffix(2)), Type: testkit.Pick(rng, dns.TypeA, dns.TypeANY),
		}
		spans := e.Completion.Spans(q)
		list(fmt.Sprint(q), e.Completion.Records(spans, q.Type))
		labels, added := 2+rng.IntN(3), rng.IntN(2)
		list("best", e.Completion.Records(slices.DeleteFunc(spans, func(s index.Span) bool { return s.Labels != labels || s.Added != added }), q.Type))
	}
	axfr := zonetest.Lines(e.Zone.Records())
	return append(lines, axfr[0], fmt.Sprint(e.Zone.Len(), e.Zone.DenialType(), slices.Sorted(slices.Values(axfr))))
}

func TestAChangedZoneAnswersAsOneBuiltAfresh(t *testing.T) {
	policy := zonedb.Policy{Inverse: zonedb.Networks{{}}, Completion: zonedb.Networks{{}}}
	met := map[string]int{}
	for seed := range uint64(8) {
		rng := rand.New(rand.NewPCG(seed, 13))
		fresh, err := zonetest.Build(dnsname.MustParse("example"), zone.Dialect(seed%4/3), zonetest.Records(t, "example", zonetest.SOA(1)))
		testkit.Check(t, err)
		e := entryOf(policy, fresh)
		var held []*zonedb.Entry
		var transcripts [][]string
		for i := range uint64(100) {
			removed, added := zonetest.RandomChange(t, rng, fresh)
			want, wantErr := zonetest.Rebuilt(fresh, removed, added)
			step, err := e.Zone.Apply(removed, added)
			if (err == nil) != (wantErr == nil) {
				t.Fatalf("seed %d, change %d: got %v, want %v", seed, i, err, wantErr)
			} else if err != nil {
				met["refused"]++
				continue
			}
			version := e.Version.Next(step)
			if step.To.Worn() && rng.IntN(4) == 0 {
				step = zone.Step{To: step.To.Fold()}
				version.Zone, met["folded"] = step.To, met["folded"]+1
			}
			before := e.Set
			if rng.IntN(20) == 0 { // as when a reload turns the indexes on
				before = index.Set{}
			}
			fresh, e = want, policy.NewEntry("", version, policy.Index(before, step))
			met[fmt.Sprint(e.Zone.DenialType(), e.Zone.Base() == e.Zone)]++
			got := transcript(t, e, uint64(len(held)))
			for n, line := range transcript(t, entryOf(policy, fresh), uint64(len(held))) {
				if got[n] != line {
					t.Fatalf("seed %d, change %d:\n got %s\nwant %s\nin\n%s", seed, i, got[n], line, zonetest.Dump(fresh))
				}
			}
			held, transcripts = append(held, e), append(transcripts, got)
		}
		for i, e := range held {
			if !slices.Equal(transcript(t, e, uint64(i)), transcripts[i]) {
				t.Fatalf("seed %d: version %d has changed", seed, i)
			}
		}
	}
	for _, what := range []string{"refused", "folded", "0 false", "47 false", "50 false", "50 true"} {
		if met[what] < 10 {
			t.Errorf("%q came up only %d times", what, met[what])
		}
	}
}
