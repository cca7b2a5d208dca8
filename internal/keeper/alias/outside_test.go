package alias_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

var toTheCDN = testkit.Files{"db.example": "@ 120 ALIAS cdn.net.\n@ MX 10 mail.other."}

func TestAnOutsideTargetIsAskedAsItsTTLRunsOut(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.reply("cdn.net A", "NOERROR ra | an $ 900 CNAME edge.net. | an edge.net. 600 A 192.0.2.2 | an edge.net. 600 A 192.0.2.1"+
			" | an stray.net. 5 A 192.0.2.99")
		w.reply("cdn.net AAAA", "NOERROR ra | an $ 900 AAAA 2001:db8::1")
		w.start(block(".", stanza("example", asking)))
		testkit.Expect(t, w.ask("example A"), "NOERROR aa\nan example. 120 A 192.0.2.1\nan example. 120 A 192.0.2.2")
		testkit.Expect(t, w.ask("example MX"), "NOERROR aa\nan example. 300 MX 10 mail.other.")
		serial := w.serial()

		w.reply("cdn.net A", "NOERROR ra | an $ 599 A 192.0.2.1 | an $ 599 A 192.0.2.2")
		time.Sleep(1500 * time.Second)
		if asked := w.takeAsked(); len(asked) != 3 || w.serial() != serial {
			t.Errorf("the same addresses were asked for by %v, and took the serial from %d to %d", asked, serial, w.serial())
		}
		w.host("cdn.net", 600, "192.0.2.3")
		time.Sleep(302 * time.Second)
		w.expect("example", "192.0.2.3 2001:db8::1")
		w.expectCause("")
	})
}

func TestLookupsHaveALowerBoundAndAreShared(t *testing.T) {
	files := testkit.Files{"db.example": "@ ALIAS cdn.net.\nwww ANAME CDN.net.", "db.two": "@ ALIAS cdn.net."}
	inWorld(t, files, func(w *world) {
		corefile := block(".", stanza("example", asking), stanza("two", asking))
		w.host("cdn.net", 0, "192.0.2.1")
		w.start(corefile)
		time.Sleep(151 * time.Second)
		w.reload(corefile)
		if asked := w.takeAsked(); len(asked) != 11 {
			t.Errorf("150 s and a reload took %d lookups", len(asked))
		}
		w.expect("www.example", "192.0.2.1")

		w.edit("db.example", "")
		w.edit("db.two", "")
		time.Sleep(time.Minute)
		w.takeAsked()
		time.Sleep(2 * time.Hour)
		if asked := w.takeAsked(); asked != nil {
			t.Errorf("without an alias, %v is still asked", asked)
		}
	})
}

func TestATargetThatRotatesMakesFewVersions(t *testing.T) {
	for _, pool := range []int{2, 200} {
		inWorld(t, toTheCDN, func(w *world) {
			w.host("cdn.net", 1, "192.0.2.250")
			w.start(block(".", stanza("example", asking)))
			var changes []time.Time
			for second, serial := 0, w.serial(); second < 3600; second++ {
				w.host("cdn.net", 1, fmt.Sprint("192.0.2.", second/7%pool))
				if time.Sleep(time.Second); w.serial() != serial {
					serial, changes = w.serial(), append(changes, time.Now())
				}
			}
			for i := 1; i < len(changes); i++ {
				if gap := changes[i].Sub(changes[i-1]); gap < time.Minute {
					t.Errorf("a pool of %d made two versions within %v", pool, gap)
				}
			}
			if len(changes) < 3 || len(changes) > 20 {
				t.Errorf("a pool of %d made %d versions in an hour", pool, len(changes))
			}
			// Once it stands still, a failover is followed as quickly as before.
			w.host("cdn.net", 1, "192.0.2.250")
			time.Sleep(30 * time.Minute)
			w.host("cdn.net", 1, "192.0.2.251")
			time.Sleep(16 * time.Second)
			w.expect("example", "192.0.2.251")
		})
	}
}

