package index

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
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
			owners(s.Inverse.Holders(zonetest.Records(t, ".", "a 1 A 192.0.2.1")[0])),
			owners(s.Inverse.PointingAt(dnsname.MustParse("host.example"))),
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
		address := netip.MustParseAddr("192.0.2.1")
		if got := owners(s.Inverse.HintsAndGlue(address)); got != c.want {
			t.Errorf("after %q, got %q", c.added, got)
		}
		if got := owners(s.Inverse.Holders(zonetest.Records(t, ".", "a 1 A 192.0.2.1")[0])); got != "z" {
			t.Errorf("after %q, the holders are %q", c.added, got)
		}
	}
	glueAlone := Set{}.Next(zone.Step{To: zonetest.Zone(t, "example", "kid 1 NS ns.kid | ns.kid 1 A 192.0.2.1")}, true, false)
	if !slices.Contains(glueAlone.Keys(), AddressKey(netip.MustParseAddr("192.0.2.1"))) {
		t.Error("a zone cannot be located by its glue")
	}
	for node := range glueAlone.Inverse.candidates(DataKey(zonetest.Records(t, ".", "a 1 A 192.0.2.1")[0])) {
		t.Errorf("an inverse query has to look at %s", node.Name())
	}
}

func TestLocator(t *testing.T) {
	var l Locator
	for number := range uint32(1000) {
		l = l.With(number, []Key{Key(number), Key(5000 + number%500), Key(number)})
	}
	odd := l.Keeping(func(number uint32) bool { return number%2 == 1 })
	if got := fmt.Sprint(l.Zones([]Key{8, 5007, 7, 9999}), odd.Zones([]Key{8, 5007})); got != "[7 8 507] [7 507]" || len(l.levels) > 11 {
		t.Errorf("got %s from %d levels", got, len(l.levels))
	}
}
