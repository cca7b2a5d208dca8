package derive

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// testBlock has derived zones alone. The test sends it the entries of the written ones.
type testBlock struct {
	*Block
	outputs map[place]*publish.Output
}

// place is a stanza, by its number, and an origin.
type place struct {
	stanza int
	origin string
}

func openBlock(t *testing.T, sources []*life.Source) *testBlock {
	log := func(string) {}
	roster := life.NewRoster(t.Context(), life.Options{Log: printable.NewLog(log, log, log), Now: time.Now, Tick: time.Second}, nil)
	t.Cleanup(roster.Close)
	b := &testBlock{outputs: map[place]*publish.Output{}}
	config := Config{Roster: roster, DoubtAbout: func(*life.Stanza) error { return nil }}
	config.Published = publish.NewBlock(new(atomic.Pointer[zonedb.DB]), publish.Hooks{
		Listing:  func(*zonedb.DB) {},
		Swapped:  func(db *zonedb.DB, news []publish.News) { b.Follow(db, news) },
		Announce: func(*zonedb.Entry, bool) {},
	})
	for _, source := range sources {
		stanza, err := roster.AddStanza(source, "", config.Published)
		testkit.Check(t, err)
		config.Stanzas = append(config.Stanzas, stanza)
	}
	b.Block = Claim(config)
	testkit.Check(t, b.Open())
	roster.Commit()
	b.Start()
	b.Published.Open()
	return b
}

// serve takes nil for a zone that has gone. It returns once what follows is served.
func (b *testBlock) serve(entries map[place]*zonedb.Entry) {
	for at, e := range entries {
		b.outputs[at] = cmp.Or(b.outputs[at], b.Published.NewOutput())
		b.outputs[at].Send(e, nil, true)
	}
	b.Published.Publish()
	synctest.Wait()
}

func (b *testBlock) served(z *reverseZone) *zone.Zone {
	return b.Published.DB.Load().Derived().At(z.Origin()).Zone
}

func sourceOf(number int, layer zonedb.Layer) *life.Source {
	networks := zonedb.Networks{netip.MustParsePrefix("10.0.0.0/23")}
	return &life.Source{Policy: zonedb.Policy{Number: number, Layer: layer, Origins: []dnsname.Name{dnsname.Root}, Reverse: networks}}
}

func entryOf(t *testing.T, source *life.Source, origin, records string) *zonedb.Entry {
	e := source.EmptyEntry(dnsname.MustParse(origin), "")
	e.Version = zone.NewVersion(zonetest.Zone(t, origin, records))
	return e
}

func TestReverseZonesFollowZonesThatComeAndGo(t *testing.T) { synctest.Test(t, followRandomZones) }

func followRandomZones(t *testing.T) {
	sources := []*life.Source{
		sourceOf(0, zonedb.File), sourceOf(1, zonedb.Secondary), sourceOf(2, zonedb.Directory), sourceOf(3, zonedb.Member),
	}
	sources[0].FallsUnder, sources[1].Reverse = []dnsname.Name{dnsname.MustParse("example")}, nil
	origins := []string{"example", "a.example", "b.a.example", "other", "b.other", "third", "fourth", "0.0.10.in-addr.arpa"}
	var ballast strings.Builder // or a rebuild would always be quicker
	for i := range 1000 {
		fmt.Fprintf(&ballast, "h%d 1 TXT x\n", i)
	}
	for seed := range uint64(70) {
		rng, followed := rand.New(rand.NewPCG(seed, 9)), 0
		following, rebuilding := openBlock(t, sources), openBlock(t, sources)
		entries := map[place]*zonedb.Entry{{0, "ballast"}: entryOf(t, sources[0], "ballast", ballast.String())}
		following.serve(entries)
		rebuilding.serve(entries)
		for i := range 200 {
			clear(entries)
			for range 1 + rng.IntN(2) {
				at := place{rng.IntN(len(sources)), testkit.Pick(rng, origins...)}
				entries[at] = randomEntry(t, rng, sources[at.stanza], at.origin, i)
			}
			was := following.reverse.zones[1].last.To
			following.serve(entries)
			rebuilding.reverse.isBuilt = false
			rebuilding.serve(entries)
			for j, got := range following.reverse.zones {
				want := rebuilding.reverse.zones[j]
				a, b := withoutSOA(following.served(got)), withoutSOA(rebuilding.served(want))
				if a != b || got.serials != want.serials {
					t.Fatalf("seed %d, change %d: got %d and\n%s\nwant %d and\n%s", seed, i, got.serials, a, want.serials, b)
				}
			}
			if now := following.reverse.zones[1].last.To; now != was && now.Base() == was.Base() {
				followed++
			}
		}
		if followed < 10 {
			t.Errorf("seed %d: only %d changes did without a rebuild", seed, followed)
		}
	}
}

func TestNoAddressIsDeniedWhileAZoneThatMayHaveItHasNoData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source, at := sourceOf(0, zonedb.File), place{0, "example"}
		b := openBlock(t, []*life.Source{source})
		mayDeny := func() bool { return b.Published.DB.Load().MayDeny(dnsname.MustParse("9.0.0.10.in-addr.arpa")) }
		for _, e := range []*zonedb.Entry{entryOf(t, source, "example", "a 1 A 10.0.0.1"), nil} {
			if b.serve(map[place]*zonedb.Entry{at: source.EmptyEntry(dnsname.MustParse("example"), "")}); mayDeny() {
				t.Error("an address is denied")
			}
			if b.serve(map[place]*zonedb.Entry{at: e}); !mayDeny() {
				t.Errorf("no address is denied after %v", e)
			}
		}
	})
}

// randomEntry returns one with data, one without, or mostly nil for a zone that has gone.
func randomEntry(t *testing.T, rng *rand.Rand, source *life.Source, origin string, number int) *zonedb.Entry {
	switch rng.IntN(8) {
	case 0:
		return source.EmptyEntry(dnsname.MustParse(origin), "")
	case 1, 2:
		text := fmt.Sprintf("@ 300 NS ns%d.", number)
		for range 4 {
			text += fmt.Sprintf(" | %s 60 A %s", zonetest.RandomName(rng), zonetest.RandomAddress(rng))
		}
		return entryOf(t, source, origin, text)
	}
	return nil
}

func withoutSOA(z *zone.Zone) string {
	return strings.Join(slices.DeleteFunc(strings.Split(zonetest.Dump(z), "\n"), func(line string) bool { return strings.Contains(line, " soa ") }), "\n")
}
