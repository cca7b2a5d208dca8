package test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

// These tests are about authq add, set and delete with --key. On each server, "key." may change and transfer example.,
// and "other." may only change it.

var changedZone = highHead + `www A 192.0.2.1
ftp CNAME www
out CNAME a.other.
loop CNAME loop
*.apps 60 A 192.0.2.7
*.links 60 CNAME www
old DNAME a.other.
sub NS ns.sub
ns.sub A 192.0.2.53
`

func keyFile(name, secret string) string {
	return fmt.Sprintf("key %q {\n\talgorithm hmac-sha256;\n\tsecret %q;\n};\n", name, secret)
}

// keyed is a server, and a directory with a file for each key.
type keyed struct {
	client
	t   *testing.T
	dir string
	// addressFor has the keys that go to another address than the client's.
	addressFor map[string]string
}

func keyedAt(t *testing.T, c client) keyed {
	return keyed{c, t, files{
		"key":     keyFile("key", secret),
		"other":   keyFile("other", secret),
		"unknown": keyFile("unknown", secret),
		"wrong":   keyFile("key", "AAAA"),
	}.Write(t, t.TempDir()), map[string]string{}}
}

// change runs a command line with a key. A ~ is a blank within an argument.
func (k keyed) change(key, line string) result {
	k.t.Helper()
	argv := []string{authqPath, "--key", key, "@" + cmp.Or(k.addressFor[key], k.address)}
	for word := range strings.FieldsSeq(line) {
		argv = append(argv, strings.ReplaceAll(word, "~", " "))
	}
	return runIn(k.t, k.dir, argv...)
}

// startKeyed starts our server, BIND or Knot with example., its child kid.example., and fixed., which takes no updates.
func startKeyed(t *testing.T, software string) keyed {
	zones := files{"db": changedZone + "kid NS ns.other.\n", "kid": highHead, "fixed": head}
	if software == "authority" {
		secrets := "tsig {\nsecret key. " + secret + "\nsecret other. " + secret + "\n}\n"
		const options = " {\nstorage data\nupdate key * *\nupdate other * *\n}\n"
		stanzas := secrets + "authority db example" + options + "authority kid kid.example" + options
		s := start(t, "example:{PORT} {\n"+stanzas+"transfer {\nto *\n}\n}\nexample:{SECOND} {\n"+stanzas+"}\n"+
			"fixed:{PORT} {\n"+secrets+"authority fixed\n}", zones)
		k := keyedAt(t, s.client)
		k.addressFor["other"] = loopback(s.second)
		return k
	}
	p, port := peers[software], testkit.Port(t)
	role := `type primary; allow-update { key "key."; key "other."; }; allow-transfer { !key "other."; 127.0.0.1; };`
	plain := "type primary;"
	if software == "bind" {
		p.config += keyFile("other.", secret)
	} else {
		p.config = strings.NewReplacer(
			"\nkey:\n", "\nkey:\n  - id: other.\n    algorithm: hmac-sha256\n    secret: {SECRET}\n",
			"\nacl:\n", "\nacl:\n  - id: changes\n    key: [key., other.]\n    action: update\n").Replace(p.config)
		role, plain = "    acl: changes\n", ""
	}
	config := p.zoneAs(role, "example.", "db") + p.zoneAs(role, "kid.example.", "kid") + p.zoneAs(plain, "fixed.", "fixed")
	p.launchWith(t, config, port, testkit.Port(t), zones)
	c := clientOf(t, port)
	for _, origin := range []string{"example", "kid.example", "fixed"} {
		c.await(origin+" SOA", "NOERROR aa")
	}
	return keyedAt(t, c)
}

var takersOfUpdates = []string{"authority", "bind", "knot"}

func onEachServer(t *testing.T, test func(*testing.T, keyed)) {
	t.Parallel()
	for _, software := range takersOfUpdates {
		t.Run(software, func(t *testing.T) {
			t.Parallel()
			test(t, startKeyed(t, software))
		})
	}
}

func changedTo(serial int, lines ...string) string {
	return fmt.Sprintf("example.: changed, serial %d\n  %s\n", high+serial, strings.Join(lines, "\n  "))
}

