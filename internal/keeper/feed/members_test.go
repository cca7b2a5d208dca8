package feed

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// followCatalogs returns the feeds of a block that follows the catalogs one and two. They ask no primary.
func followCatalogs(t *testing.T) *Secondaries {
	log := func(line string) { t.Log(line) }
	roster := life.NewRoster(t.Context(), life.Options{Log: printable.NewLog(log, log, log), Now: time.Now}, nil)
	t.Cleanup(roster.Close)
	block := publish.NewBlock(new(atomic.Pointer[zonedb.DB]), publish.Hooks{
		Listing: func(*zonedb.DB) {}, Swapped: func(*zonedb.DB, []publish.News) {}, Announce: func(*zonedb.Entry, bool) {},
	})
	stanza, err := roster.AddStanza(&life.Source{
		Policy:        zonedb.Policy{Layer: zonedb.Secondary, Origins: []dnsname.Name{dnsname.MustParse("one"), dnsname.MustParse("two")}},
		Config:        replica.Config{Class: dns.ClassINET, Primaries: []replica.Primary{{Host: "127.0.0.1", Port: 1}}},
		MembersWithin: []dnsname.Name{dnsname.MustParse("example")},
	}, "", block)
	testkit.Check(t, err)
	all := ClaimSecondaries(SecondariesConfig{
		Roster: roster, Stanzas: []*life.Stanza{stanza}, Replicas: replica.NewShared(t.Context()), Scheduler: replica.NewScheduler(),
		Receives: []dnsname.Name{dnsname.Root}, OnMembersKnown: func() {},
	})
	testkit.Check(t, all.Open())
	testkit.Check(t, all.OpenMembers([]dnsname.Name{dnsname.MustParse("named.example")}, func(bool) bool { return false }))
	roster.Commit()
	all.Start()
	block.Open()
	return all
}

func (all *Secondaries) transfer(t *testing.T, origin, records string) error {
	z := zonetest.Zone(t, origin, records)
	return all.At(z.Origin(), dns.ClassINET).Transferred(replica.Transfer{Step: zone.Step{To: z}, Kind: "AXFR", Refreshed: time.Now()})
}

const head = "@ 0 NS invalid. | version 0 TXT 2\n"

func TestWhoOwnsAMemberAndWhetherItKeepsItsData(t *testing.T) {
	const listed, relabelled, moving = "m.zones 0 PTR example.", "n.zones 0 PTR example.", "\ncoo.m.zones 0 PTR two."
	all := followCatalogs(t)
	for _, step := range []struct {
		what, catalog, records string
		owner                  string
		keepsData              bool
	}{
		{"it is listed", "one", listed, "one.", false},
		{"another lists it too", "two", listed, "one.", true},
		{"the owner points at the other", "one", listed + moving, "one.", true},
		{"the other lists it after that", "two", listed, "two.", true},
		{"it gets another label", "two", relabelled, "two.", false},
		{"the first takes its word back", "one", listed, "two.", true},
		{"the owner drops it", "two", "", "one.", false},
	} {
		testkit.Check(t, all.transfer(t, step.catalog, head+step.records))
		e := all.Stanzas[0].Block.DB.Load().At(dnsname.MustParse("example"))
		if owner := all.Of(e).ListedIn().String(); owner != step.owner || (e.Zone != nil) != step.keepsData {
			t.Fatalf("%s: it belongs to %s, and has data is %t", step.what, owner, e.Zone != nil)
		}
		testkit.Check(t, all.transfer(t, "example", ""))
	}
}

func TestACatalogAddsAndDropsOnlyWhatItMay(t *testing.T) {
	all := followCatalogs(t)
	expectServed := func(want ...string) {
		t.Helper()
		var got []string
		for e := range all.Stanzas[0].Block.DB.Load().Entries() {
			got = append(got, e.Origin.String())
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	testkit.Check(t, all.transfer(t, "one", head+"a.zones 0 PTR a.example. | b.zones 0 PTR outside. | c.zones 0 PTR named.example."))
	expectServed("a.example.", "one.", "two.")
	if all.transfer(t, "one", "@ 0 NS invalid.") == nil {
		t.Error("a catalog without a version is taken")
	}
	expectServed("a.example.", "one.", "two.")
	testkit.Check(t, all.transfer(t, "one", head))
	expectServed("one.", "two.")
}
