package signer

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

var (
	origin = dnsname.MustParse("example")
	start  = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

// keyOf takes the days from the start of Publish, Activate, Inactive and Delete, as far as they are given.
func keyOf(t testing.TB, algorithm uint8, flags uint16, days ...float64) *Key {
	times := map[string]time.Time{}
	for i, count := range days {
		times[[]string{"Publish", "Activate", "Inactive", "Delete"}[i]] = start.Add(time.Duration(count * float64(day)))
	}
	name, public, private := zonetest.KeyFiles(t, algorithm, flags, times)
	key, err := ParseKey(name, origin, []byte(public), []byte(private), start)
	testkit.Check(t, err)
	return key
}

func expectValid(t *testing.T, z *zone.Zone, now time.Time) {
	t.Helper()
	sets := 0
	for node, set := range zonetest.SignedSets(z) {
		if sets++; !zonetest.Validates(node, set, zonetest.Keys(z, dns.TypeDNSKEY), now) {
			t.Fatalf("%s has no valid signature in\n%s", set.First(), zonetest.Dump(z))
		}
	}
	if signatures := strings.Count(zonetest.Dump(z), " in rrsig "); signatures != sets {
		t.Fatalf("%d sets have %d signatures in\n%s", sets, signatures, zonetest.Dump(z))
	}
}

func TestEachAlgorithmSigns(t *testing.T) {
	for algorithm := range digests {
		s := &Signer{Plan: PlanAt([]*Key{keyOf(t, algorithm, 257), keyOf(t, algorithm, 256)}, start)}
		// So many that some ECDSA numbers start with a zero.
		var text strings.Builder
		for i := range map[bool]int{true: 300, false: 3}[algorithm == dns.ECDSAP256SHA256] {
			fmt.Fprintf(&text, "*.H%d 5 MX 2 B | *.h%[1]d 5 MX 2 a\n", i)
		}
		z, err := s.Sign(zonetest.Zone(t, "example", text.String()), nil, start)
		testkit.Check(t, err)
		expectValid(t, z, start)
	}
}

func TestAChangeGivesWhatSigningTheWholeWould(t *testing.T) {
	key, followed := keyOf(t, dns.ED25519, 257), 0
	for seed := range uint64(12) {
		rng, s := rand.New(rand.NewPCG(seed, 16)), &Signer{Plan: PlanAt([]*Key{key}, start), NSEC3: seed%2 == 1}
		plain := zonetest.Zone(t, "example", "")
		z, err := s.Sign(plain, nil, start)
		testkit.Check(t, err)
		for i := range 80 {
			removed, added := zonetest.RandomChange(t, rng, plain)
			added = slices.DeleteFunc(added, func(r record.Record) bool { return record.IsSignersOwn(r.Type, true) })
			next, err := plain.Apply(removed, added)
			if err != nil {
				continue
			}
			step, err := s.Change(z, removed, added, nil, start)
			testkit.Check(t, err)
			// With the same signatures at hand, the whole has none to make anew.
			whole, err := s.Sign(next.To, step.To, start)
			if testkit.Check(t, err); zonetest.Dump(whole) != zonetest.Dump(step.To) {
				t.Fatalf("seed %d, change %d gives\n%s\nwant\n%s", seed, i, zonetest.Dump(step.To), zonetest.Dump(whole))
			}
			delta := step.Diff(1 << 30)
			if all := (zone.Step{From: z, To: step.To}).Diff(1 << 30); all.Size != delta.Size {
				t.Fatalf("seed %d: the step's names miss a change", seed)
			}
			for _, r := range delta.Added {
				isSame := func(set record.Set) bool {
					old := z.Find(r.Owner)
					return old.Exists() && bytes.Equal(old.Name(), r.Owner) && reflect.DeepEqual(old.Set(set.Type).Canonical(), set.Canonical()) && old.Set(set.Type).TTL == set.TTL && !old.Signatures(set.Type).Empty()
				}
				if r.Type == dns.TypeRRSIG && isSame(step.To.Find(r.Owner).Set(r.AsSet().Covered())) {
					t.Fatalf("seed %d: %s was made without need", seed, r)
				}
			}
			if plain, z = next.To, step.To; step.Names != nil {
				followed++
			}
			if i%10 == 0 {
				z = z.Fold()
				expectValid(t, z, start)
			}
		}
	}
	if followed < 300 {
		t.Errorf("only %d changes were followed by their names", followed)
	}
}

func TestANameCannotTakeTheOwnerOfALink(t *testing.T) {
	s := &Signer{Plan: PlanAt([]*Key{keyOf(t, dns.ED25519, 257)}, start), NSEC3: true}
	hashOfA := strings.ToLower(dns.HashName("a.example.", dns.SHA1, 0, ""))
	for _, lines := range [][2]string{{"a 5 TXT x", "x." + hashOfA + " 5 TXT x"}, {hashOfA + " 5 TXT x", "a 5 TXT x"}} {
		z, err := s.Sign(zonetest.Zone(t, "example", lines[0]), nil, start)
		testkit.Check(t, err)
		_, changeErr := s.Change(z, nil, zonetest.Records(t, "example", lines[1]), nil, start)
		_, wholeErr := s.Sign(zonetest.Zone(t, "example", lines[0]+" | "+lines[1]), nil, start)
		testkit.Contains(t, fmt.Sprint(changeErr), "is the owner of an NSEC3")
		testkit.Contains(t, fmt.Sprint(wholeErr), "is the owner of an NSEC3")
	}
}

func TestSchedules(t *testing.T) {
	const p256, ed, ksk, zsk = dns.ECDSAP256SHA256, dns.ED25519, 257, 256
	for name, c := range map[string]struct {
		keys []*Key
		want string
	}{
		"a ZSK roll":         {[]*Key{keyOf(t, ed, ksk), keyOf(t, ed, zsk, 0, 0, 10, 12), keyOf(t, ed, zsk, 9, 10)}, ""},
		"a KSK roll":         {[]*Key{keyOf(t, ed, zsk), keyOf(t, ed, ksk, 0, 0, 20, 20), keyOf(t, ed, ksk, 10, 10)}, ""},
		"one key for all":    {[]*Key{keyOf(t, ed, ksk, 0, 0, 20, 20), keyOf(t, ed, ksk, 10, 10)}, ""},
		"another algorithm":  {[]*Key{keyOf(t, ed, ksk, 0, 0, 20, 22), keyOf(t, p256, ksk, 10, 10)}, ""},
		"not pre-published":  {[]*Key{keyOf(t, ed, zsk, 0, 0, 10, 12), keyOf(t, ed, zsk, 10, 10)}, ""},
		"deleted too soon":   {[]*Key{keyOf(t, ed, ksk), keyOf(t, ed, zsk, 0, 0, 10, 10.5), keyOf(t, ed, zsk, 9, 10)}, ""},
		"no time for the DS": {[]*Key{keyOf(t, ed, zsk), keyOf(t, ed, ksk, 0, 0, 10, 12), keyOf(t, ed, ksk, 5, 10)}, ""},
		"no KSK follows":     {[]*Key{keyOf(t, ed, zsk), keyOf(t, ed, ksk, 0, 0, 10, 12)}, "has no successor"},
		"no key follows":     {[]*Key{keyOf(t, ed, zsk, 0, 0, 10, 12)}, "has no successor"},
		"none has begun":     {[]*Key{keyOf(t, ed, ksk, 5, 6)}, ""},
	} {
		if got := strings.Join(Forecast(c.keys, start), "\n"); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%s gives %q", name, got)
		}
		for now := start; now.Before(start.Add(30 * day)); now = now.Add(day / 2) {
			p := PlanAt(c.keys, now)
			hasKSK := slices.ContainsFunc(c.keys, (*Key).isKSK)
			if p.forParent == nil || hasKSK != p.forParent[0].isKSK() || !slices.Equal(algorithmsOf(p.published), algorithmsOf(p.zoneSigners)) || !slices.Equal(algorithmsOf(p.published), algorithmsOf(p.keySigners)) {
				t.Errorf("%s at %s: %s", name, now, p)
			}
		}
	}
}

