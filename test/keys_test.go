package test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// refusedStart returns what a server says that must not start.
func (s *server) refusedStart() string {
	s.t.Helper()
	r := runIn(s.t, s.dir, "timeout", "30", corednsPath)
	if r.code != 1 {
		s.t.Fatalf("got %+v", r)
	}
	return r.stdout + r.stderr
}

func TestAStartWithOnlyAnotherKeyFailsUntilTheOldOneIsWithdrawn(t *testing.T) {
	t.Parallel()
	for _, isFromEarlierRelease := range []bool{false, true} {
		s := start(t, signedCorefile("db example", controlOption+"sign"), files{"db": head})
		old := strings.TrimSuffix(filepath.Base(s.storedFiles("keys/*.key")[0]), ".key")
		s.keygen("-a", "ED25519", "-f", "KSK")
		s.write("Corefile", signedCorefile("db example", controlOption+"sign keys"))
		s.askToReload(s.cmd.Process.Pid)
		s.awaitLog("validators may need "+old, 1)
		s.stop(syscall.SIGTERM)
		if isFromEarlierRelease {
			mustRun(t, s.dir, "sh", "-c", "rm data/*.published")
		}
		contains(t, s.refusedStart(), "validators may need "+old, "touch "+s.path("keys/"+old+".withdrawn"))
		s.check().expectLines(t, 1, "validators may need "+old)
		s.write("keys/"+old+".withdrawn", "")
		if s.run().publishes(old) {
			t.Error("the withdrawn key is published")
		}
		s.expectAccepted()
	}
}

func TestACompromisedKeyGoesAtOnce(t *testing.T) {
	t.Parallel()
	s := start(t, signedCorefile("db example", controlOption+"sign"), files{"db": head})
	check(t, os.Symlink("data/keys", s.path("keys")))
	old, oldDS := strings.TrimSuffix(filepath.Base(s.storedFiles("keys/*.key")[0]), ".key"), s.recipe("ds")
	printed := s.recipe("withdraw", old)
	if tags := s.keyTags("example DNSKEY"); len(tags) != 1 || s.publishes(old) || !strings.Contains(printed, fmt.Sprint("DS\t", tags[0])) || strings.Contains(printed, oldDS) {
		t.Errorf("the keys are %v, and the recipe has printed\n%s", tags, printed)
	}
	s.expectAccepted()
	s.steer("status").expectLines(t, 0, "serving")
}

func TestAKeyThatIsEndedOrRemovedTooSoonGoesOnSigning(t *testing.T) {
	t.Parallel()
	s := prepare(t, signedCorefile("db example", controlOption+"sign keys"), files{"db": head, "keys/.keep": ""})
	lone := s.keygen("-a", "ECDSAP256SHA256")
	c := &warmCache{s: s, trusted: s.run().keyTags("example CDS")}
	s.write("db", head+"www A 192.0.2.1\n")
	s.await("www.example A", "192.0.2.1")
	s.recipe("first key")
	c.validateUntil("the KSK is published", func() bool { return len(s.keyTags("example DNSKEY")) == 2 })
	mustRun(t, s.dir, tool(t, "dnssec-settime"), "-K", "keys", "-I", "now", "-D", "now", lone)
	s.awaitLog("a step of its keys is held back", 1)
	s.stop(syscall.SIGKILL)
	s.check().expectLines(t, 0, "will be held back: "+lone)
	s.run().steer("status").expectLines(t, 0, "do not change the DS yet; until then nothing changes for "+lone)
	mustRun(t, s.dir, "sh", "-c", "rm keys/"+lone+".*")
	s.awaitStatus(1, "the next start will fail")
	c.validateUntil("all is tried", func() bool { return true })
	s.stop(syscall.SIGTERM)
	contains(t, s.refusedStart(), "validators may need "+lone)
}

func TestBINDsOldKeysDoNotStopTheStart(t *testing.T) {
	t.Parallel()
	s := prepare(t, signedCorefile("db example", "sign keys"), files{"db": head})
	s.keygen("-a", "ED25519", "-f", "KSK")
	past := []string{"-P", "-400d", "-A", "-400d", "-I", "-300d", "-D", "-290d"}
	s.keygen(append([]string{"-a", "NSEC3RSASHA1", "-b", "1024"}, past...)...)
	mustRun(t, s.dir, tool(t, "dnssec-revoke"), "-K", "keys", s.keygen(append([]string{"-a", "ED25519", "-f", "KSK"}, past...)...))
	check(t, os.Remove(s.path("keys/"+s.keygen(append([]string{"-a", "ED25519"}, past...)...)+".private")))
	if tags := s.run().keyTags("example DNSKEY"); len(tags) != 1 {
		t.Errorf("the keys are %v", tags)
	}
	s.expectAccepted()
}

