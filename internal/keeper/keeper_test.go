package keeper

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/synth"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// testKeeper has one block. Its secondaries get their transfers from the test, as their primary does not answer.
type testKeeper struct {
	*Keeper
	*Block
	// secondariesHave is nil for secondaries that never lag.
	secondariesHave func(serial uint32) bool

	mu        sync.Mutex
	logged    []string
	announced []string
}

func prepare(t testing.TB, past *testKeeper, sources ...life.Source) (*testKeeper, error) {
	return prepareWith(t, Config{Reloaded: past != nil}, past, sources...)
}

// prepareWith adds a block and a log to the configuration.
func prepareWith(t testing.TB, config Config, past *testKeeper, sources ...life.Source) (*testKeeper, error) {
	k := new(testKeeper)
	note := func(list *[]string, line string) {
		k.mu.Lock()
		defer k.mu.Unlock()
		*list = append(*list, line)
	}
	log := func(line string) { note(&k.logged, line) }
	block := BlockConfig{DB: new(atomic.Pointer[zonedb.DB]), Listing: func(*zonedb.DB) {}}
	block.WhyUnreachable = func(dnsname.Name) string { return "" }
	block.SecondariesHave = func(_ *zonedb.Entry, serial uint32) bool {
		return k.secondariesHave == nil || k.secondariesHave(serial)
	}
	block.Announce = func(e *zonedb.Entry, isNew bool) {
		if isNew {
			note(&k.announced, e.Origin.String())
		}
	}
	for _, s := range sources {
		block.Sources = append(block.Sources, &s)
	}
	var previous *Keeper
	if past != nil {
		previous = past.Keeper
	}
	var err error
	config.Blocks, config.Log = []BlockConfig{block}, printable.NewLog(log, log, log)
	k.Keeper, err = Prepare(config, previous)
	if err != nil {
		return nil, err
	}
	k.Block = k.blocks[0]
	t.Cleanup(k.Close)
	return k, nil
}

func open(t testing.TB, past *testKeeper, sources ...life.Source) *testKeeper {
	t.Helper()
	k, err := prepare(t, past, sources...)
	testkit.Check(t, err)
	testkit.Check(t, k.Commit())
	return k
}

func (k *testKeeper) lines() []string {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Clone(k.logged)
}

func (k *testKeeper) at(origin string) *zonedb.Entry {
	return k.DB.Load().At(dnsname.MustParse(origin))
}

func (k *testKeeper) transfer(t testing.TB, step zone.Step) {
	s := k.secondaries.At(step.To.Origin(), dns.ClassINET)
	testkit.Check(t, s.Transferred(replica.Transfer{Step: step, Kind: "AXFR", Refreshed: time.Now()}))
	k.derived.Await(t.Context())
}

func (k *testKeeper) roll(order keys.RollOrder) error {
	_, err := k.ZoneOf(k.at("example")).Roll(order, false)
	return err
}

func policyOf(layer zonedb.Layer, origins ...string) zonedb.Policy {
	p := zonedb.Policy{Layer: layer, Inverse: zonedb.Networks{{}}, Reverse: zonedb.Networks{netip.MustParsePrefix("10.0.0.0/23")}}
	for _, origin := range origins {
		p.Origins = append(p.Origins, dnsname.MustParse(origin))
	}
	return p
}

func secondariesOf(storage string, origins ...string) life.Source {
	return life.Source{Policy: policyOf(zonedb.Secondary, origins...), Config: replica.Config{Class: dns.ClassINET, Primaries: []replica.Primary{{Host: "127.0.0.1", Port: 1}}}, Storage: storage}
}

var reverseZones = []string{"0.0.10.in-addr.arpa", "1.0.10.in-addr.arpa"}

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
				if zonetest.Lines(e.Inverse.Holders(address)) != nil && !slices.Contains(slices.Collect(c.Having(index.DataKey(address))), e) {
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

	// Another primary beside the old one gives the files other names. With another key, nothing of them is used.
	s.Primaries = append(s.Primaries, replica.Primary{Host: "127.0.0.1", Port: 2})
	if k = open(t, nil, s); k.at("example").Zone == nil {
		t.Error("the copy was left behind")
	}
	k.Close()
	key, err := tsig.NewKey("key.", dns.HmacSHA256, "c2VjcmV0")
	testkit.Check(t, err)
	s.Key = key
	if k = open(t, nil, s); k.at("example").Zone != nil {
		t.Error("a copy from another source is served")
	}
	if k.transfer(t, zone.Step{To: zonetest.Zone(t, "example", "")}); k.at(reverseZones[0]).Zone.Serial() <= 2 {
		t.Errorf("the derived serial went from 2 to %d", k.at(reverseZones[0]).Zone.Serial())
	}
}

func TestAReloadReadsOnlyWhatHasChanged(t *testing.T) {
	const text = "$TTL 5\n@ SOA a. b. 1 2 3 4 5\n NS a.\n$INCLUDE part"
	dir := testkit.Files{"db": text, "part": "a A 10.0.0.1", "hints": ". 5 NS a.\na. 5 A 127.0.0.1"}.Write(t, t.TempDir())
	s := life.Source{Policy: policyOf(zonedb.File, "example"), File: dir + "/db", Hints: dir + "/hints"}
	first := open(t, nil, s)
	k := open(t, first, s)
	if old, e := first.at("example"), k.at("example"); e.Zone != old.Zone || e.Inverse != old.Inverse || k.DB.Load().Hints()[0] != first.DB.Load().Hints()[0] || k.lines() != nil {
		t.Errorf("something was read or indexed again: %q", k.lines())
	}
	s.Completion = zonedb.Networks{{}}
	if k = open(t, k, s); k.at("example").Zone != first.at("example").Zone || k.at("example").Completion == nil {
		t.Error("a new index needs no reading")
	}
	for what, change := range map[string]func(){
		"include": func() { testkit.Files{"part": "b A 10.0.0.1"}.Write(t, dir) },
		"root":    func() { s.Root = dir },
		"serial":  func() { s.SerialFromMtime = true },
	} {
		change()
		if k = open(t, k, s); !strings.Contains(fmt.Sprint(k.lines()), "Loaded example.") {
			t.Errorf("another %s went unnoticed", what)
		}
		if isAnnounced := slices.Contains(k.announced, "example."); isAnnounced != (what != "root") {
			t.Errorf("after another %s, announced is %t", what, isAnnounced)
		}
	}
}

func TestAReleasedKeeperHoldsNoZone(t *testing.T) {
	k := open(t, nil, secondariesOf(t.TempDir(), "example"))
	k.transfer(t, zone.Step{To: zonetest.Zone(t, "example", "a 1 A 10.0.0.1")})
	copied, derived := weak.Make(k.at("example").Zone), weak.Make(k.at(reverseZones[0]).Zone)
	k.Close()
	k.Release()
	testkit.Eventually(t, "the zones are collected", func() bool { runtime.GC(); return copied.Value() == nil && derived.Value() == nil })
	runtime.KeepAlive(k)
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
