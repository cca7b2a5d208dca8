package index

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func owners(records iter.Seq[record.Record]) (names string) {
	for r := range records {
		names += strings.TrimSuffix(r.Owner.String(), ".example.") + " "
	}
	return strings.TrimSpace(names)
}

func TestIndexesShowAuthoritativeDataInOrder(t *testing.T) {
	z := zonetest.Zone(t, "example", "host 1 A 192.0.2.1 | a 1 A 192.0.2.1 | hostel 1 MX 1 HOST | sub 1 NS host | host.sub 1 A 192.0.2.1")
	step, s := zone.Step{To: z}, Set{}
	for _, c := range []struct{ removed, added, holders, pointers, completions string }{
		{"", "", "a host", "hostel sub", "host hostel"},
		{"sub 1 NS host", "b 1 A 192.0.2.1", "a b host host.sub", "hostel", "host hostel host.sub"},
		{"host 1 A 192.0.2.1", "sub 1 DNAME host", "a b", "hostel sub", "hostel"},
	} {
		if c.added != "" {
			step = zonetest.Edit(t, step.To, c.removed, c.added)
		}
		s = s.Next(step, true, true)
		got := [...]string{
			owners(s.Inverse.Holders(zonetest.Records(t, ".", "a 1 A 192.0.2.1")[0], nil)),
			owners(s.Inverse.PointingAt(dnsname.MustParse("host.example"), nil)),
			owners(s.Completion.Records(s.Completion.Spans(Query{Partial: dnsname.MustParse("ho"), Target: z.Origin(), Type: dns.TypeANY, Inexact: true}), dns.TypeANY)),
		}
		if got != [...]string{c.holders, c.pointers, c.completions} || s.Inverse.zone != z {
			t.Errorf("after %q, got %q", c.added, got)
		}
	}
}

func TestGlueIsFoundByItsAddressWhileANameServerHasIt(t *testing.T) {
	z := zonetest.Zone(t, "example", "kid 1 NS ns.kid | ns.kid 1 A 192.0.2.1 | spare.kid 1 A 192.0.2.1 | z 1 A 192.0.2.1")
	step, s := zone.Step{To: z}, Set{}
	for _, c := range []struct{ removed, added, want string }{
		{"", "", "ns.kid"},
		{"", "other 1 NS spare.kid", "ns.kid spare.kid"},
		{"ns.kid 1 A 192.0.2.1", "ns.kid 1 A 192.0.2.2", "spare.kid"},
		{"", "new 1 NS a.new | a.new 1 A 192.0.2.1", "spare.kid a.new"},
		{"a.new 1 A 192.0.2.1", "web 1 HTTPS 1 . ipv4hint=192.0.2.1", "spare.kid web"},
	} {
		if c.added != "" {
			step = zonetest.Edit(t, step.To, c.removed, c.added)
		}
		s = s.Next(step, true, false)
		if got := owners(slices.Values(inNetwork(s.Inverse, netip.MustParsePrefix("192.0.2.1/32")))); got != c.want+" z" {
			t.Errorf("after %q, got %q", c.added, got)
		}
		if got := owners(s.Inverse.Holders(zonetest.Records(t, ".", "a 1 A 192.0.2.1")[0], nil)); got != "z" {
			t.Errorf("after %q, the holders are %q", c.added, got)
		}
	}
	glueAlone := Set{}.Next(zone.Step{To: zonetest.Zone(t, "example", "kid 1 NS ns.kid | ns.kid 1 A 192.0.2.1")}, true, false)
	if !slices.Contains(glueAlone.Keys().addresses, netip.MustParseAddr("192.0.2.1")) {
		t.Error("a zone cannot be located by its glue")
	}
	for node := range glueAlone.Inverse.candidates(DataKey(zonetest.Records(t, ".", "a 1 A 192.0.2.1")[0]), nil) {
		t.Errorf("an inverse query has to look at %s", node.Name())
	}
}

func TestLocator(t *testing.T) {
	var l Locator
	for number := range uint32(1000) {
		l = l.With(number, Keys{hashes: []Key{Key(number), Key(5000 + number%500), Key(number)}})
	}
	odd := l.Keeping(func(number uint32) bool { return number%2 == 1 })
	if got := fmt.Sprint(l.Zones([]Key{8, 5007, 7, 9999}), odd.Zones([]Key{8, 5007})); got != "[7 8 507] [7 507]" || len(l.byKey) > 11 {
		t.Errorf("got %s from %d levels", got, len(l.byKey))
	}
}

