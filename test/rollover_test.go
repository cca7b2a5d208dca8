package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

// brief is a zone whose rollovers take seconds.
const brief = "$TTL 2\n@ SOA ns.other. admin.other. 1 1 1 600 1\n@ NS ns.other.\nwww A 192.0.2.1\n"

// startValidator runs unbound, which trusts a DS of example. and asks the given addresses for their zones. The test must be isolated.
func startValidator(t *testing.T, anchor string, stubs map[string]string) client {
	port, dir := testkit.Port(t), t.TempDir()
	config := fmt.Sprintf(`server:
  interface: 127.0.0.1@%d
  username: ""
  chroot: ""
  directory: %q
  pidfile: ""
  use-syslog: no
  do-not-query-localhost: no
  aggressive-nsec: no
  harden-algo-downgrade: yes
  trust-anchor-signaling: no
  val-log-level: 2
  trust-anchor: %q
`, port, dir, strings.Join(strings.Fields(anchor), " "))
	for name, address := range stubs {
		config += fmt.Sprintf("stub-zone:\n  name: %s\n  stub-addr: %s\n", name, strings.Replace(address, ":", "@", 1))
	}
	files{"unbound.conf": config}.Write(t, dir)
	launch(t, dir, tool(t, "unbound"), "-d", "-c", "unbound.conf")
	resolver := clientOf(t, port)
	resolver.await("example SOA +rd +do", "NOERROR")
	return resolver
}

// keyTags returns those of a zone's records of type DNSKEY, CDS or DS, sorted.
func (c client) keyTags(question string) (tags []uint16) {
	for _, rr := range c.tcp().ask(question).Answer {
		switch rr := rr.(type) {
		case *dns.DNSKEY:
			tags = append(tags, rr.KeyTag())
		case *dns.CDS:
			tags = append(tags, rr.KeyTag)
		case *dns.DS:
			tags = append(tags, rr.KeyTag)
		}
	}
	slices.Sort(tags)
	return tags
}

