package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

var signedChanges = flag.Int("signed", 25, "the random changes after which other software checks a signed zone")

// expectAccepted gives the AXFR to three verifiers.
func (s *server) expectAccepted() {
	s.t.Helper()
	s.expectAcceptedBy(bindVerifier, []string{"ldns-verify-zone", "axfr"}, []string{"kzonecheck", "-d", "on", "-o", "example.", "axfr"})
}

var bindVerifier = []string{"dnssec-verify", "-z", "-x", "-o", "example.", "axfr"}

func (s *server) expectAcceptedBy(verifiers ...[]string) {
	s.t.Helper()
	records := s.dig("example.", "AXFR", "+onesoa")
	s.write("axfr", records)
	for _, argv := range verifiers {
		if r := runIn(s.t, s.dir, append([]string{tool(s.t, argv[0])}, argv[1:]...)...); r.code != 0 {
			s.t.Fatalf("%s says\n%s%s\nof\n%s", argv[0], r.stdout, r.stderr, records)
		}
	}
}

// randomSignedChange makes and removes hosts, wildcards and delegations, and names below all of those.
func randomSignedChange(rng *rand.Rand) string {
	var changes []string
	for range 1 + rng.IntN(3) {
		name := testkit.RandomName(rng, testkit.Pick(rng, "a", "b", "c"), 2)
		plain := strings.ReplaceAll(name, "*", "w")
		changes = append(changes, testkit.Pick(rng, "add "+name+" 60 A 192.0.2.1", "add "+name+" 90 MX 1 Mail.Other.", "add "+name+" 60 TXT x", "add "+plain+" 60 NS ns.other.",
			"delete "+name, "delete "+name, "delete "+plain+" NS | delete "+plain+" DS", "delete "+plain+" CNAME | add "+plain+" 60 NS ns.other. | add "+plain+" 60 DS 1 13 2 "+strings.Repeat("ab", 32),
			"add "+name+" 60 CNAME Target.Other."))
	}
	return strings.Join(changes, " | ")
}

func TestOtherSoftwareAcceptsEachSignedVersion(t *testing.T) {
	t.Parallel()
	for seed, chain := range []string{"nsec", "nsec3"} {
		t.Run(chain, func(t *testing.T) {
			t.Parallel()
			port, rng := testkit.Port(t), rand.New(rand.NewPCG(uint64(seed), 16))
			corefile := func(chain string) string {
				return strings.Replace(updatedCorefile("", "notify_key key\nsign "+chain), "to *", "to "+loopback(port), 1)
			}
			s := start(t, corefile(chain), files{"db": head})
			knot, secondary, _ := peers["knot"].start(t, peers["knot"].secondary, port, s.port, nil)
			follows := func() {
				s.expectAccepted()
				eventually(t, "Knot has the serial", func() bool { return secondary.serial("example") == s.serial("example") })
				sameZone(t, secondary.address, s.address)
			}
			edit := func(i int) {
				s.write("db", strings.Replace(head, " 60\n", fmt.Sprint(" 6", i%2, "\n"), 1)+fmt.Sprint("x.edit TXT v", i))
				s.await("x.edit.example TXT", fmt.Sprint("v", i))
			}
			for i := range *signedChanges {
				if i%20 == 0 {
					edit(i / 20)
				} else {
					s.update(randomSignedChange(rng))
				}
				follows()
			}
			if strings.Count(knot.log(), "AXFR, incoming") > 2 || strings.Contains(knot.log(), "AXFR-style") { // the start and end of its first
				t.Error("Knot did not follow by IXFR")
			}
			s.write("Corefile", corefile(map[string]string{"nsec": "nsec3", "nsec3": ""}[chain]))
			s.reloadCorefile()
			follows()
			contains(t, s.says("none.example A +do"), map[string]string{"nsec": " NSEC3 1 0 0 - ", "nsec3": " NSEC "}[chain])

			before := transferOf(t, s.address, "example.")
			s.stop(syscall.SIGKILL)
			if after := transferOf(t, s.run().address, "example."); !slices.Equal(slices.Sorted(slices.Values(before)), slices.Sorted(slices.Values(after))) {
				t.Error("a restart has signed anew")
			}
			if left := s.metric("coredns_authority_signature_expiry_seconds") / 86400; left < 23.9 || left > 32 {
				t.Errorf("the first signature ends in %v days", left)
			}
		})
	}
}