func TestAKeyChangesRecords(t *testing.T) {
	for _, key := range []string{"key", "other"} {
		t.Run(key, func(t *testing.T) {
			onEachServer(t, func(t *testing.T, k keyed) {
				for i, step := range [][]string{
					{"add new.example TXT v=spf1~-all", `+ new.example. 300 IN TXT "v=spf1 -all"`},
					{"set www.example A 192.0.2.1 192.0.2.2", "+ www.example. 300 IN A 192.0.2.2"},
					{"delete www.example A 192.0.2.1", "- www.example. 300 IN A 192.0.2.1"},
					{"set www.example 1m A 192.0.2.2",
						"- www.example. 300 IN A 192.0.2.2", "+ www.example. 60 IN A 192.0.2.2"},
					{"set out.example CNAME b.other",
						"- out.example. 300 IN CNAME a.other.", "+ out.example. 300 IN CNAME b.other."},
					{"delete loop.example", "- loop.example. 300 IN CNAME loop.example."},
					{"set example NS a.other", "- example. 300 IN NS ns.other.", "+ example. 300 IN NS a.other."},
					{"set example 1m NS a.other", "- example. 300 IN NS a.other.", "+ example. 60 IN NS a.other."},
					{"add a.apps.example A 192.0.2.7", "+ a.apps.example. 300 IN A 192.0.2.7"},
					{"add a.links.example TXT x", `+ a.links.example. 300 IN TXT "x"`},
					{"add *.apps.example A 192.0.2.8", "+ *.apps.example. 60 IN A 192.0.2.8"},
					{"add sub.example NS a.other", "+ sub.example. 300 IN NS a.other."},
					{"set ns.sub.example A 192.0.2.54",
						"- ns.sub.example. 300 IN A 192.0.2.53", "+ ns.sub.example. 300 IN A 192.0.2.54"},
					{"add kid.example DS 1 13 99 ABCD", "+ kid.example. 300 IN DS 1 13 99 ABCD"},
					{`add new.example TYPE260 \# 6 0a81c0000201`, "+ new.example. 300 IN AMTRELAY 10 1 1 192.0.2.1"},
					{"delete new.example",
						`- new.example. 300 IN TXT "v=spf1 -all"`, "- new.example. 300 IN AMTRELAY 10 1 1 192.0.2.1"},
				} {
					k.change(key, step[0]).expect(t, 0, changedTo(i+1, step[1:]...))
				}
				contains(t, k.says("www.example A"), "www.example. 60 A 192.0.2.2")
				expectText(t, "the servers", fmt.Sprint(k.ask("example NS").Answer), "[example.\t60\tIN\tNS\ta.other.]")
				k.change(key, fmt.Sprint("set example SOA a.other b.other ", high+100, " 1h 10m 1w 5m")).
					expectLines(t, 0, fmt.Sprint("changed, serial ", high+100), "+ example. 300 IN SOA a.other. b.other.")
				k.change(key, "add a.kid.example TXT x").expectLines(t, 0, "kid.example.: changed")
				k.change(key, "set www.example A 192.0.2.2").
					expect(t, 0, fmt.Sprintf("example.: unchanged, serial %d\n", high+100))
			})
		})
	}
}

func TestAKeyIsToldWhatAServerWouldIgnore(t *testing.T) {
	onEachServer(t, func(t *testing.T, k keyed) {
		for line, want := range map[string]string{
			"add www.example A 192.0.2.1":                        "is there already",
			"add ftp.example TXT x":                              "a CNAME cannot stand beside other data",
			"add www.example CNAME a.other":                      "a CNAME cannot stand beside other data",
			"delete a.apps.example A 192.0.2.7":                  "has no records",
			"delete a.links.example":                             "has no records",
			"delete a.old.example CNAME":                         "has no records",
			"delete example NS":                                  "must keep its SOA and an NS record",
			"set example SOA a.other b.other 4000000000 1 1 1 1": "its serial is not above",
			"add a.fixed TXT x --zone example":                   "outside the zone",
		} {
			k.change("key", line).expect(t, 1, "", want)
			k.change("other", line).expect(t, 1, "", want)
		}
		contains(t, k.says("example SOA"), fmt.Sprint(high))
	})
}

