package alias_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

// This file has aliases beside the other ways in which a zone changes.

func TestWithoutTheOptionTheRecordIsAnError(t *testing.T) {
	const text = "needs the option alias"
	inWorld(t, toTheCDN, func(w *world) {
		plain := block(".", stanza("example", storing))
		w.Server = w.newServer()
		testkit.Contains(t, fmt.Sprint(w.Start(w.inDir(plain))), "db.example:4: an ALIAS or ANAME record "+text)

		w.host("cdn.net", 60, "192.0.2.1")
		w.start(block(".", stanza("example", asking, storing)))
		w.reload(plain)
		w.expect("example", "192.0.2.1")
		w.expectCause(text)

		w.edit("db.example", "")
		_, err := w.change("add www.example ALIAS cdn.net.")
		testkit.Contains(t, fmt.Sprint(err), text)
	})
}

func TestANameKeepsItsAddressesUntilItsNewTargetResolves(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "@ 60 A 192.0.2.9"}, func(w *world) {
		w.host("cdn.net", 60, "192.0.2.1")
		w.reply(resolver, "")
		w.start(block(".", stanza("example", asking)))
		w.edit("db.example", "@ 120 ALIAS cdn.net.\n@ A 192.0.2.66")
		testkit.Expect(t, w.ask("example A"), "NOERROR aa\nan example. 120 A 192.0.2.9")
		if w.countLogged("db.example:4: warning: the A and AAAA records of example. are served only until") != 1 {
			t.Error("the address beside the ALIAS is replaced in silence")
		}
		w.mendResolver()
		time.Sleep(time.Minute)
		w.expect("example", "192.0.2.1")
		w.edit("db.example", "@ TXT only")
		w.expect("example", "")
	})
}

func TestTheAddressesAreSigned(t *testing.T) {
	for _, signing := range []string{"sign", "sign nsec3"} {
		inWorld(t, toTheCDN, func(w *world) {
			w.start(block(".", stanza("example", asking, storing, signing)))
			for _, address := range []string{"192.0.2.1", "192.0.2.2"} {
				w.host("cdn.net", 60, address)
				w.edit("db.example", "@ 120 ALIAS cdn.net.\nwww ALIAS cdn.net.\nnote TXT "+address)
				time.Sleep(2 * time.Minute)
				w.expect("www.example", address)
				for _, db := range w.Databases() {
					z := db.WholeZoneAt(dns.Question{Name: "example.", Qclass: dns.ClassINET}).Zone
					for node, set := range zonetest.SignedSets(z) {
						if !zonetest.Validates(node, set, zonetest.Keys(z, dns.TypeDNSKEY), time.Now()) {
							t.Errorf("%s is not signed", set.First())
						}
					}
				}
			}
		})
	}
}

func (w *world) history() (changes []string) {
	for _, m := range w.command(control.Request{Command: control.History}) {
		var words []string
		for sign, records := range map[string][]control.Record{"-": m.Past.Removed, "+": m.Past.Added} {
			for _, r := range records {
				words = append(words, sign+r.Type+"="+r.Data)
			}
		}
		slices.Sort(words)
		changes = append(changes, strings.Join(words, " "))
	}
	return changes
}

func TestTheHistoryHasTheAliasAndNotItsAddresses(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "www A 192.0.2.1"}, func(w *world) {
		corefile := block(".", stanza("example", asking, storing))
		w.host("cdn.net", 60, "192.0.2.1")
		w.start(corefile)
		w.edit("db.example", "www ALIAS cdn.net.")
		w.host("cdn.net", 60, "192.0.2.2")
		time.Sleep(2 * time.Minute)
		w.expect("www.example", "192.0.2.2")
		w.Stop()
		w.write("db.example", "www A 192.0.2.2")
		w.start(corefile)
		if got := w.history(); !slices.Equal(got, []string{"+A=192.0.2.2 -ALIAS=cdn.net.", "+ALIAS=cdn.net. -A=192.0.2.1"}) {
			t.Errorf("the history is %q", got)
		}
		w.host("cdn.net", 60, "192.0.2.3")
		undo := control.Request{Command: control.Undo, Zones: []string{"example"}}
		w.command(undo)
		w.expect("www.example", "192.0.2.2") // until the resolvers have answered
		time.Sleep(time.Second)
		w.expect("www.example", "192.0.2.3")
		w.command(undo)
		w.expect("www.example", "192.0.2.2")
		w.start(corefile)
		w.expect("www.example", "192.0.2.2")
	})
}

func TestCommandsChangeTheAliasAndNotItsAddresses(t *testing.T) {
	files := testkit.Files{"db.example": "@ MX 10 mail\nmail ALIAS a\na A 192.0.2.1\nb A 192.0.2.2"}
	inWorld(t, files, func(w *world) {
		corefile := block(".", stanza("example", "alias", storing))
		w.start(corefile)
		for line, want := range map[string]string{
			"add mail.example A 192.0.2.9": "set puts one", "delete mail.example A": "either an ALIAS or addresses",
			"add a.example ALIAS b.example.": "set puts one", "add mail.example ALIAS b.example.": "only one",
		} {
			_, err := w.change(line)
			testkit.Contains(t, fmt.Sprint(err), want)
		}
		for _, line := range []string{"delete a.example", "delete mail.example", "set mail.example ALIAS mail.example."} {
			if applied, err := w.change(line); err != nil || applied.Result != control.Held {
				t.Errorf("%s is not held for the fault that it would cause: %+v, %v", line, applied, err)
			}
		}
		w.mustChange("set mail.example ALIAS b.example.")
		w.mustChange("add www.example ALIAS a.example.")
		w.mustChange("add old.example ALIAS a.example.")
		w.mustChange("delete old.example")
		for range 2 { // the second start has only the stored copy and the updates
			w.start(corefile)
			w.expect("mail.example", "192.0.2.2")
			w.expect("www.example", "192.0.2.1")
			w.expect("old.example", "NXDOMAIN")
			testkit.Files{"db.example": "spoilt"}.Write(t, w.dir)
		}
	})
}