func TestTheSourceMayHaveRecordsAboutKeys(t *testing.T) {
	t.Parallel()
	cds := "CDS 1 13 2 " + strings.Repeat("ab", 32)
	zone := brief + "_dsboot.kid._signal " + cds + "\n@ ZONEMD 1 1 1 " + strings.Repeat("ab", 48) + "\n"
	s := start(t, signedCorefile("db example", controlOption+"sign\nupdate key * *"), files{"db": zone})
	s.expectLog("its ZONEMD is left out")
	s.update("add _dsboot.two._signal 2 " + cds)
	s.expectUpdate("add @ 2 "+cds, "REFUSED")
	for _, name := range []string{"kid", "two"} {
		contains(t, s.says("_dsboot."+name+"._signal.example CDS +do"), "CDS 1 13 2 ", "RRSIG CDS")
	}
	lacks(t, s.says("example ZONEMD"), "an ")
	s.update("delete _dsboot.kid._signal | delete _dsboot.two._signal CDS") // kzonecheck 3.2 holds any CDS to the rules of the apex
	s.expectAccepted()

	theirs := s.briefKey("ldns-keygen", true)
	public := testkit.ReadFile(t, s.path("keys/"+theirs+".key"))
	s.write("theirs.key", public)
	s.recipe("other signer")
	if !s.publishes(theirs) || s.keyTags("example CDS") != nil {
		t.Errorf("the keys are %v, and CDS names %v", s.keyTags("example DNSKEY"), s.keyTags("example CDS"))
	}
	s.expectAcceptedBy(bindVerifier) // kzonecheck 3.2 wants a signature of each KSK
	s.write("db", zone+public+strings.Replace(public, "DNSKEY", "CDNSKEY", 1))
	eventually(t, "CDS names both", func() bool { return slices.Equal(s.keyTags("example CDS"), s.keyTags("example DNSKEY")) })
	s.stop(syscall.SIGTERM)
	s.write("db", "broken")
	if len(s.run().keyTags("example CDS")) != 2 {
		t.Error("a start from the storage has lost the other signer's records")
	}
	s.write("db", zone)
	s.steer("reload")
	if !s.publishes(theirs) {
		t.Error("the other signer's key has gone while caches have its signatures")
	}
	eventually(t, "the other signer's key goes", func() bool { return !s.publishes(theirs) && len(s.keyTags("example CDS")) == 1 })

	s.recipe("go unsigned")
	contains(t, s.says("example CDS +do")+s.says("example CDNSKEY"), "CDS 0 0 0 00", "RRSIG CDS", "CDNSKEY 0 3 0 AA==")
	s.expectAccepted()
	s.stop(syscall.SIGTERM)
	s.write("db", brief)
	s.write("Corefile", signedCorefile("db example", ""))
	s.check().expectLines(t, 0, "it was signed, and is now served unsigned")
	s.run().expectLog("it was signed, and is now served unsigned")
	lacks(t, s.says("example DNSKEY +do"), "DNSKEY")
	if left := s.storedFiles("*.published"); left != nil {
		t.Errorf("%v is left", left)
	}
}

func TestADynamicZoneThatBINDHasSignedMovesOver(t *testing.T) {
	t.Parallel()
	bind := peers["bind"]
	_, old, dir := bind.start(t, `type primary; dnssec-policy default; allow-update { 127.0.0.1; };`, testkit.Port(t), 1, files{"db": head + "www A 192.0.2.1\n"})
	old.await("www.example A +do", "RRSIG A")
	old.await("example TYPE65534", "TYPE65534")
	s := prepare(t, signedCorefile("db example", "sign "+dir), nil)
	s.write("signed.zone", mustRun(t, s.dir, tool(t, "dig"), "-r", "@127.0.0.1", "-p", strings.Split(old.address, ":")[1], "example", "AXFR"))
	s.recipe("unsign")
	lacks(t, testkit.ReadFile(t, s.path("db")), "RRSIG", "NSEC", "KEY", "TYPE65534")
	c := &warmCache{s: s.run(), trusted: old.keyTags("example DNSKEY")}
	c.validateUntil("all is tried", func() bool { return true })
	s.expectAccepted()
}

func TestSignaturesOutlastTheExpireAndTheLongestTTL(t *testing.T) {
	t.Parallel()
	const day = 24 * time.Hour
	s := start(t, updatedCorefile("", "sign"), files{"db": timed(1, "3600 600 41d")})
	lasts := func(least time.Duration) func() bool {
		return func() bool {
			signature := s.ask("example NS +do").Answer[1].(*dns.RRSIG)
			return time.Until(time.Unix(int64(signature.Expiration), 0)) > least
		}
	}
	eventually(t, "the signatures outlast EXPIRE", lasts(41*day))
	s.update("add slow 58d A 192.0.2.1")
	eventually(t, "they outlast the new TTL too", lasts(99*day))
	s.update("add slower 365d A 192.0.2.1")
	s.awaitLog("add up to 406 days", 1)
}