func TestALocatorGoesNoFurtherThanItsBound(t *testing.T) {
	var l Locator
	for number := range byte(200) {
		addresses := []netip.Addr{netip.AddrFrom4([4]byte{10, 0, number, 1}), netip.AddrFrom16([16]byte{10: 0xff, 11: 0xff, 12: 10, 15: number})}
		l = l.With(uint32(number), Keys{addresses: addresses})
	}
	for network, want := range map[string]string{"10.0.8.0/22": "[8 9 10 11]", "::ffff:10.0.0.4/127": "[4 5]", "10.1.0.0/16": "[]"} {
		prefix, looks := netip.MustParsePrefix(network), 0
		got := slices.Sorted(l.ZonesFrom(prefix.Addr(), func(address netip.Addr) bool { looks++; return !prefix.Contains(address) }))
		if fmt.Sprint(got) != want || looks > len(got)+len(l.byAddress) {
			t.Errorf("%s: got %v after %d looks", network, got, looks)
		}
	}
}

func inNetwork(x *Inverse, network netip.Prefix) (records []record.Record) {
	for _, r := range x.InNetwork(network, Position{network.Addr(), dnsname.Root}) {
		if x.Serves(r) {
			records = append(records, r)
		}
	}
	return records
}

// The indexes that steps have made are held against a walk through the zone, from each position on.
func TestSearchesGoOnFromAnyPosition(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		step, s := zone.Step{To: zonetest.Zone(t, "example", "")}, Set{}
		for round := range 40 {
			if next, err := step.To.Apply(zonetest.RandomChange(t, rng, step.To)); err == nil {
				step = next
			}
			if round%10 == 9 {
				step = zone.Step{From: step.To, To: step.To.Fold()}
			}
			s = s.Next(step, true, false)
			network := netip.PrefixFrom(netip.MustParseAddr(zonetest.RandomAddress(rng)), testkit.Pick(rng, 23, 24, 31, 32)).Masked()
			start := Position{network.Addr(), dnsname.MustParse(zonetest.RandomName(rng) + ".example")}
			var got []string
			for address, r := range s.Inverse.InNetwork(network, start) {
				got = append(got, fmt.Sprint(address, r.Owner.Key()))
			}
			if want := walkNetwork(s.Inverse, network, start); !slices.Equal(got, want) {
				t.Fatalf("seed %d: %s from %v has %q, want %q", seed, network, start, got, want)
			}
			host := dnsname.MustParse(zonetest.RandomName(rng) + ".example")
			isBefore := func(r record.Record) bool { return dnsname.Compare(r.Owner, start.Owner) < 0 }
			want := slices.DeleteFunc(slices.Collect(s.Inverse.PointingAt(host, nil)), isBefore)
			if got := owners(s.Inverse.PointingAt(host, start.Owner)); got != owners(slices.Values(want)) {
				t.Fatalf("seed %d: from %s on, %s point at %s", seed, start.Owner, got, host)
			}
		}
	}
}

func walkNetwork(x *Inverse, network netip.Prefix, start Position) (lines []string) {
	var found []Position
	for r := range x.current.Records() {
		address, _ := netip.AddrFromSlice(r.Data)
		if at := (Position{address, r.Owner}); r.Type == dns.TypeA && network.Contains(address) && at.Compare(start) >= 0 {
			found = append(found, at)
		}
	}
	slices.SortFunc(found, Position.Compare)
	for _, at := range found {
		lines = append(lines, fmt.Sprint(at.Address, at.Owner.Key()))
	}
	return lines
}

func TestEachAddressOfANameComesWithItsOwnRecord(t *testing.T) {
	const records = "a 1 A 10.0.0.3 | a 1 A 10.0.0.1 | a 1 WKS 10.0.0.2 tcp 25 | a 1 TXT x | a 1 AAAA ::1 | a 1 HTTPS 1 . ipv4hint=10.0.0.4,10.0.0.0"
	empty := zonetest.Zone(t, "example", "")
	changed := Set{}.Next(zone.Step{To: empty}, true, false).Next(zonetest.Edit(t, empty, "", records), true, false)
	for _, s := range []Set{changed, Set{}.Next(zone.Step{To: zonetest.Zone(t, "example", records)}, true, false)} {
		var got []string
		for _, r := range inNetwork(s.Inverse, netip.MustParsePrefix("10.0.0.0/24")) {
			got = append(got, fmt.Sprintf("%s %.8s", record.TypeString(r.Type), r.AppendDataText(nil)))
		}
		if fmt.Sprint(got) != "[HTTPS 1 . ipv4 A 10.0.0.1 WKS 10.0.0.2 A 10.0.0.3 HTTPS 1 . ipv4]" {
			t.Errorf("got %v", got)
		}
	}
}