func TestTheLastAddressesOutlastTheResolvers(t *testing.T) {
	for failure, cause := range map[string]string{
		"": "there is no reply", "SERVFAIL ra": "it answered SERVFAIL", "REFUSED": "it answered REFUSED",
		"NOERROR | ns net. 60 NS ns.net.":                          "it does not resolve for this server",
		"NOERROR aa | an $ 60 CNAME far.org.":                      "it does not resolve for this server",
		"NOERROR ra | an $ 60 CNAME b.net. | an b.net. 60 CNAME $": "its CNAME records go round in a loop",
	} {
		inWorld(t, toTheCDN, func(w *world) {
			corefile := block(".", stanza("example", asking, storing))
			w.host("cdn.net", 60, "192.0.2.1")
			w.start(corefile)
			serial := w.serial()
			check := func() {
				t.Helper()
				w.expect("example", "192.0.2.1")
				time.Sleep(10 * time.Minute)
				w.expect("example", "192.0.2.1")
				w.expectCause("the ALIAS of example. keeps its last addresses, as the resolvers fail for cdn.net.: 203.0.113.53:53: " + cause)
			}
			w.reply(resolver, failure)
			if check(); w.countLogged(cause) != 1 {
				t.Errorf("%q is logged %d times", cause, w.countLogged(cause))
			}
			w.reload(corefile)
			check()
			began := time.Now()
			if w.start(corefile); time.Since(began) > time.Second || w.serial() != serial {
				t.Errorf("a restart takes %v, and the serial from %d to %d", time.Since(began), serial, w.serial())
			}
			check()
			w.edit("db.example", "@ 120 ALIAS cdn.net.\nnew TXT new")
			check()
			testkit.Files{"db.example": "spoilt"}.Write(t, w.dir)
			w.start(corefile)
			w.expect("example", "192.0.2.1")

			w.host("cdn.net", 60, "192.0.2.2")
			w.mendResolver()
			time.Sleep(time.Minute)
			w.expect("example", "192.0.2.2")
		})
	}
}

func TestAnAliasThatHasNeverResolvedIsNoNameWithoutAddresses(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.reply(resolver, "")
		w.start(block(".", stanza("example", asking)))
		w.expect("example", "SERVFAIL")
		testkit.Contains(t, w.ask("example A +edns").String(), "the name's ALIAS has found no address")
		testkit.Contains(t, testkit.Summary(w.ask("example MX")), "mail.other.")
		time.Sleep(5 * time.Second)
		w.expectCause("the ALIAS of example. has no address, as the resolvers fail for cdn.net.")

		w.host("cdn.net", 60, "192.0.2.1")
		w.mendResolver()
		w.command(control.Request{Command: control.Reload})
		w.expect("example", "192.0.2.1") // and a denial for AAAA
		if w.expectCause(""); w.countLogged("the ALIAS of example. follows its target again") != 1 {
			t.Error("the end of the trouble is not logged once")
		}
	})
}

func TestATargetThatIsGoneTakesItsAddressesAlong(t *testing.T) {
	for denial, cause := range map[string]string{
		"NXDOMAIN ra | ns net. 60 SOA . . 1 1 1 1 60": "203.0.113.53:53 says that cdn.net. does not exist",
		"NXDOMAIN aa": "203.0.113.53:53 says that cdn.net. does not exist",
		"NOERROR ra":  "the resolvers say that cdn.net. has no A or AAAA record",
	} {
		inWorld(t, toTheCDN, func(w *world) {
			w.host("cdn.net", 60, "192.0.2.1")
			w.start(block(".", stanza("example", asking)))
			w.reply(resolver, denial)
			time.Sleep(62 * time.Second)
			w.expect("example", "SERVFAIL")
			w.expectCause("has no address, as " + cause)
		})
	}
}

func TestOneTypeMayFailAlone(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.host("cdn.net", 60, "192.0.2.1")
		w.reply("cdn.net AAAA", "NOERROR ra | an $ 60 AAAA 2001:db8::1")
		w.start(block(".", stanza("example", asking)))
		w.host("cdn.net", 60, "192.0.2.2")
		w.reply("cdn.net AAAA", "")
		time.Sleep(2 * time.Minute)
		w.expect("example", "192.0.2.2 2001:db8::1")
		w.expectCause("is only partly followed, as the resolvers fail for the AAAA records of cdn.net.")

		// Those of another target do not stay.
		w.host("new.net", 3600, "192.0.2.3")
		w.reply("new.net AAAA", "")
		w.edit("db.example", "@ ALIAS new.net.")
		w.takeAsked()
		time.Sleep(time.Hour)
		w.expect("example", "192.0.2.3")
		if asked := len(w.takeAsked()); asked > 35 {
			t.Errorf("a failure is tried %d times in an hour", asked)
		}
	})
}

func TestAResolverThatIsDownDelaysOnlyOneLookup(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.host("cdn.net", 60, "192.0.2.1")
		w.reply(resolver, "")
		w.start(block(".", stanza("example", asking+" "+spare)))
		time.Sleep(90 * time.Second)
		want := []string{"udp " + resolver + " cdn.net", "udp " + spare + " cdn.net", "udp " + spare + " cdn.net"}
		if asked := w.takeAsked(); !slices.Equal(asked, want) {
			t.Errorf("asked %v", asked)
		}
		w.expectCause("")
	})
}

