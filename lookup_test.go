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
	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/masterfile"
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

// The audit cannot call the lookup, as authq has no CoreDNS in it. So each verdict on an alias is held against the reply.
func TestTheAuditFollowsAliasesAsTheLookupDoes(t *testing.T) {
	met := map[audit.Kind]int{}
	for seed := range uint64(400) {
		rng, db := rand.New(rand.NewPCG(seed, 36)), zonedb.New(nil)
		for _, origin := range []string{"example.", "a.example.", "b.b.example."} {
			text := strings.NewReader(strings.Join(testkit.RandomZone(rng, origin, "example."), "\n"))
			result := masterfile.Read(text, origin, dnsname.MustParse(origin), masterfile.Options{Dialect: zone.Dialect(seed % 2), Printed: true})
			testkit.Check(t, result.Err())
			var policy zonedb.Policy
			if rng.IntN(8) == 0 {
				policy.FallsUnder = []dnsname.Name{dnsname.Root}
			}
			db = db.With(entryOf(policy, result.Zones[0]))
		}
		verdicts := map[string]audit.Kind{}
		for _, f := range audit.OfFiles(db).Audit(audit.Fault) {
			verdicts[f.Zone.Origin.Key()+f.Record.Key()] = f.Kind
		}
		for e := range db.Entries() {
			for r := range e.Zone.Records() {
				q := wire.Question{Name: r.Owner, Type: dns.TypeA, Class: r.Class}
				if holder, _ := db.Answerer(q); r.Type != dns.TypeCNAME || holder != e || e.Zone.Standing(e.Zone.Find(r.Owner)) != zone.Found {
					continue
				}
				got, want := verdicts[e.Origin.Key()+r.Key()], verdictOfLookup(db, q)
				if met[want]++; got != want {
					t.Fatalf("seed %d: the audit says %q of %s, and the lookup %q", seed, got, r, want)
				}
			}
		}
	}
	if min(met[audit.Missing], met[audit.Loop], met[""]) < 50 {
		t.Errorf("the verdicts were %v", met)
	}
}

// verdictOfLookup is for the question of an alias's address.
func verdictOfLookup(db *zonedb.DB, q wire.Question) audit.Kind {
	r := new(answer.Reply)
	lookup(db, q, r)
	switch {
	case r.Unfinished != nil:
		return ""
	case r.Rcode == dns.RcodeNameError:
		return audit.Missing
	case len(r.Sections[wire.Authority]) > 0: // the last name has no address, but may have other records
		for _, set := range r.Sections[wire.Answer] {
			if set.Type == dns.TypeCNAME {
				q.Name = set.First().Target()
			}
		}
		q.Type, r = dns.TypeANY, new(answer.Reply)
		if lookup(db, q, r); len(r.Sections[wire.Answer]) == 0 {
			return audit.Missing
		}
	case !slices.ContainsFunc(r.Sections[wire.Answer], func(set record.Set) bool { return set.Type == dns.TypeA }):
		return audit.Loop
	}
	return ""
}
