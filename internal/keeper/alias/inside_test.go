package alias_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

func TestATargetInOurZonesIsFollowedAtOnce(t *testing.T) {
	files := testkit.Files{
		"db.example": "@ ALIAS web.two.\nnear ALIAS host\nhost A 192.0.2.7\nwild ALIAS x.pool.two.\nmoved ALIAS web.old.two.\n" +
			"chained ALIAS @\n*.all ALIAS host\ndelegated ALIAS web.away.two.",
		"db.two": "web CNAME real\nreal A 192.0.2.1\nreal AAAA 2001:db8::1\n*.pool A 192.0.2.5\nold DNAME two.\naway NS ns.other.",
	}
	inWorld(t, files, func(w *world) {
		w.host("web.away.two", 60, "192.0.2.8")
		w.start(block("example", stanza("example", asking)) + block("two", stanza("two", storing)))
		for name, want := range map[string]string{
			"example": "192.0.2.1 2001:db8::1", "moved.example": "192.0.2.1 2001:db8::1", "chained.example": "192.0.2.1 2001:db8::1",
			"near.example": "192.0.2.7", "any.all.example": "192.0.2.7", "wild.example": "192.0.2.5", "delegated.example": "192.0.2.8",
		} {
			w.expect(name, want)
		}
		began := time.Now()
		w.mustChange("set real.two A 192.0.2.2")
		w.expect("chained.example", "192.0.2.2 2001:db8::1")
		w.mustChange("add x.pool.two A 192.0.2.6")
		w.expect("wild.example", "192.0.2.6")
		if asked := w.takeAsked(); len(asked) != 1 || time.Since(began) > 0 {
			t.Errorf("that took %v, and the queries %v", time.Since(began), asked)
		}
		w.expectCause("")

		w.edit("db.two", "away NS ns.other.")
		w.expect("example", "SERVFAIL")
		w.expect("chained.example", "SERVFAIL")
		w.expectCause("the ALIAS of example. has no address, as web.two. does not exist; 2 more ALIAS record(s) have trouble")
	})
}

func TestAZoneThatComesOrGoesTakesTheTargetOver(t *testing.T) {
	inWorld(t, testkit.Files{"zones/db.example": "@ ALIAS cdn.net."}, func(w *world) {
		w.host("cdn.net", 3600, "192.0.2.1")
		w.start(block(".", block("authority", "directory ~/zones", asking)))
		w.write("zones/db.net", "cdn A 192.0.2.2")
		w.command(control.Request{Command: control.Reload, Zones: []string{"net"}})
		w.expect("example", "192.0.2.2")
		testkit.Check(t, os.Remove(filepath.Join(w.dir, "zones/db.net")))
		w.command(control.Request{Command: control.Reload, Zones: []string{"net"}})
		w.expect("example", "192.0.2.1")
	})
}

func TestATargetsZoneWithoutDataLeavesTheLastAddresses(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "@ ALIAS web.two.", "db.two": "web A 192.0.2.1"}, func(w *world) {
		corefile := block(".", stanza("example", asking, storing), stanza("two"))
		w.start(corefile)
		testkit.Check(t, os.Remove(filepath.Join(w.dir, "db.two")))
		w.start(corefile)
		time.Sleep(5 * time.Second)
		w.expect("example", "192.0.2.1")
		w.expectCause("keeps its last addresses, as the zone of web.two. has no data")
	})
}

func TestALoopKeepsNoAddress(t *testing.T) {
	const well = "a ALIAS b\nb ALIAS host\nhost A 192.0.2.1"
	for _, loop := range []string{"a ALIAS a", "a ALIAS b\nb ALIAS a", "a ALIAS c\nc CNAME a", "a ALIAS b\nb ALIAS back.net."} {
		inWorld(t, testkit.Files{"db.example": well}, func(w *world) {
			w.reply("back.net A", "NOERROR ra | an $ 60 CNAME a.example. | an a.example. 60 A 192.0.2.1")
			w.start(block(".", stanza("example", asking)))
			w.expect("a.example", "192.0.2.1")
			w.edit("db.example", loop)
			w.expect("a.example", "SERVFAIL")
			w.expectCause("the aliases from a.example. go round in a loop")
			w.edit("db.example", well)
			w.expect("a.example", "192.0.2.1")
			w.expectCause("")
		})
	}
}

const (
	insider    = "10.0.0.1"
	insideView = "view inside {\nexpr client_ip() == '" + insider + "'\n}"
)