func TestAKeysChangeIsHeldForItsFaults(t *testing.T) {
	onEachServer(t, func(t *testing.T, k keyed) {
		const removal, fault = "- www.example. 300 IN A 192.0.2.1", "missing: ftp.example. CNAME www.example."
		k.change("key", "delete www.example").
			expectLines(t, 1, "example.: held, as it would cause 2 fault(s)", removal, fault, "--force")
		k.change("key", "delete www.example --dry-run").expectLines(t, 1, "held", fault)
		k.change("key", "delete www.example --dry-run --force").expectLines(t, 0, "would change", removal, fault)
		k.change("key", "add www.example TXT x --dry-run").
			expect(t, 0, fmt.Sprintf("example.: would change, from serial %d\n  + www.example. 300 IN TXT \"x\"\n", high))
		var report struct {
			OK bool
			control.Applied
			Faults []control.Finding
		}
		check(t, json.Unmarshal([]byte(k.change("key", "delete www.example --json").stdout), &report))
		if report.OK || report.Result != control.Held || report.Serial != high || len(report.Removed) != 1 || len(report.Faults) != 2 {
			t.Errorf("the report is %+v", report)
		}
		k.change("key", "delete www.example --force").expect(t, 0, changedTo(1, removal))
		k.change("key", "add kid.example NS b.other --zone example --force").
			expect(t, 0, changedTo(2, "+ kid.example. 300 IN NS b.other."))
	})
}

func TestAKeyThatMayNotTransferIsToldWhatThatCosts(t *testing.T) {
	onEachServer(t, func(t *testing.T, k keyed) {
		k.change("other", "delete www.example").expectLines(t, 0, "changed", "was not checked for faults")
		k.change("other", "add kid.example NS b.other --zone example").
			expect(t, 3, "", "allow the key to transfer example.")
		k.change("other", "add ns2.sub.example A 192.0.2.2").expectLines(t, 0, "changed")
	})
}

func TestAServersRefusalOfAKeyIsExplained(t *testing.T) {
	onEachServer(t, func(t *testing.T, k keyed) {
		k.change("unknown", "add a.example TXT x").expect(t, 3, "", "BADKEY", "no key of that name")
		k.change("wrong", "add a.example TXT x").expect(t, 3, "", "BADSIG", "another secret")
		k.change("key", "add a.fixed TXT x").expect(t, 3, "", "to an update of fixed. with the key key.")
		k.change("key", "add a.other TXT x").expect(t, 3, "", "to a query for a.other.")
		k.change("key", "add a.www.example TXT x --zone www.example").expect(t, 3, "", "has no zone www.example.")
	})
}

func TestAChangeThatBINDDropsIsNotReportedAsMade(t *testing.T) {
	t.Parallel()
	startKeyed(t, "bind").change("key", "add www.example DS 1 13 99 ABCD --force").expect(t, 3, "", "cannot be confirmed")
}

func TestATypeThatKnotShowsToNoQueryIsNotReportedAsDeleted(t *testing.T) {
	t.Parallel()
	k := startKeyed(t, "knot")
	k.change("key", `add www.example TYPE65280 \# 1 00`).expectLines(t, 0, "changed")
	k.change("other", "delete www.example").expect(t, 3, "", "www.example. still has records")
	k.change("key", "delete www.example --force").expectLines(t, 0, "- www.example. 300 IN TYPE65280")
}

func TestAKeyForOneNameAndTypeInASignedZone(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", "sign\nupdate other _acme-challenge.example. TXT"), files{"db": changedZone})
	k := keyedAt(t, s.client)
	for _, flag := range []string{"--force=false", "--force"} {
		k.change("other", "add "+flag+" _acme-challenge.example 5 TXT -- -a").
			expectLines(t, 0, `+ _acme-challenge.example. 5 IN TXT "-a"`)
		k.change("other", "set "+flag+" _acme-challenge.example TXT b").
			expectLines(t, 0, `+ _acme-challenge.example. 5 IN TXT "b"`)
		k.change("other", "delete "+flag+" _acme-challenge.example").
			expectLines(t, 0, `- _acme-challenge.example. 5 IN TXT "b"`)
		k.change("other", "add "+flag+" www.example TXT x").expect(t, 3, "", "REFUSED", "may not make this change")
		k.change("key", "delete "+flag+" www.example RRSIG").expect(t, 1, "", "belongs to the signing")
	}
}