func TestALoneKeySignsUntilCachesKnowItsFirstZSK(t *testing.T) {
	keys := []*Key{keyOf(t, dns.ED25519, 257, 0, 0), keyOf(t, dns.ED25519, 256, 1, 1)}
	data := zonetest.Zone(t, "example", "")
	for after, want := range map[time.Duration]int{day - 1: 1, day: 2, day + 3*time.Hour: 1} {
		in := Inputs{Origin: origin, Keys: keys, Now: start.Add(after)}
		if d := Begin(in, nil, data).Decide(in); len(d.zoneSigners) != want || has(d.zoneSigners, keys[1]) != (after >= day) {
			t.Errorf("after %v: %s", after, d)
		}
	}
}

func TestTheCDSAndCDNSKEYSetsNameTheSameKeys(t *testing.T) {
	own, other := keyOf(t, dns.ED25519, 257), keyOf(t, dns.ED25519, 257)
	both := SourceKeys{DNSKEY: [][]byte{other.data}, CDNSKEY: [][]byte{other.data, own.data}, CDS: [][]byte{other.ds()}}
	for name, c := range map[string]struct {
		source       SourceKeys
		cds, cdnskey [][]byte
	}{
		"nothing":          {SourceKeys{}, [][]byte{own.ds()}, [][]byte{own.data}},
		"our own key":      {SourceKeys{DNSKEY: [][]byte{own.data}}, [][]byte{own.ds()}, [][]byte{own.data}},
		"another's DNSKEY": {SourceKeys{DNSKEY: both.DNSKEY}, nil, nil},
		"its CDNSKEY":      {both, [][]byte{own.ds(), other.ds()}, [][]byte{own.data, other.data}},
		"its CDS alone":    {SourceKeys{CDS: both.CDS}, [][]byte{own.ds(), other.ds()}, nil},
		"a delete":         {SourceKeys{CDS: [][]byte{deleteCDS, other.ds()}}, [][]byte{deleteCDS}, [][]byte{deleteCDNSKEY}},
	} {
		in := Inputs{Origin: origin, Keys: []*Key{own}, Source: &c.source, Now: start}
		cds, cdnskey := Begin(in, nil, zonetest.Zone(t, "example", "")).Decide(in).requests()
		if !slices.EqualFunc(cds, c.cds, bytes.Equal) || !slices.EqualFunc(cdnskey, c.cdnskey, bytes.Equal) {
			t.Errorf("with %s in the source, CDS has %x and CDNSKEY %x", name, cds, cdnskey)
		}
	}
}

func TestBadKeyFilesAreNamedAndNotQuoted(t *testing.T) {
	for algorithm := range digests {
		name, public, private := zonetest.KeyFiles(t, algorithm, 257, nil)
		_, _, other := zonetest.KeyFiles(t, algorithm, 257, nil)
		lines := slices.Collect(strings.Lines(private))
		for _, bad := range []string{"", other, strings.Join(lines[:2], ""), strings.Join(lines[:len(lines)/2], ""), strings.ReplaceAll(private, ": ", " "), private + "Activate: soon\n"} {
			_, err := ParseKey(name, origin, []byte(public), []byte(bad), start)
			if text := fmt.Sprint(err); !strings.HasPrefix(text, name+".private") || len(text) > 130 {
				t.Errorf("algorithm %d gives %s", algorithm, text)
			}
		}
	}
	if got := FilePrefix(dnsname.MustParse(`A/\.\.+.example`)); got != "Ka%2F%2E%2E%2B.example." {
		t.Errorf("got %s", got)
	}
}