func TestUnboundValidatesWhatIsSignedHere(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	for _, options := range []string{"sign", "sign nsec3", "sign\ndirect", "sign nsec3\ndirect"} {
		s := start(t, updatedCorefile("", options), files{"db": zoneToSign + "hidden.old A 192.0.2.9\n"})
		s.update("add fresh.deep 60 A 192.0.2.5 | delete host | add host 60 A 192.0.2.6")
		anchor, _, _ := strings.Cut(s.authq("ds", "example").stdout, "\n")
		resolver := startValidator(t, anchor, map[string]string{"example.": s.address})
		for _, question := range append([]string{"fresh.deep.example A", "deep.example A", "example CDS", "hidden.old.example A"}, signedQuestions...) {
			if m := resolver.ask(question + " +rd +do"); !m.AuthenticatedData || m.Rcode != s.ask(question).Rcode {
				t.Errorf("with %q, %s gives\n%s", options, question, testkit.Summary(m))
			}
		}
		if direct := s.metric("coredns_authority_direct_queries_total"); (direct > 50) != strings.Contains(options, "direct") {
			t.Errorf("with %q, %v queries were answered directly", options, direct)
		}
		records := transferOf(t, s.address, "example.")
		s.write("axfr", strings.Join(records[1:], "\n")+"\n")
		mustRun(t, s.dir, tool(t, "dnssec-verify"), "-z", "-o", "example.", "axfr")
	}
}

func (s *server) keygen(args ...string) string {
	s.t.Helper()
	check(s.t, os.MkdirAll(s.path("keys"), 0o755))
	return strings.TrimSpace(mustRun(s.t, s.dir, slices.Concat([]string{tool(s.t, "dnssec-keygen"), "-q", "-K", "keys"}, args, []string{"example"})...))
}

func signedCorefile(arguments, options string) string {
	return ".:{PORT} {\nprometheus {METRICS}\n" + tsigBlock + "transfer {\nto *\n}\nauthority " + arguments + " {\nstorage data\nreload 50ms\n" + options + "\n}\n}"
}

func TestKeysOfBINDAreUsedAndFollowed(t *testing.T) {
	t.Parallel()
	for _, algorithm := range []string{"ECDSAP256SHA256", "ECDSAP384SHA384", "ED25519", "RSASHA256", "RSASHA512"} {
		s := prepare(t, signedCorefile("db example", "sign nsec3 keys"), files{"db": head + "a A 192.0.2.1"})
		ksk := s.keygen("-a", algorithm, "-f", "KSK")
		s.run().expectAccepted()
		want := strings.Fields(mustRun(t, s.dir, tool(t, "dnssec-dsfromkey"), "-2", "keys/"+ksk+".key"))
		if got := s.authq("ds", "example").stdout; !strings.Contains(strings.ToUpper(got), strings.Join(want[3:], " ")) {
			t.Errorf("the DS is %q, and we print\n%s", want, got)
		}
		contains(t, strings.ToUpper(s.says("example CDS")), strings.Join(want[3:], " "))

		tagOf := func(name string) string { return strings.TrimLeft(name[strings.LastIndex(name, "+")+1:], "0") }
		zsk := s.keygen("-a", algorithm, "-P", "now", "-A", "+2")
		s.awaitLog("a step of its keys is held back", 1) // as caches do not know it yet
		s.await("a.example A +do", " "+tagOf(zsk)+" example. ")
		s.expectAccepted()
		mustRun(t, s.dir, tool(t, "dnssec-settime"), "-K", "keys", "-I", "+1d", ksk)
		s.awaitLog(ksk+" has no successor", 1)

		check(t, os.Rename(s.path("keys"), s.path("gone")))
		s.awaitLog("the keys in memory go on signing", 1)
		s.write("db", head+"b A 192.0.2.2")
		s.await("b.example A +do", "RRSIG A")
		s.expectAccepted()
		private := strings.Split(testkit.ReadFile(t, s.path("gone/"+ksk+".private")), "\n")
		_, metrics := httpGet(t, "http://"+s.metrics+"/metrics")
		for _, line := range private {
			if value, isSecret := strings.CutPrefix(line, "Priv"); isSecret && !strings.Contains(line, "format") && strings.Contains(s.log()+metrics+testkit.ReadFile(t, s.path("axfr")), strings.Fields(value)[1][:20]) {
				t.Error("a private key shows")
			}
		}
	}
}

func TestALostKeyIsNotReplacedInSilence(t *testing.T) {
	t.Parallel()
	s := start(t, signedCorefile("db example", "sign"), files{"db": head, "moved": head})
	ds := s.authq("ds", "example").stdout
	s.stop(syscall.SIGTERM)
	s.write("Corefile", signedCorefile("moved example", "sign"))
	s.run().authq("ds", "example").expect(t, 0, ds)
	s.stop(syscall.SIGTERM)
	check(t, os.Rename(s.path("data/keys"), s.path("backup")))
	if r := runIn(t, s.dir, "timeout", "30", corednsPath); r.code != 1 || !strings.Contains(r.stdout+r.stderr, "it has been signed, and its key is not in data/keys") || s.storedFiles("keys/*") != nil {
		t.Errorf("got %+v", r)
	}
	s.write("Corefile", signedCorefile("moved example", "sign backup"))
	s.run().authq("ds", "example").expect(t, 0, ds)
	if s.serial("example") == 1 { // the file's, under which secondaries may have it unsigned
		t.Errorf("the serial is %d", s.serial("example"))
	}
	serve(t, "", head).authq("ds", "example").expect(t, 1, "", "is no signed zone")
}