func TestEachViewFollowsItsOwnTarget(t *testing.T) {
	files := testkit.Files{"db.example": "@ ALIAS web.two.", "db.two": "web A 192.0.2.1", "inner": "web A 10.0.0.80"}
	inWorld(t, files, func(w *world) {
		inside := block(".", insideView, stanza("example", asking, storing), "authority ~/inner two")
		w.start(inside)
		w.reload(inside + block(".", stanza("example", asking, storing), stanza("two")))
		w.expectAs(insider, "example", "10.0.0.80")
		w.expect("example", "192.0.2.1")
		w.expectCause("")
	})
}

func TestANameOfAnotherViewIsNeverPublished(t *testing.T) {
	outside := stanza("example", asking, storing)
	for layout, corefile := range map[string]string{
		"zone's own port": block("corp:5353 other:53", stanza("corp")) + block("example", outside),
		"other plugin":    block("corp", insideView, "acl") + block(".", outside),
		"view":            block(".", insideView, stanza("corp")) + block(".", outside),
		"own block":       block("corp", insideView, stanza("corp")) + block("example", outside),
		"other port":      block(".:5353", stanza("corp")) + block(".", outside),
		"shared zone":     block(".:5353", stanza("corp"), outside) + block(".", outside),
		"wider listener":  block("corp:5353", stanza("corp")) + block("example:5353 example:53", outside),
	} {
		files := testkit.Files{"db.example": "@ ALIAS db.corp.\nvia ALIAS bait.net.", "db.corp": "db A 10.0.0.80"}
		t.Run(layout, func(t *testing.T) {
			inWorld(t, files, func(w *world) {
				// The resolver is a client of the inside view.
				w.host("db.corp", 60, "10.0.0.80")
				w.reply("bait.net A", "NOERROR ra | an $ 60 CNAME db.corp. | an db.corp. 60 A 10.0.0.80")
				w.start(block(".", stanza("corp"), outside))
				w.expect("via.example", "10.0.0.80")
				w.reload(corefile)
				w.expect("example", "SERVFAIL")
				w.expect("via.example", "SERVFAIL")
				w.expectCause("this server has db.corp. only in another view, or at other addresses")
			})
		})
	}
}

func TestANewViewTakesNoAddressesFromAnother(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		inWorld(t, toTheCDN, func(w *world) {
			w.host("cdn.net", 60, "10.0.0.80")
			w.reply(spare, "")
			inside := block(".", insideView, stanza("example", asking, storing))
			both := inside + block(".", stanza("example", "alias "+spare, storing))
			if w.start(inside); restarts {
				w.start(both)
			} else {
				w.reload(both)
			}
			w.expectAs(insider, "example", "10.0.0.80")
			w.expect("example", "SERVFAIL")
		})
	}
}

func TestBlocksThatShareAZoneMustAgree(t *testing.T) {
	files := testkit.Files{"db.example": "@ ALIAS web.two.", "db.two": "web A 192.0.2.1", "inner": "web A 10.0.0.80"}
	inWorld(t, files, func(w *world) {
		shared := stanza("example", "alias", storing)
		w.start(block(".:5353", shared, stanza("two")) + block(".", shared, stanza("two")))
		w.expect("example", "192.0.2.1")
		w.reload(block(".:5353", shared, "authority ~/inner two") + block(".", shared, stanza("two")))
		w.expect("example", "SERVFAIL")
		w.expectCause("the server blocks that share the zone differ on web.two.")
	})
}

func TestAChainIsFollowedByTheResolversOfItsLastAlias(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "@ ALIAS web.two.", "db.two": "web ALIAS cdn.net."}, func(w *world) {
		w.host("cdn.net", 60, "192.0.2.1")
		w.start(block(".", stanza("example", "alias"), stanza("two", asking)))
		w.expect("example", "192.0.2.1")
		w.reply(resolver, "NXDOMAIN ra")
		time.Sleep(2 * time.Minute)
		w.expect("example", "SERVFAIL")
	})
}

// The zone goes on from that view's serial, which is the higher.
func TestTheNewerCopyOfAViewThatHasGoneDoesNotHideTheZonesOwn(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		outside := block(".", stanza("example", asking, storing))
		w.host("cdn.net", 60, "192.0.2.1")
		w.start(outside)
		time.Sleep(time.Minute)
		w.reply(spare, "NOERROR ra | an $ 60 A 10.0.0.80")
		w.reload(block(".", insideView, stanza("example", "alias "+spare, storing)) + outside)
		w.expectAs(insider, "example", "10.0.0.80")
		w.reply(resolver, "")
		w.start(outside)
		w.expect("example", "192.0.2.1")
	})
}
