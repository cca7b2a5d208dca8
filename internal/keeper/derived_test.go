package keeper

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/synth"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func TestDerivedZonesAndTheLocatorFollowRandomChanges(t *testing.T) {
	origins := []string{"example", "b.example", "other"}
	for seed := range uint64(4) {
		rng, k := rand.New(rand.NewPCG(seed, 7)), open(t, nil, secondariesOf("", origins...))
		followed := 0
		for _, origin := range origins {
			k.transfer(t, zone.Step{To: zonetest.Zone(t, origin, "")})
		}
		for i := range 150 {
			z := k.at(testkit.Pick(rng, origins...)).Zone
			step, err := z.Apply(zonetest.RandomChange(t, rng, z))
			if err != nil {
				continue
			} else if rng.IntN(10) == 0 { // as by AXFR
				step = zone.Step{From: z, To: step.To.Fold()}
			}
			k.transfer(t, step)

			fresh := open(t, nil, secondariesOf("", origins...))
			for _, origin := range origins {
				fresh.transfer(t, zone.Step{To: k.at(origin).Zone.Fold()})
			}
			for _, origin := range reverseZones {
				if got, want := zonetest.Dump(k.at(origin).Zone), zonetest.Dump(fresh.at(origin).Zone); got != want {
					t.Fatalf("seed %d, change %d: got\n%s\nwant\n%s", seed, i, got, want)
				}
			}
			fresh.Close()
			if z := k.at(reverseZones[0]).Zone; z.Base() != z {
				followed++
			}
			c, address := k.DB.Load(), zonetest.Records(t, ".", "a 1 A "+zonetest.RandomAddress(rng))[0]
			for e := range c.Entries() {
				if zonetest.Lines(e.Inverse.Holders(address, nil)) != nil && !slices.Contains(slices.Collect(c.Having(index.DataKey(address))), e) {
					t.Fatalf("seed %d, change %d: %s is not located", seed, i, e.Origin)
				}
			}
		}
		if followed < 50 {
			t.Errorf("seed %d: only %d changes did without a rebuild", seed, followed)
		}
	}
}

func TestSecondariesAndDerivedZonesGoOnFromTheStorage(t *testing.T) {
	s := secondariesOf(t.TempDir(), "example")
	k := open(t, nil, s)
	k.transfer(t, zone.Step{To: zonetest.Zone(t, "example", "a 1 A 10.0.0.1")})
	k.transfer(t, zonetest.Edit(t, k.at("example").Zone, "", "b 1 A 10.0.0.2"))
	k.Close()

	k = open(t, nil, s)
	if e, derived := k.at("example"), k.at(reverseZones[0]); e.Zone.Len() != 3 || len(e.History) != 1 || derived.Zone.Serial() != 2 || len(derived.History) != 1 {
		t.Fatalf("got %+v and %+v", e, derived)
	}
	k.Close()

	// Another primary beside the old one gives the files other names. With another key, the copy is borrowed.
	s.Primaries = append(s.Primaries, replica.Primary{Host: "127.0.0.1", Port: 2})
	if k = open(t, nil, s); k.at("example").Zone == nil {
		t.Error("the copy was left behind")
	}
	k.Close()
	key, err := tsig.NewKey("key.", dns.HmacSHA256, "c2VjcmV0")
	testkit.Check(t, err)
	s.Key = key
	if k = open(t, nil, s); k.Status(k.at("example")).State != control.Stale {
		t.Errorf("a copy from another source has the status %+v", k.Status(k.at("example")))
	}
	if k.transfer(t, zone.Step{To: zonetest.Zone(t, "example", "")}); k.at(reverseZones[0]).Zone.Serial() <= 2 {
		t.Errorf("the derived serial went from 2 to %d", k.at(reverseZones[0]).Zone.Serial())
	}
}

func TestACrowdedAddressDoesNotMakeOtherUpdatesRebuildTheReverseZone(t *testing.T) {
	text := fileHead + "@ A 10.0.0.1\n$GENERATE 1-5000 host$ A 10.0.0.1\n"
	k := open(t, nil, updatedSource(t, testkit.Files{"db": text}.Write(t, t.TempDir())))
	before := k.at(reverseZones[0]).Zone
	k.update(t, "add other 5 A 10.0.0.2")
	after := k.at(reverseZones[0]).Zone
	if got := fmt.Sprint(after.SinceBase().Names); after.Base() != before || got != "[0.0.10.in-addr.arpa. 2.0.0.10.in-addr.arpa.]" {
		t.Errorf("it was made anew, or has changed at %s", got)
	}
}

// BenchmarkOneChange is a secondary's work for one added record, with both indexes and without a disk.
func BenchmarkOneChange(b *testing.B) {
	for _, size := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var text bytes.Buffer
			testkit.Check(b, synth.Zone{Origin: "example.", Records: size}.Write(&text))
			s := secondariesOf("", "example")
			s.Completion = s.Inverse
			k := open(b, nil, s)
			k.transfer(b, zone.Step{To: masterfile.Read(&text, "db", s.Origins[0], masterfile.Options{}).Zones[0]})
			for i := 0; b.Loop(); i++ {
				k.transfer(b, zonetest.Edit(b, k.at("example").Zone, "", fmt.Sprintf("new%d 5 A 11.%d.%d.%d", i, i>>16&255, i>>8&255, i&255)))
			}
		})
	}
}

func TestAReverseZoneThatIsLoadingBlamesItsFeedsOnlyIfTheyHaveNoData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := secondariesOf(t.TempDir(), "example")
		source.Signing.On = true
		disk := mountFaultyDisk(t, source.Storage, "in-addr.arpa")
		k := open(t, nil, source)
		expect := func(blamesFeeds bool) {
			t.Helper()
			got := k.Status(k.derived.Entries()[0])
			if got.State != control.Loading || strings.Contains(got.Cause, "derived from") != blamesFeeds {
				t.Errorf("it is %v, for %q", got.State, got.Cause)
			}
		}
		expect(true)
		disk.hangFor(time.Minute)
		go k.transfer(t, zone.Step{To: zonetest.Zone(t, "example", "host 5 A 10.0.0.1")})
		pass(time.Second)
		expect(false)
		pass(time.Minute)
	})
}

func TestADiskThatHangsHoldsUpOneTransferOfAReverseZone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := testkit.Files{"db": fileHead}.Write(t, t.TempDir())
		disk := mountFaultyDisk(t, dir, "in-addr.arpa")
		k := open(t, nil, updatedSource(t, dir))
		reverse := k.ZoneOf(k.derived.Entries()[0])
		expectWait := func(longest time.Duration) {
			t.Helper()
			began := time.Now()
			if reverse.SyncForTransfer(); time.Since(began) > longest {
				t.Errorf("a transfer has waited %v", time.Since(began))
			}
		}
		expectWait(0)
		disk.hangFor(time.Hour)
		expectWait(0) // as nothing has changed

		disk.setFault(nil)
		k.update(t, "add host 5 A 10.0.0.1")
		disk.hangFor(time.Hour)
		go reverse.SyncForTransfer()
		pass(time.Minute)
		expectWait(2 * time.Second)
		testkit.Contains(t, k.Status(k.derived.Entries()[0]).Cause, "a write to its files does not end")
		pass(time.Hour)
	})
}