func TestASecondarySignsWhatItsPrimaryDoesNot(t *testing.T) {
	t.Parallel()
	rest := lines(200, "h# A 10.0.%")
	s := prepare(t, "", nil)
	primary := preparePrimary(t, timed(high+5, "1 1 5")+rest, s.address).run()
	s.write("Corefile", signedCorefile("example", "sign nsec3\ninverse\nkey key\ntransfer from "+primary.address))
	s.run().await("h1.example A +do", "RRSIG A")
	s.write("Corefile", signedCorefile("example", "sign\ninverse\nkey key\ntransfer from "+primary.address))
	s.reloadCorefile()
	s.await("example SOA", fmt.Sprint(high+7, " 1 1 5"))
	primary.write("db", timed(high+6, "1 1 5")+rest+"a A 192.0.2.1")
	s.await("example SOA", fmt.Sprint(high+8, " 1 1 5"))
	expectNames(t, s.inverse("A 192.0.2.1"), "a.example.")
	if changes := transferOf(t, s.address, "example.", high+7); len(changes) != 14 {
		t.Errorf("one more host has changed\n%s", strings.Join(changes, "\n"))
	}
	s.expectAccepted()
	primary.write("db", timed(high+7, "1 1 5")+rest+"@ NSEC a SOA")
	s.awaitLog("the zone is signed already", 1)
	s.await("a.example A", "SERVFAIL")
	primary.write("db", timed(high+100, "1 1 600")+rest)
	s.await("example SOA +do", fmt.Sprint(high+100, " 1 1 600"))
	primary.stop(syscall.SIGTERM)
	s.stop(syscall.SIGTERM)
	s.run().expectAccepted()
}

func TestNoZoneOfADirectoryOrCatalogIsServedUnsigned(t *testing.T) {
	t.Parallel()
	s := start(t, signedCorefile("", "directory zones\nsign keys"), files{"zones/db.example": head, "zones/db.signed": head + "@ NSEC @ SOA", "keys/.keep": ""})
	s.expectLog("keys has no key for it; to make one, run: dnssec-keygen", "signed. has NSEC records, so the zone is signed already")
	s.expect("example SOA", "SERVFAIL")
	s.expect("signed SOA", "SERVFAIL")
	s.tcp().expect("example AXFR", "SERVFAIL")
	s.keygen("-a", "ED25519", "-f", "KSK")
	s.await("example SOA +do", "RRSIG SOA")
	s.expectAccepted()

	consumer, primary := startConsumer(t, "authority cat {\n{FROM}\ncatalog\nsign\n}", files{"zones/db.cat": catalogZone(1, "a.zones PTR example."), "zones/db.example": withSerial(high + 9)})
	consumer.await("example SOA +do", "RRSIG SOA")
	ds := consumer.authq("ds", "example").stdout
	primary.write("zones/db.example", highHead+"a A 192.0.2.1")
	primary.write("zones/db.cat", catalogZone(2, "b.zones PTR example."))
	consumer.await("example SOA +do", fmt.Sprint(high+11, " 3600"))
	consumer.authq("ds", "example").expect(t, 0, ds)
}

func TestMistakesInSigningStopTheStart(t *testing.T) {
	t.Parallel()
	for options, want := range map[string]string{
		"db {\nsign":                                 "needs storage",
		"db {\nstorage data\nsign nsec4":             "where KEYDIR is a directory",
		"db {\nstorage data\nsign .":                 "has no key for it",
		"db {\nstorage data\nsign\ndialect rfc882":   "does not go with",
		"signed {\nstorage data\nsign":               "give sign the zone without them",
		"db {\nparent local":                         "need sign",
		"db {\nstorage data\nsign\nparent a.example": "is no IP address",
		"db {\nstorage data\nsign\nroll_keys soon":   "want one lifetime",
		"db {\nstorage data\nsign .\nroll_keys 1y":   "keys that the server makes itself",
		"db {\nstorage data\nsign half":              "Kexample.+013+00001.private",
	} {
		zones := files{"db": head, "signed": head + "@ NSEC @ SOA", "half/Kexample.+013+00001.key": "example. DNSKEY 257 3 13 YQ=="}
		contains(t, failToStart(t, "example:{PORT} {\nauthority "+options+"\n}\n}", zones), want)
	}
}

func TestSignWarnsOfAClassThatItLeavesUnsigned(t *testing.T) {
	t.Parallel()
	const warning = "the zone example. CH is served unsigned, as sign is for class IN alone"
	s := serve(t, "storage data\nsign", head+"@ CH SOA ns.other. admin.other. 1 2 3 4 5\n NS ns.other.\n")
	s.awaitLog(warning, 1)
	s.check().expectLines(t, 0, warning)
	lacks(t, s.log(), "IN is served unsigned")
}
