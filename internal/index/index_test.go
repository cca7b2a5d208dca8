package index

import (
	"fmt"
	"iter"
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
