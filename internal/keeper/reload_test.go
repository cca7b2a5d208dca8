package keeper

import (
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"weak"

	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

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
		if isAnnounced := k.versionsOf("example") != nil; isAnnounced != (what != "root") {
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
	k.announced = nil
	testkit.Eventually(t, "the zones are collected", func() bool { runtime.GC(); return copied.Value() == nil && derived.Value() == nil })
	runtime.KeepAlive(k)
}

func TestAZoneLastsAcrossReloads(t *testing.T) {
	dir := testkit.Files{"db": fileHead, "moved": fileHead}.Write(t, t.TempDir())
	s := updatedSource(t, dir)
	first := open(t, nil, s)
	k, z := first, first.ZoneOf(first.at("example"))
	for i, change := range []func(){func() {}, func() { s.Signing.On = true }, func() { s.File = dir + "/moved" }} {
		change()
		if k = open(t, k, s); k.ZoneOf(k.at("example")) != z {
			t.Fatalf("reload %d has made another zone", i)
		}
	}
	// The first Corefile's block has not been released, so it still takes updates and serves them.
	first.update(t, "add late 5 TXT x")
	testkit.Contains(t, zonetest.Dump(first.at("example").Zone), "late.example.")
	testkit.Contains(t, zonetest.Dump(k.at("example").Zone), "late.example.")
}

// BenchmarkStanzasWithReverse is a start with one host for each stanza, in a network of its own or in one for all.
func BenchmarkStanzasWithReverse(b *testing.B) {
	for _, bits := range []int{24, 8} {
		for _, count := range []int{150, 1500} {
			b.Run(fmt.Sprintf("bits=%d/stanzas=%d", bits, count), func(b *testing.B) {
				dir := b.TempDir()
				var sources []life.Source
				for i := range count {
					origin, address := fmt.Sprint("z", i), netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 1})
					testkit.Files{"db." + origin: fmt.Sprintln(fileHead+"host A", address)}.Write(b, dir)
					s := fileSource(dir, origin)
					s.Reverse = zonedb.Networks{netip.PrefixFrom(address, bits).Masked()}
					sources = append(sources, s)
				}
				for b.Loop() {
					k := open(b, nil, sources...)
					k.Close()
					k.Release()
				}
			})
		}
	}
}