// validateUntil asks all the time, so that the resolver has records of every age.
func validateUntil(t *testing.T, resolver client, what string, isDone func() bool) {
	t.Helper()
	for round, deadline := 0, time.Now().Add(2*time.Minute); !isDone(); round++ {
		for _, question := range []string{"www.kid.example A", fmt.Sprintf("n%d.kid.example A", round%20)} {
			if m := resolver.ask(question + " +rd +do"); !m.AuthenticatedData {
				t.Fatalf("before %s, %s gives\n%s", what, question, testkit.Summary(m))
			}
		}
		if time.Now().After(deadline) {
			t.Fatalf("it has not come about that %s", what)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func awaitSecure(t *testing.T, resolver client) {
	eventually(t, "the child is secure", func() bool { return resolver.ask("www.kid.example A +rd +do").AuthenticatedData })
	time.Sleep(3 * time.Second) // until the resolver has forgotten all that it took for insecure
}

func TestUnboundValidatesThroughRolloversUnderABINDParent(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	bind, port := peers["bind"], testkit.Port(t)
	s := start(t, "kid.example:{PORT} {\nauthority db {\n"+controlOption+"storage data\nsign\nparent "+loopback(port)+"\n}\n}", files{"db": brief})
	firstDS, _, _ := strings.Cut(s.authq("ds", "kid.example").stdout, "\n")
	_, parentDir := bind.launchWith(t, bind.zoneAs(`type primary; dnssec-policy default; allow-update { 127.0.0.1; };`, "example.", "db"),
		port, 1, files{"db": brief + "kid NS ns.other.\n" + firstDS + "\n"})
	parent := clientOf(t, port)
	parent.await("kid.example DS +do", "RRSIG DS")
	anchor := mustRun(t, parentDir, "sh", "-c", `"$0" -2 Kexample*.key`, tool(t, "dnssec-dsfromkey"))
	resolver := startValidator(t, anchor, map[string]string{"example.": parent.address, "kid.example.": s.address})
	awaitSecure(t, resolver)

	// dnssec-cds takes CDS only if the DS that the parent has validates it.
	follow := fmt.Sprintf(`dig -r @127.0.0.1 -p %d +noall +answer kid.example DS > ds
		for type in DNSKEY CDS CDNSKEY; do dig -r @127.0.0.1 -p %d +noall +answer +dnssec kid.example $type; done > child
		{ echo server 127.0.0.1 %[1]d; echo zone example; %[3]s -s -86400 -u -T 2 -d ds -f child kid.example; } | nsupdate`, port, s.port, tool(t, "dnssec-cds"))
	for _, flags := range [][]string{nil, {"--algorithm", "ED25519"}} {
		old := s.keyTags("kid.example DNSKEY")
		s.steer(append([]string{"roll", "kid.example"}, flags...)...).expectLines(t, 0, "it awaits the caches to learn the new key")
		s.steer("roll", "kid.example").expectLines(t, 1, "under way already")
		validateUntil(t, resolver, "the new DS is asked for", func() bool {
			return strings.Contains(s.statusOf("kid.example").Awaits, parent.address+" has the DS that is to go")
		})
		s.stop(syscall.SIGKILL)
		s.run()
		patience := time.Now().Add(7 * time.Second) // longer than all waits for the caches
		validateUntil(t, resolver, "the parent wakes", func() bool { return time.Now().After(patience) })
		if tags := s.keyTags("kid.example DNSKEY"); len(tags) != 2 {
			t.Fatalf("before the parent has followed, the keys are %v", tags)
		}
		mustRun(t, s.dir, "sh", "-ec", follow)
		validateUntil(t, resolver, "the old key has gone", func() bool { return !slices.Contains(s.keyTags("kid.example DNSKEY"), old[0]) })
		patience = time.Now().Add(3 * time.Second)
		validateUntil(t, resolver, "the caches have only the new key", func() bool { return time.Now().After(patience) })
		if ds, keys := parent.keyTags("kid.example DS"), s.keyTags("kid.example DNSKEY"); len(keys) != 1 || !slices.Equal(ds, keys) {
			t.Fatalf("the parent has %v for the keys %v", ds, keys)
		}
	}
	contains(t, s.says("kid.example DNSKEY"), "257 3 15 ")
	ended := 0
	for _, path := range s.storedFiles("keys/*.private") {
		if !strings.Contains(mustRun(t, s.dir, tool(t, "dnssec-settime"), "-p", "D", path), "UNSET") {
			ended++
		}
	}
	if ended != 2 || len(s.storedFiles("keys/*")) != 6 {
		t.Errorf("BIND finds %d keys ended in %v", ended, s.storedFiles("keys/*"))
	}
}

func TestALocalParentNeedsNoPerson(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	corefile := func(child string) string {
		return ".:{PORT} {\nauthority db example {\n" + controlOption + "storage data\nsign\nreload 200ms\n}\n" +
			"authority kid kid.example {\nstorage data\nsign nsec3\nparent local\nreload 200ms\n" + child + "\n}\n}"
	}
	s := start(t, corefile(""), files{"db": brief, "kid": brief})
	s.awaitStatus(1, "does not delegate it; add its NS records there")
	s.write("db", brief+"kid NS ns.other.\n")
	anchor, _, _ := strings.Cut(s.authq("ds", "example").stdout, "\n")
	resolver := startValidator(t, anchor, map[string]string{"example.": s.address})
	eventually(t, "the parent has the DS", func() bool { return s.keyTags("kid.example DS") != nil })
	awaitSecure(t, resolver)

	s.write("Corefile", corefile("roll_keys 3s"))
	s.reloadCorefile()
	seen := map[uint16]bool{}
	validateUntil(t, resolver, "a third key is published", func() bool {
		for _, tag := range s.keyTags("kid.example DNSKEY") {
			seen[tag] = true
		}
		return len(seen) == 3
	})
	s.write("Corefile", corefile(""))
	s.stop(syscall.SIGKILL)
	s.run()
	validateUntil(t, resolver, "the second rollover has ended", func() bool { return len(s.keyTags("kid.example DNSKEY")) == 1 })
	s.awaitStatus(0, "kid.example.")

	s.write("kid", brief+"@ CDS 0 0 0 00\n")
	eventually(t, "the DS has gone", func() bool { return s.keyTags("kid.example DS") == nil })
}

// recipe runs one of the manual's, with days for seconds, and returns its output.
func (s *server) recipe(name string, old ...string) string {
	s.t.Helper()
	script := manualRecipes(s.t)[name]
	if script == "" {
		s.t.Fatalf("the manual has no recipe %q", name)
	}
	for _, program := range regexp.MustCompile(`dnssec-\w+`).FindAllString(script, -1) {
		tool(s.t, program)
	}
	script = strings.NewReplacer("db.example.org", "db", "example.org", "example", "+1d", "+5", "+3d", "+11", "24h", "2s").Replace(script)
	return mustRun(s.t, s.dir, "env", "PATH="+binDir+":/usr/sbin:"+os.Getenv("PATH"), "AUTHQ_SERVER="+s.address, "OLD="+strings.Join(old, " "), "sh", "-ec", script)
}

func manualRecipes(t *testing.T) map[string]string {
	recipes := map[string]string{}
	for _, page := range []string{"signing.md", "rollovers.md"} {
		text := testkit.ReadFile(t, filepath.Join(testkit.Root(), "docs", page))
		found := regexp.MustCompile("(?s)<!-- recipe: (.*?) -->\n```sh\n(.*?)```").FindAllStringSubmatch(text, -1)
		if len(found) != strings.Count(text, "```sh") {
			t.Fatalf("%s has commands that are not marked as a recipe", page)
		}
		for _, match := range found {
			recipes[match[1]] = match[2]
		}
	}
	return recipes
}

func TestEachRecipeAboutKeysHasATest(t *testing.T) {
	t.Parallel()
	tests := testkit.ReadFile(t, "rollover_test.go") + testkit.ReadFile(t, "keys_test.go")
	for name := range manualRecipes(t) {
		contains(t, tests, `.recipe("`+name+`"`)
	}
}

// warmCache is a validator that keeps what it has been served, and what the parent has had, for as long as it may.
type warmCache struct {
	s *server
	// trusted are the tags of the parent's DS, and former those that it had until formerEnd.
	trusted, former []uint16
	formerEnd       time.Time
	keys, data      []cachedSet
}

type cachedSet struct {
	records []dns.RR
	end     time.Time
}

func (set cachedSet) isSignedByOneOf(keys []dns.RR, tags []uint16) bool {
	plain := slices.DeleteFunc(slices.Clone(set.records), func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
	for _, rr := range set.records {
		for _, candidate := range keys {
			signature, isSignature := rr.(*dns.RRSIG)
			key, isKey := candidate.(*dns.DNSKEY)
			if isSignature && isKey && (tags == nil || slices.Contains(tags, key.KeyTag())) && signature.Verify(key, plain) == nil {
				return true
			}
		}
	}
	return false
}

func (c *warmCache) fetch(cached []cachedSet, question string) []cachedSet {
	asked := time.Now()
	records := c.s.tcp().ask(question + " +do").Answer
	cached = slices.DeleteFunc(cached, func(set cachedSet) bool {
		return time.Now().After(set.end) || fmt.Sprint(set.records) == fmt.Sprint(records)
	})
	return append(cached, cachedSet{records, asked.Add(time.Duration(records[0].Header().Ttl) * time.Second)})
}

func (c *warmCache) validateUntil(what string, isDone func() bool) {
	c.s.t.Helper()
	eventually(c.s.t, what, func() bool {
		c.keys, c.data = c.fetch(c.keys, "example DNSKEY"), c.fetch(c.data, "www.example A")
		for _, keys := range c.keys {
			if !keys.isSignedByOneOf(keys.records, c.trusted) || time.Now().Before(c.formerEnd) && !keys.isSignedByOneOf(keys.records, c.former) {
				c.s.t.Fatalf("before %s, the DS for %v or %v leads to none of %v", what, c.trusted, c.former, keys.records)
			}
			for _, data := range c.data {
				if time.Now().Before(keys.end) && !data.isSignedByOneOf(keys.records, nil) {
					c.s.t.Fatalf("before %s, %v does not validate %v", what, keys.records, data.records)
				}
			}
		}
		time.Sleep(100 * time.Millisecond)
		return isDone()
	})
}

// changeDS does as the manual says, once the status asks for it.
func (c *warmCache) changeDS() {
	c.validateUntil("the status asks for the new DS", func() bool { return strings.Contains(c.s.statusOf("example").Cause, "--confirm") })
	c.former, c.trusted, c.formerEnd = c.trusted, c.s.keyTags("example CDS"), time.Now().Add(2*time.Second)
	if len(c.trusted) != 1 || slices.Equal(c.trusted, c.former) {
		c.s.t.Fatalf("CDS has gone from %v to %v", c.former, c.trusted)
	}
	c.s.steer("status", "example").expectLines(c.s.t, 1, fmt.Sprint("DS example. IN DS ", c.trusted[0]))
	c.s.recipe("confirm")
}

// briefKey makes a key with BIND's or ldns's tool, and gives it a short TTL.
func (s *server) briefKey(maker string, isKSK bool) string {
	check(s.t, os.MkdirAll(s.path("keys"), 0o755))
	argv := []string{tool(s.t, maker), "-a", "ECDSAP256SHA256"}
	if isKSK {
		argv = append(argv, map[string][]string{"dnssec-keygen": {"-f", "KSK"}, "ldns-keygen": {"-k"}}[maker]...)
	}
	name := strings.TrimSpace(mustRun(s.t, s.path("keys"), append(argv, "example")...))
	public := "keys/" + name + ".key"
	s.write(public, regexp.MustCompile(`\s+IN\s+DNSKEY`).ReplaceAllString(testkit.ReadFile(s.t, s.path(public)), " 2 IN DNSKEY"))
	return name
}

func (s *server) publishes(name string) bool {
	return slices.ContainsFunc(s.keyTags("example DNSKEY"), func(tag uint16) bool { return strings.HasSuffix(name, fmt.Sprintf("+%05d", tag)) })
}

func TestTheManualsRolloversWithKeysOfBINDAndOfLdns(t *testing.T) {
	t.Parallel()
	// Each gets the KSK, which may be the one key, and the ZSK, and returns the keys that are to go.
	for name, roll := range map[string]func(c *warmCache, ksk, zsk string) []string{
		"ZSK":            func(c *warmCache, _, zsk string) []string { c.s.recipe("ZSK", zsk); return []string{zsk} },
		"KSK":            func(c *warmCache, ksk, _ string) []string { c.s.recipe("KSK", ksk); c.changeDS(); return []string{ksk} },
		"a lone key 256": func(c *warmCache, ksk, _ string) []string { c.s.recipe("KSK", ksk); c.changeDS(); return []string{ksk} },
		"algorithm": func(c *warmCache, ksk, zsk string) []string {
			c.s.recipe("algorithm", ksk, zsk)
			c.changeDS()
			return []string{ksk, zsk}
		},
	} {
		for _, maker := range []string{"dnssec-keygen", "ldns-keygen"} {
			t.Run(name+"/"+maker, func(t *testing.T) {
				t.Parallel()
				s := prepare(t, signedCorefile("db example", controlOption+"sign keys"), files{"db": brief})
				ksk, zsk := s.briefKey(maker, name != "a lone key 256"), ""
				if name != "a lone key 256" {
					zsk = s.briefKey(maker, false)
				}
				c := &warmCache{s: s.run(), trusted: s.keyTags("example CDS")}
				c.validateUntil("the cache is warm", func() bool { return true })
				old := roll(c, ksk, zsk)
				c.validateUntil("the old keys have gone", func() bool { return !slices.ContainsFunc(old, s.publishes) })
				s.expectAccepted()
				s.awaitStatus(0, "serving")
			})
		}
	}
}

func TestTheOperatorConfirmsTheRolloverOfAGeneratedKey(t *testing.T) {
	t.Parallel()
	s := start(t, signedCorefile("db example", controlOption+"sign"), files{"db": brief})
	c := &warmCache{s: s, trusted: s.keyTags("example CDS")}
	s.steer("roll", "example", "--confirm").expectLines(t, 1, "no change of its DS is awaited")
	s.steer("roll", "example", "--algorithm", "RSASHA1").expect(t, 2, "", "is none of")
	s.recipe("roll")
	s.steer("roll", "example", "--confirm").expectLines(t, 1, "too early")
	c.changeDS()
	c.validateUntil("the old key has gone", func() bool { return slices.Equal(s.keyTags("example DNSKEY"), c.trusted) })
	s.awaitLog("the rollover has ended", 1)
	s.steer("status").expectLines(t, 0, "serving")
}

func TestARolloverWaitsForASecondaryThatLags(t *testing.T) {
	t.Parallel()
	secondary := prepareSecondary(t, "")
	s := start(t, strings.Replace(signedCorefile("db example", controlOption+"sign"), "to *", "to * "+secondary.address, 1), files{"db": brief})
	first := s.keyTags("example CDS")
	s.steer("roll", "example").expectLines(t, 0, "it awaits its secondaries to take serial")
	time.Sleep(6 * time.Second) // longer than the wait for the caches
	if now := s.keyTags("example CDS"); !slices.Equal(now, first) {
		t.Fatalf("CDS has gone from %v to %v", first, now)
	}
	secondary.write("Corefile", secondaryCorefile("primary "+s.address))
	secondary.run().await("example SOA", "NOERROR")
	s.steer("notify").expectLines(t, 0, "notified")
	s.awaitStatus(1, "the parent to replace the DS")
}

func TestACancelledRolloverGoesBackToTheOldDS(t *testing.T) {
	t.Parallel()
	s := start(t, signedCorefile("db example", controlOption+"sign"), files{"db": brief})
	c := &warmCache{s: s, trusted: s.keyTags("example CDS")}
	old := c.trusted
	s.steer("roll", "example", "--cancel").expectLines(t, 1, "no rollover to cancel")
	s.recipe("roll")
	c.validateUntil("the new DS is asked for", func() bool { return !slices.Equal(s.keyTags("example CDS"), old) })
	c.trusted = s.keyTags("example CDS")
	s.recipe("cancel")
	c.changeDS()
	c.validateUntil("the new key has gone", func() bool { return slices.Equal(s.keyTags("example DNSKEY"), old) })
	s.awaitStatus(0, "serving")
}

func TestARolloverWaitsForTheWordOnAnotherSigner(t *testing.T) {
	t.Parallel()
	s := prepare(t, signedCorefile("db example", controlOption+"sign"), nil)
	s.write("db", brief+testkit.ReadFile(t, s.path("keys/"+s.briefKey("dnssec-keygen", true)+".key")))
	s.run().steer("roll", "example").expectLines(t, 0, "other signer to publish: example. IN DNSKEY 257 3 13")
	s.awaitStatus(1, "authq roll example. --published")
	s.recipe("published")
	s.awaitStatus(1, "the parent to replace the DS")
}

func TestASyncTimeHoldsCDSBackAndTheStatusSaysSo(t *testing.T) {
	t.Parallel()
	name, public, private := zonetest.KeyFiles(t, dns.ED25519, 257, map[string]time.Time{"SyncPublish": time.Now().Add(time.Hour)})
	s := start(t, signedCorefile("db example", controlOption+"sign keys"),
		files{"db": brief, "keys/" + name + ".key": public, "keys/" + name + ".private": private})
	s.steer("status", "example").expectLines(t, 0, "no CDS records, by the SyncPublish or SyncDelete time of "+name)
	if tags := s.keyTags("example CDS"); tags != nil {
		t.Errorf("CDS names %v before its time", tags)
	}
	withoutTime, _, _ := strings.Cut(private, "SyncPublish")
	s.write("keys/"+name+".private", withoutTime)
	eventually(t, "CDS names the key", func() bool { return s.keyTags("example CDS") != nil })
}

func TestARolloverOutlivesAPromotionAndChangesOfViews(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, brief).run()
	options := controlOption + "storage data\nreload 100ms\nsign keys\n"
	inView := func(name, client string) string {
		return fmt.Sprintf("example:{PORT} {\nview %s {\nexpr client_ip() == '%s'\n}\nauthority db {\n%s}\n}\n", name, client, options)
	}
	s := prepare(t, "example:{PORT} {\nauthority {\ntransfer from "+primary.address+"\n"+options+"}\n}", files{"db": brief})
	old := s.briefKey("dnssec-keygen", true)
	s.run().await("example CDS", "CDS")
	c := &warmCache{s: s, trusted: s.keyTags("example CDS")}
	s.recipe("KSK", old)
	s.awaitStatus(1, "--confirm")
	change := func(corefile string, hasOldKey bool) {
		t.Helper()
		s.write("Corefile", corefile)
		s.reloadCorefile()
		c.validateUntil("the cache has this version", func() bool { return true })
		if s.publishes(old) != hasOldKey || len(s.storedFiles("*.published")) > strings.Count(corefile, "authority db") {
			t.Fatalf("the keys are %v, and the histories %v", s.keyTags("example DNSKEY"), s.storedFiles("*.published"))
		}
	}
	change("example:{PORT} {\nauthority db {\n"+options+"}\n}", true)
	change(inView("a", "127.0.0.9")+inView("b", "127.0.0.1"), true)
	change(inView("c", "127.0.0.1"), true)
	c.changeDS()
	c.validateUntil("the old key has gone", func() bool { return !s.publishes(old) })
	change(inView("b", "127.0.0.1"), false)
	s.awaitStatus(0, "serving")
}

func TestALocalParentLeavesAnotherProvidersDSAlone(t *testing.T) {
	t.Parallel()
	corefile := ".:{PORT} {\nauthority db example {\n" + controlOption + "storage data\nsign\nreload 100ms\n}\n" +
		"authority kid kid.example {\nstorage data\nsign\nparent local\nreload 100ms\n}\n}"
	theirs := "kid NS ns.provider.\nkid DS 7 13 2 " + strings.Repeat("ab", 32) + "\n"
	s := start(t, corefile, files{"db": brief + theirs, "kid": brief + "@ NS ns.provider.\n"})
	s.awaitStatus(1, "delegates it to other servers than this")
	if tags := s.keyTags("kid.example DS"); !slices.Equal(tags, []uint16{7}) {
		t.Fatalf("the parent has the DS of %v", tags)
	}
	s.write("db", brief+theirs+"kid NS ns.other.\n")
	eventually(t, "the parent has our DS", func() bool { return slices.Equal(s.keyTags("kid.example DS"), s.keyTags("kid.example CDS")) })
}

func TestALocalParentWaitsForADeadSecondaryUntilItsCopyHasExpired(t *testing.T) {
	t.Parallel()
	corefile := ".:{PORT} {\ntransfer kid.example {\nto *\n}\ntransfer example {\nto " + loopback(testkit.Port(t)) + "\n}\n" +
		"authority db example {\n" + controlOption + "storage data\nsign\n}\n" +
		"authority kid kid.example {\nstorage data\nsign\nparent local\nreload 100ms\n}\n}"
	s := start(t, corefile, files{"db": strings.Replace(brief, " 600 ", " 3 ", 1) + "kid NS ns.other.\n", "kid": brief})
	eventually(t, "the parent has the DS", func() bool { return s.keyTags("kid.example DS") != nil })
	s.steer("roll", "kid.example").expectLines(t, 0, "it awaits")
	s.awaitLog("the rollover has ended", 1)
}