func TestUpdatesMeetAnAlias(t *testing.T) {
	const target = "host A 192.0.2.1\n"
	inWorld(t, testkit.Files{"db.example": target + "www ALIAS host"}, func(w *world) {
		corefile := block(".", tsig, stanza("example", "alias", storing, "update key. * *"))
		w.start(corefile)
		if code := w.update(`add new 60 TYPE65345 \# 3 017800`); code != "REFUSED" {
			t.Errorf("a key that adds an ALIAS gets %s", code)
		}
		w.update("add www 60 A 192.0.2.9 | delete www A | add www 60 TXT kept | add @ 60 A 192.0.2.5")
		w.expect("www.example", "192.0.2.1")

		// The file's ALIAS wins over an address from an update, which comes back after it.
		w.edit("db.example", target+"www ALIAS host\n@ ALIAS host")
		w.update("add other 60 TXT later")
		w.expect("example", "192.0.2.1")
		w.edit("db.example", target+"www ALIAS host")
		w.expect("example", "192.0.2.5")

		w.update("delete www | add www 300 A 192.0.2.1 | delete host | add host 60 A 192.0.2.2")
		w.expect("www.example", "192.0.2.1")
		w.start(corefile)
		w.expect("www.example", "192.0.2.1")
	})
}

func TestAnAliasGetsNoPTRRecord(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "@ ALIAS host\nhost A 192.0.2.1"}, func(w *world) {
		w.start(block(".", stanza("example", "alias", "reverse 192.0.2.0/24")))
		w.expect("example", "192.0.2.1")
		testkit.Expect(t, w.ask("1.2.0.192.in-addr.arpa PTR"), "NOERROR aa\nan 1.2.0.192.in-addr.arpa. 300 PTR host.example.")
	})
}

func TestAnUpgradeGoesOnWithTheAddresses(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.host("cdn.net", 60, "192.0.2.1")
		w.start(block(".", stanza("example", asking, storing)))
		serial, old := w.serial(), w.Server
		w.host("cdn.net", 60, "192.0.2.2")
		w.Server = w.newServer()
		testkit.Check(t, w.UpgradeFrom(old))
		time.Sleep(5 * time.Second)
		w.expect("example", "192.0.2.2")
		if w.expectCause(""); w.serial() <= serial {
			t.Errorf("the serial goes from %d to %d", serial, w.serial())
		}
	})
}

func TestSetSwapsAnALIASAndAddresses(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "@ A 192.0.2.9\n@ AAAA 2001:db8::9"}, func(w *world) {
		corefile := block(".", stanza("example", asking, storing))
		w.host("cdn.net", 60, "192.0.2.1")
		w.reply(resolver, "")
		w.start(corefile)
		w.mustChange("set example ALIAS cdn.net.")
		w.expect("example", "192.0.2.9 2001:db8::9")
		w.mendResolver()
		time.Sleep(time.Minute)
		w.start(corefile)
		w.expect("example", "192.0.2.1")
		w.mustChange("set example A 192.0.2.8")
		w.expect("example", "192.0.2.8")
		w.start(corefile)
		w.expect("example", "192.0.2.8")
	})
}

// A secondary's copy has both, and becomes the file of a new primary.
func TestTheAddressesInTheFileStandInUntilTheFirstAnswer(t *testing.T) {
	const copied = "www ALIAS cdn.net.\nwww A 192.0.2.9\n"
	inWorld(t, testkit.Files{"db.example": copied}, func(w *world) {
		corefile := block(".", stanza("example", asking, storing))
		w.reply(resolver, "")
		w.start(corefile)
		w.expect("www.example", "192.0.2.9")
		w.reply(resolver, "NXDOMAIN ra")
		time.Sleep(time.Minute)
		w.expect("www.example", "SERVFAIL")
		w.reply(resolver, "")
		w.write("db.example", copied+"note TXT new")
		w.start(corefile)
		w.expect("www.example", "SERVFAIL")

		w.mustChange("delete www.example")
		w.mustChange("add www.example CNAME cdn.net.")
		w.start(corefile)
		w.expect("www.example", "cdn.net.")
	})
}

func TestTheAddressesDoNotWaitForAnEditThatWaitsForTheStorage(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.host("cdn.net", 60, "192.0.2.1")
		w.start(block(".", stanza("example", asking, storing)))
		testkit.Check(t, os.RemoveAll(w.inDir("~/data")))
		testkit.Files{"data": "is no directory"}.Write(t, w.dir)
		w.edit("db.example", "@ 120 ALIAS cdn.net.\nnew A 192.0.2.9")
		w.host("cdn.net", 60, "192.0.2.2")
		time.Sleep(2 * time.Minute)
		w.expect("new.example", "NXDOMAIN")
		w.expect("example", "192.0.2.2")
	})
}
