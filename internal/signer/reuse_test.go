package signer

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// outline has all of a zone but the end and the number of each signature, as a new one has those by chance.
func outline(z *zone.Zone) string {
	var lines []string
	for r := range z.Records() {
		if r.Type == dns.TypeRRSIG {
			lines = append(lines, fmt.Sprintf("%s %d %x %x", r.Owner.Key(), r.TTL, r.Data[:8], r.Data[12:signatureHeadLen]))
		} else {
			lines = append(lines, fmt.Sprintf("%s %d %d %x", r.Owner.Key(), r.TTL, r.Type, r.Data))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

// changedAtRandom returns z itself if the change is not one that a zone can take.
func changedAtRandom(t *testing.T, rng *rand.Rand, z *zone.Zone) *zone.Zone {
	removed, added := zonetest.RandomChange(t, rng, z)
	added = slices.DeleteFunc(added, func(r record.Record) bool { return record.IsSignersOwn(r.Type, true) })
	step, err := z.Apply(removed, added)
	if err != nil {
		return z
	}
	changed, _ := step.To.Apply(nil, []record.Record{z.SOA().First()}) // or the SOA would give each change away
	return changed.To.Fold()
}

func TestTheStoredZoneIsReusedOnlyIfItIsWhatSigningWouldGive(t *testing.T) {
	key, other, reused, renewed := keyOf(t, dns.ED25519, 257), keyOf(t, dns.ED25519, 256), 0, 0
	for seed := range uint64(300) {
		rng, s := rand.New(rand.NewPCG(seed, 28)), &Signer{Plan: PlanAt([]*Key{key}, start), NSEC3: seed%2 == 1}
		input, now := zonetest.Zone(t, "example", ""), start
		for range 25 {
			input = changedAtRandom(t, rng, input)
		}
		old, err := s.Sign(input, nil, start)
		testkit.Check(t, err)
		switch rng.IntN(7) {
		case 0:
			input = changedAtRandom(t, rng, input)
		case 1: // as if another signer had made it
			victim := testkit.Pick(rng, slices.Collect(old.Records())[1:]...)
			step, err := old.Apply([]record.Record{victim}, nil)
			testkit.Check(t, err)
			old = step.To.Fold()
		case 2:
			s = testkit.Pick(rng, &Signer{Plan: s.Plan, NSEC3: !s.NSEC3}, &Signer{Plan: PlanAt([]*Key{key, other}, start), NSEC3: s.NSEC3})
		case 3, 4: // the first signature is due
			now = ValidityOf(old.Nodes(), start).Until.Add(-s.Reserve() - time.Minute)
		}
		got, err := s.Sign(input, old, now)
		testkit.Check(t, err)
		notFlat, err := old.Apply(nil, nil) // which is never reused
		testkit.Check(t, err)
		want, err := s.Sign(input, notFlat.To, now)
		if testkit.Check(t, err); outline(got) != outline(want) {
			t.Fatalf("seed %d gives\n%s\nwant\n%s", seed, zonetest.Dump(got), zonetest.Dump(want))
		}
		if got == old {
			reused++
		} else if got.Base() == old {
			renewed++
		}
	}
	if reused < 50 || renewed < 30 {
		t.Errorf("only %d zones were reused as they were, and %d with new signatures", reused, renewed)
	}
}

func TestEachDifferenceKeepsTheStoredZoneFromBeingReused(t *testing.T) {
	const text = "a 5 TXT x | b 5 TXT x | kid 5 NS ns.kid | ns.kid 5 A 192.0.2.1 | ns.kid 5 AAAA ::1"
	for _, isNSEC3 := range []bool{false, true} {
		s := &Signer{Plan: PlanAt([]*Key{keyOf(t, dns.ED25519, 257)}, start), NSEC3: isNSEC3}
		input := zonetest.Zone(t, "example", text)
		old, err := s.Sign(input, nil, start)
		testkit.Check(t, err)
		isReusable := func(input, old *zone.Zone) bool {
			_, is := s.start(input, old, start).dueInOld()
			return is
		}
		if !isReusable(input, old) {
			t.Fatal("an equal zone is not reused")
		}
		for _, edit := range [][2]string{{"b 5 TXT x |", ""}, {"| ns.kid 5 AAAA ::1", ""}, {"a 5", "a 6"}, {"b 5", "B 5"}, {"192.0.2.1", "192.0.2.2"}} {
			if isReusable(zonetest.Zone(t, "example", strings.Replace(text, edit[0], edit[1], 1)), old) {
				t.Errorf("the zone is reused after the edit %q", edit)
			}
		}
		node, _ := old.Link(zonetest.Records(t, "example", text)[0].Owner)
		link := node.Set(s.linkType()).First()
		for part, spoil := range map[string]func(*record.Record){
			"TTL":        func(r *record.Record) { r.TTL++ },
			"types":      func(r *record.Record) { r.Data[len(r.Data)-1] ^= 1 },
			"next owner": func(r *record.Record) { r.Data[len(hashing)+1] ^= 1 }, // under NSEC, a letter of that
		} {
			spoilt := link.Clone()
			spoil(&spoilt)
			step, err := old.Apply([]record.Record{link}, []record.Record{spoilt})
			if testkit.Check(t, err); isReusable(input, step.To.Fold()) {
				t.Errorf("the zone is reused with a link that has the wrong %s", part)
			}
		}
	}
}
