package zonedb

import (
	"fmt"
	"iter"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func entryOf(p *Policy, z *zone.Zone) *Entry {
	return p.NewEntry("", zone.NewVersion(z), p.Index(index.Set{}, zone.Step{To: z}))
}

func origins(entries iter.Seq[*Entry]) (names []string) {
	for e := range entries {
		names = append(names, e.Origin.String())
	}
	return names
}

func TestTheClosestZoneOfTheFirstLayerAnswers(t *testing.T) {
	listed, file := &Policy{Layer: Directory, Origins: []dnsname.Name{dnsname.Root}}, &Policy{}
	parent := entryOf(file, zonetest.Zone(t, "example", "sub 1 NS x."))
	child, hidden := entryOf(file, zonetest.Zone(t, "Sub.example", "")), entryOf(listed, zonetest.Zone(t, "sub.example", ""))
	c := New(nil).With(hidden).With(child).With(parent)
	without := c.Without(child)
	for i, want := range []struct {
		c     *DB
		name  string
		qtype uint16
		e     *Entry
	}{
		{c, "a.SUB.example", dns.TypeA, child}, {c, "sub.example", dns.TypeDS, parent}, {c, "bus.example", dns.TypeA, parent}, {c, "other", dns.TypeA, nil},
		{without, "a.sub.example", dns.TypeA, hidden}, {without.Without(hidden), "a.sub.example", dns.TypeA, parent},
	} {
		if got := want.c.ZoneFor(wire.Question{Name: dnsname.MustParse(want.name), Type: want.qtype, Class: dns.ClassINET}); got != want.e {
			t.Errorf("case %d: got %+v", i, got)
		}
	}
	if got := fmt.Sprint(origins(c.Entries())); got != "[example. Sub.example.]" || c.RivalOf(hidden) != child || c.RivalOf(child) != nil {
		t.Errorf("got %s", got)
	}
}

func TestOldQueriesAskOnlyTheZonesThatMayMatch(t *testing.T) {
	p := &Policy{Inverse: Networks{{}}, Completion: Networks{{}}}
	c := New(nil).With(entryOf(p, zonetest.Zone(t, "example", "")))
	for round := range 3 { // each leaves dead keys behind
		for i := range 100 {
			c = c.With(entryOf(p, zonetest.Zone(t, fmt.Sprintf("z%d.sub.example", i), fmt.Sprintf("h%d 1 A 10.0.%d.%[1]d", i, round))))
		}
	}
	var text strings.Builder
	for i := range largeZone {
		fmt.Fprintf(&text, "n%d 1 TXT x\n", i)
	}
	c = c.With(entryOf(p, zonetest.Zone(t, "large", text.String())))
	old := c.At(dnsname.MustParse("z5.sub.example"))
	step := zonetest.Edit(t, old.Zone, "", "h7 1 A 10.0.2.7")
	c = c.With(p.NewEntry("", zone.NewVersion(step.To), p.Index(old.Set, step)))

	having := func(address string) iter.Seq[*Entry] {
		return c.Having(index.DataKey(zonetest.Records(t, ".", "a 1 A "+address)[0]))
	}
	completing := func(target string, inexact bool) iter.Seq[*Entry] {
		return c.Completing(index.Query{Partial: dnsname.MustParse("H7"), Target: dnsname.MustParse(target), Inexact: inexact})
	}
	for want, entries := range map[string]iter.Seq[*Entry]{
		"[large. z5.sub.example. z7.sub.example.]": having("10.0.2.7"),
		"[large.]": having("10.0.1.7"),
		"[example. z5.sub.example. z7.sub.example.]": completing("sub.example", false),
		"[example. z9.sub.example.]":                 completing("z9.sub.example", true),
	} {
		if got := fmt.Sprint(origins(entries)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if len(origins(completing("sub.example", true))) != 101 || c.search.deadKeys > c.search.liveKeys {
		t.Errorf("a part of a label misses zones, or the locator has %d dead keys", c.search.deadKeys)
	}
}

func TestAZoneIsNamedOnlyToAClientThatCouldFindIt(t *testing.T) {
	e := &Entry{Policy: &Policy{Inverse: Networks{netip.MustParsePrefix("192.0.2.0/24")}, Completion: Networks{netip.MustParsePrefix("10.0.0.0/8")}}}
	for client, want := range map[string]bool{"127.0.0.2": true, "::1": true, "192.0.2.1": true, "10.1.1.1": true, "198.51.100.1": false} {
		if e.MayBeNamedTo(netip.MustParseAddr(client)) != want {
			t.Errorf("%s: want %v", client, want)
		}
	}
}