func TestALargeSetComesOverTCPAndIsCutToWhatSecondariesTake(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		var reply strings.Builder
		for i := range 150 {
			fmt.Fprintf(&reply, " | an $ 60 A 192.0.2.%d", 150-i)
		}
		w.reply("cdn.net A", "NOERROR ra"+reply.String())
		w.start(block(".", stanza("example", asking)))
		if got := w.ask("example A").Answer; len(got) != 100 || got[99].(*dns.A).A.String() != "192.0.2.100" {
			t.Errorf("got %d records", len(got))
		}
	})
}

func TestManyTargetsAreAskedAtABoundedRate(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "$GENERATE 1-2000 h$ ALIAS t$.net."}, func(w *world) {
		w.reply(resolver, "NOERROR ra | an $ 3600 A 192.0.2.1")
		began := time.Now()
		w.start(block(".", stanza("example", asking)))
		if asked, seconds := len(w.takeAsked()), time.Since(began).Seconds(); float64(asked) > 16+320*seconds {
			t.Errorf("%d names were asked in %v s", asked, seconds)
		}
		time.Sleep(5 * time.Second)
		w.expect("h2000.example", "192.0.2.1")
		if w.expectCause(""); w.countLogged("with serial") > 60 {
			t.Errorf("that has made %d versions", w.countLogged("with serial"))
		}
	})
}

func TestWithoutResolversNobodyIsAsked(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.start(block(".", stanza("example", "alias")))
		w.expect("example", "SERVFAIL")
		w.expectCause("cdn.net. is not in this server's zones, and no resolver is named with the option alias")
		if asked := w.takeAsked(); asked != nil {
			t.Errorf("asked %v", asked)
		}
	})
}

func TestOnlyAReloadThatNamesTheZoneAsksAtOnce(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.host("cdn.net", 3600, "192.0.2.1")
		w.start(block(".", stanza("example", asking)))
		w.host("cdn.net", 3600, "192.0.2.2")
		time.Sleep(time.Second)
		w.command(control.Request{Command: control.Reload})
		w.expect("example", "192.0.2.1")
		messages := w.command(control.Request{Command: control.Reload, Zones: []string{"example"}})
		w.expect("example", "192.0.2.2")
		if outcome := messages[len(messages)-1].Outcome; outcome.Result != control.Changed {
			t.Errorf("the outcome is %+v", outcome)
		}
	})
}

func TestIPv4IsNotDeniedWhileItIsNotKnown(t *testing.T) {
	inWorld(t, toTheCDN, func(w *world) {
		w.reply("cdn.net A", "SERVFAIL ra")
		w.reply("cdn.net AAAA", "NOERROR ra | an $ 60 AAAA 2001:db8::1")
		w.start(block(".", stanza("example", asking)))
		w.expect("example", "SERVFAIL")
		w.expectCause("has no address, as the resolvers fail for the A records")
	})
}

func TestAResolverThatFiltersIsPassedOver(t *testing.T) {
	for _, filtered := range []string{"NXDOMAIN ra", "NOERROR ra | an $ 60 A 0.0.0.0 | an $ 60 AAAA ::"} {
		inWorld(t, toTheCDN, func(w *world) {
			w.host("cdn.net", 60, "192.0.2.1")
			w.reply(resolver, filtered)
			w.start(block(".", stanza("example", asking+" "+spare)))
			w.expect("example", "192.0.2.1")
		})
	}
}

func TestResolversThatFailHoldUpNoOthers(t *testing.T) {
	inWorld(t, testkit.Files{"db.example": "@ ALIAS cdn.net.", "db.two": "$GENERATE 1-500 h$ ALIAS t$.net."}, func(w *world) {
		w.host("cdn.net", 20, "192.0.2.1")
		w.reply(spare, "")
		w.start(block(".", stanza("example", asking), stanza("two", "alias "+spare)))
		w.host("cdn.net", 20, "192.0.2.2")
		time.Sleep(22 * time.Second)
		w.expect("example", "192.0.2.2")

		zones := w.command(control.Request{Command: control.Status, Zones: []string{"example", "two"}})
		for _, m := range zones {
			switch aliases := m.Zone.Details.Aliases; {
			case m.Zone.Name == "two." && (len(aliases) != 100 || aliases[99].Cause == "" || !aliases[99].Answered.IsZero()),
				m.Zone.Name == "example." && (aliases[0].Cause != "" || aliases[0].NextLookup.Sub(aliases[0].Answered) != time.Minute):
				t.Errorf("the details are %+v", aliases[0])
			}
		}
	})
}