func TestChangesWithAKeyThatMeetAreAllMade(t *testing.T) {
	t.Parallel()
	k := startKeyed(t, "authority")
	var results [4]result
	var all sync.WaitGroup
	for i := range results {
		all.Go(func() { results[i] = k.change("key", fmt.Sprint("add a.example TXT token", i)) })
	}
	all.Wait()
	for i, r := range results {
		r.expectLines(t, 0, "changed")
		contains(t, k.says("a.example TXT"), fmt.Sprint("token", i))
	}
}

func TestAKeyChangesRecordsOverTLS(t *testing.T) {
	t.Parallel()
	zones := files{"db": changedZone}
	withCertificate(t, zones)
	corefile := strings.Replace(updatedCorefile("tls cert key", ""), " 2.0.192.in-addr.arpa:{PORT}", "", 1)
	s := start(t, "tls://"+corefile, zones)
	k, flags := keyedAt(t, s.client), " --tls --tls-ca "+s.path("cert")
	k.change("key", "delete www.example"+flags).expectLines(t, 1, "held")
	k.change("key", "add a.example TXT x"+flags).expect(t, 0, changedTo(1, `+ a.example. 300 IN TXT "x"`))
	k.change("key", "add b.example TXT x --tls").expect(t, 3, "", "certificate")
}

func TestAWrongCommandLineForAChange(t *testing.T) {
	t.Parallel()
	k := keyedAt(t, clientOf(t, testkit.Port(t)))
	k.change("key", "add").expect(t, 2, "", "NAME is missing")
	k.change("key", "add a.example MX 10 mail").expect(t, 2, "", "is no full name")
	k.change("key", "add a.example TXT v=spf1 -all").expect(t, 2, "", "put a whole text in quotes")
	k.change("key", "delete a.example --view inside").expect(t, 2, "", "do not go with --key")
	k.change("absent", "delete a.example").expect(t, 2, "", "cannot read the file of --key")
	k.change("key", "delete a.example").expect(t, 3, "", "cannot reach "+k.address)
	runIn(t, k.dir, authqPath, "delete", "a.example", "@"+k.address).expect(t, 2, "", "give --key FILE")
}

// randomChange leaves out what BIND or Knot forbid beyond RFC 2136, such as a name server without an address.
func randomChange(rng *rand.Rand) string {
	verb := testkit.Pick(rng, "add", "add", "set", "set", "delete")
	name := testkit.Pick(rng, "", "www.", "ftp.", "a.www.", "*.apps.", "a.apps.", "a.links.") + "example"
	rtype := testkit.Pick(rng, "A", "A", "TXT", "CNAME", "MX")
	if name == "example" && rng.IntN(2) == 0 {
		rtype = "NS"
	}
	words := []string{verb, name, testkit.Pick(rng, "", "60", "90"), rtype}
	for range 1 + rng.IntN(3)/2 {
		n := rng.IntN(3)
		host := fmt.Sprintf("h%d.other", n)
		words = append(words, map[string]string{
			"A": fmt.Sprint("192.0.2.", n), "TXT": fmt.Sprintf(`"Text;~%d"`, n), "CNAME": host, "MX": "10~" + host, "NS": host,
		}[rtype])
	}
	if verb == "delete" {
		words = slices.Delete(words, 2, 3)[:2+rng.IntN(3)]
	}
	return strings.Join(words, " ") + " --force"
}

func TestTheSameChangesGiveTheSameZoneOnEachServer(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*updateSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			var servers []keyed
			for _, software := range takersOfUpdates {
				servers = append(servers, startKeyed(t, software))
			}
			rng := rand.New(rand.NewPCG(seed, 0))
			for range 60 {
				line, key := randomChange(rng), testkit.Pick(rng, "key", "other")
				want := servers[0].change(key, line)
				for i, k := range servers[1:] {
					got := k.change(key, line)
					if got.code != want.code || got.code > 1 || sortedLines(got.stdout) != sortedLines(want.stdout) {
						t.Fatalf("%s gives %v on %s, and %v on ours", line, got, takersOfUpdates[i+1], want)
					}
				}
			}
			for _, k := range servers[1:] {
				sameZone(t, k.address, servers[0].address)
			}
		})
	}
}

func sortedLines(text string) string { return strings.Join(slices.Sorted(strings.Lines(text)), "") }