func TestReverseZonesAreSignedLikeTheRest(t *testing.T) {
	t.Parallel()
	const origin = "2.0.192.in-addr.arpa."
	s := start(t, updatedCorefile("", controlOption+"sign nsec3\nreverse 192.0.2.0/24"), files{"db": head + lines(50, "h# A 192.0.2.#")})
	keys := s.keyTags(origin + " DNSKEY")
	for i, change := range []func(){
		func() { s.update("add www 60 A 192.0.2.99 | delete h3") },
		func() { s.reloadCorefile() },
		func() { s.stop(syscall.SIGKILL); s.run() },
	} {
		before := s.serial(origin)
		change()
		records := transferOf(t, s.address, origin)
		s.write("axfr", strings.Join(records[1:], "\n")+"\n")
		mustRun(t, s.dir, tool(t, "dnssec-verify"), "-z", "-o", origin, "axfr")
		contains(t, s.says("99."+origin+" PTR +do")+s.says("3."+origin+" PTR +do"), "RRSIG PTR", "NXDOMAIN", "NSEC3")
		if !slices.Equal(s.keyTags(origin+" DNSKEY"), keys) || (s.serial(origin) != before) != (i == 0) {
			t.Errorf("step %d has changed the keys, or taken the serial from %d to %d", i, before, s.serial(origin))
		}
	}
	s.steer("roll", origin).expectLines(t, 0, "it awaits")

	s = prepare(t, updatedCorefile("", "sign keys\nreverse 192.0.2.0/24"), files{"db": head + "www A 192.0.2.1"})
	s.keygen("-a", "ED25519")
	s.run().expect("1."+origin+" PTR +do", "NOERROR aa | an 1."+origin+" 300 PTR www.example.")
	s.expectLog("the reverse zone " + origin + " is not signed, as keys has no key for it")
}

func TestASignedReverseZoneWithItsParentElsewhere(t *testing.T) {
	t.Parallel()
	const origin = "2.0.192.in-addr.arpa."
	s := start(t, signedCorefile("db example", controlOption+"sign\nparent local\nreverse 192.0.2.0/24"), files{"db": brief + "www A 192.0.2.1"})
	s.steer("roll", origin).expectLines(t, 0, "it awaits")
	eventually(t, "it asks for a confirmation", func() bool { return strings.Contains(s.steer("status", origin).stdout, "--confirm") })
	s.steer("roll", origin, "--confirm", "--ds-ttl", "2").expectLines(t, 0, "the old DS to leave")
	eventually(t, "the old key goes", func() bool { return len(s.keyTags(origin+" DNSKEY")) == 1 })

	s.stop(syscall.SIGTERM)
	for _, path := range s.storedFiles("keys/Kexample.*") {
		s.write("own/"+filepath.Base(path), testkit.ReadFile(t, path))
	}
	s.write("Corefile", signedCorefile("db example", "sign own\nreverse 192.0.2.0/24"))
	s.run().awaitLog("Zone "+origin+": it has been signed, and its key is not in own", 1)
}

func TestWhatWouldMakeValidatorsFailDrawsAWarning(t *testing.T) {
	t.Parallel()
	const signed = "authority db example {\nstorage data\nsign\n"
	const view = "view v {\nexpr false\n}\n"
	zones := files{"db": head + "cut NS ns.other.\nlost NS ns.other.\nlost DS 1 13 2 " + strings.Repeat("ab", 32) + "\n", "plain": head + "www A 192.0.2.1\n"}
	for lines, want := range map[string]string{
		signed + "}\nauthority plain cut.example other\nhosts plain other\ntemplate IN A other": "",
		signed + "fallthrough\n}":                                                                     "fallthrough passes names of the signed zone example.",
		signed + "}\nhosts":                                                                           "hosts can make validators fail on the signed zone example.",
		signed + "}\nminimal":                                                                         "minimal can make validators fail",
		signed + "}\nauthority plain kid.example":                                                     "kid.example. is served apart from the signed zone example.",
		signed + "}\n}\nkid.example:{PORT} {\nwhoami":                                                 "kid.example. is served apart from the signed zone example.",
		signed + "}\nauthority plain lost.example":                                                    "has a DS for lost.example., which is served unsigned",
		signed + "}\nauthority plain lost.example {\nstorage data\nsign\n}":                           "No DS that the zone example. has for lost.example.",
		view + signed + "}\n}\n.:{PORT} {\nauthority db example":                                      "serves the zone example. unsigned",
		view + signed + "}\n}\n.:{PORT} {\nauthority db example {\nstorage more\nsign\n}":             "with different keys",
		"authority plain example 2.0.192.in-addr.arpa {\nstorage data\nsign\nreverse 192.0.2.0/24\n}": "reverse adds records to the signed zone",
	} {
		s := start(t, ".:{PORT} {\n"+lines+"\n}", zones)
		if want == "" {
			lacks(t, s.check().stdout, "validators")
		} else {
			s.awaitLog(want, 1)
		}
	}
	contains(t, prepare(t, ".:{PORT} {\n"+signed+"fallthrough\n}\nany\nauthority plain kid.example\n}", zones).check().stdout,
		"fallthrough passes", "any can make", "kid.example. is served apart")
}
