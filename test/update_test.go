package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

var (
	updateKills = flag.Int("kills", 15, "how often to kill a server that takes updates")
	updateSeeds = flag.Int("updates", 3, "the seeds of random updates to compare with BIND")
)

func updatedCorefile(plugins, options string) string {
	return "example:{PORT} 2.0.192.in-addr.arpa:{PORT} {\nprometheus {METRICS}\ntsig {\nsecret key. " + secret + "\nsecret other. " + secret + "\n}\ntransfer {\nto *\n}\n" + plugins +
		"\nauthority db example {\nstorage data\nreload 50ms\nupdate key * *\n" + options + "\n}\n}"
}

func signedWith(key string, m *dns.Msg) ([]byte, error) {
	packet, _, err := dns.TsigGenerate(m.Copy().SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
	return packet, err
}

// tryUpdate returns the code of the reply, or the error if there is none.
func (c client) tryUpdate(key string, m *dns.Msg) string {
	packet, err := signedWith(key, m)
	if err == nil {
		packet, err = c.tryRaw(packet)
	}
	if err != nil {
		return err.Error()
	}
	return dns.RcodeToString[int(packet[3]&0xf)]
}

func (c client) expectUpdate(lines, want string) {
	c.tb.Helper()
	if got := c.tryUpdate("key.", testkit.Update("example", lines)); got != want {
		c.tb.Fatalf("%.200s gives %s, want %s", lines, got, want)
	}
}

func (c client) update(lines string) {
	c.tb.Helper()
	c.expectUpdate(lines, "NOERROR")
}

func TestAnUpdateIsSeenEverywhereAtOnce(t *testing.T) {
	t.Parallel()
	for _, plugins := range [][2]string{{"", "direct"}, {"cache\nminimal\nloadbalance\nhosts {\nfallthrough\n}\nany", ""}} {
		secondary := prepareSecondary(t, "")
		corefile := updatedCorefile(plugins[0], "inverse\ncompletion\nreverse 192.0.2.0/24\nnotify_key key\n"+plugins[1])
		s := start(t, strings.Replace(corefile, "to *", "to "+secondary.address, 1), files{"db": highHead + "www CNAME host\n"})
		secondary.write("Corefile", secondaryCorefile("key key\nprimary "+s.address))
		secondary.run().await("example SOA", "NOERROR aa")
		for _, question := range []string{"host.example A", "www.example A", "1.2.0.192.in-addr.arpa PTR"} {
			contains(t, s.says(question), "NXDOMAIN")
		}
		s.update("nx host | add host 60 A 192.0.2.1")
		s.expect("host.example A", "NOERROR aa | an host.example. 60 A 192.0.2.1")
		contains(t, s.says("www.example A")+s.says("1.2.0.192.in-addr.arpa PTR"), "A 192.0.2.1", "PTR host.example.")
		expectNames(t, s.inverse("A 192.0.2.1"), "host.example.")
		expectNames(t, s.complete("ho example A"), "host.example.")
		s.tcp().update("add @ 60 MX 1 host")
		contains(t, s.authq("refs", "host.example").stdout, "MX\t1 host.example.")
		secondary.await("example MX", "host.example.")
		secondary.awaitLog("by IXFR", 1)
		s.expectUpdate("nx host | add other 60 A 192.0.2.2", "YXDOMAIN")
		s.update("add host 60 A 192.0.2.1")
		s.awaitLog("Updated example. from 127.0.0.1 with the key key.: add host.example. 60 IN A 192.0.2.1", 1)
		for result, want := range map[string]float64{"changed": 2, "unmet": 1, "unchanged": 1} {
			s.expectMetric(want, "coredns_authority_updates_total", `"`+result+`"`)
		}
		secondary.expectUpdate("add a 60 A 192.0.2.1", "REFUSED")
		if got := testkit.ReadFile(t, s.path("db")); s.serial("example") != high+2 || got != highHead+"www CNAME host\n" {
			t.Errorf("the serial is %d, and the file\n%s", s.serial("example"), got)
		}
	}
}

func TestOnlyAVerifiedKeyWithARuleMayUpdate(t *testing.T) {
	t.Parallel()
	const add = "add a 60 A 192.0.2.1"
	serve(t, "", head).expectUpdate(add, "NOTIMP")
	s := start(t, updatedCorefile("acl {\nblock net 127.0.0.2\n}", "update other under:dhcp.example A")+"\nexample:{PORT} {\nview unreached {\nexpr false\n}\nauthority db\n}", files{"db": head})
	request := testkit.Update("example", add)
	forged, err := signedWith("key.", request)
	check(t, err)
	forged[len(forged)-10] ^= 1
	expectRcode(t, s.exchange(request), dns.RcodeRefused)
	expectRcode(t, unpack(t, s.raw(forged)), dns.RcodeNotAuth)
	s.from("127.0.0.2").expectUpdate(add, "REFUSED")
	if got := s.tryUpdate("other.", testkit.Update("example", "add a.dhcp 60 A 192.0.2.1 | "+add)); got != "REFUSED" {
		t.Errorf("a record outside the rules gives %s", got)
	}
	s.awaitLog("with the key other.: a.example. A is outside the rules for that key", 1)
	s.expectUpdate(add+" | add a 60 DS 1 13 2 abcd", "FORMERR")
	s.expectUpdate(add+" | add a 60 NSEC a A", "REFUSED")
	for i := 0; i < 2; i++ {
		long := strings.ReplaceAll(strings.TrimSpace(lines(200, fmt.Sprint("add big 60 TXT #-", i, strings.Repeat("x", 200)))), "\n", "|")
		s.tcp().expectUpdate(long, []string{"NOERROR", "REFUSED"}[i])
	}
	if contains(t, s.says("a.example A")+s.says("a.dhcp.example A"), "NXDOMAIN"); len(s.tcp().ask("big.example TXT").Answer) != 200 {
		t.Error("a refused update has changed the zone")
	}

	if got := s.tryUpdate("OTHER.", testkit.Update("example", "add b.dhcp 60 A 192.0.2.1")); got != "NOERROR" {
		t.Errorf("the key's name in capitals gives %s", got)
	}

	// Without the tsig plugin's word for the zone, a signature counts for nothing.
	s.write("Corefile", strings.Replace(updatedCorefile("", ""), "tsig {", "tsig 2.0.192.in-addr.arpa {", 1))
	s.reloadCorefile()
	s.expectUpdate(add, "REFUSED")
}

func TestAnUpdateStaysInItsViewAndItsZoneOfADirectory(t *testing.T) {
	t.Parallel()
	view := func(name, client string) string {
		return fmt.Sprintf(".:{PORT} {\nview %s {\nexpr client_ip() == '%s'\n}\ntsig {\nsecret key. %s\n}\nauthority {\ndirectory zones\nstorage data\nupdate key * *\n}\n}\n", name, client, secret)
	}
	s := start(t, view("inside", "127.0.0.1")+view("outside", "127.0.0.2"), files{"zones/db.example": head, "zones/db.other": head})
	s.update("add a 60 A 192.0.2.1")
	s.from("127.0.0.2").update("nx a | add a 60 A 192.0.2.2")
	s.from("127.0.0.3").expectUpdate("add a 60 A 192.0.2.3", "REFUSED")
	expectApart := func() {
		t.Helper()
		s.expect("a.example A", "NOERROR aa | an a.example. 60 A 192.0.2.1")
		s.from("127.0.0.2").expect("a.example A", "NOERROR aa | an a.example. 60 A 192.0.2.2")
		if s.serial("example") == 1 || s.serial("other") != 1 {
			t.Errorf("the serials are %d and %d", s.serial("example"), s.serial("other"))
		}
	}
	expectApart()
	s.stop(syscall.SIGKILL)
	s.run()
	expectApart()
}

func TestEditsOfTheFileAndUpdatesGoTogether(t *testing.T) {
	t.Parallel()
	const rest = "keep A 192.0.2.9\n"
	s := start(t, updatedCorefile("", ""), files{"db": highHead + rest + "old A 192.0.2.1\nt TXT a\n"})
	s.authq("diff", "data").expect(t, 1, "", "no zone there differs")
	s.authq("diff", t.TempDir()).expect(t, 1, "", "no .updates file at all")
	s.update("delete old A | add new 60 A 192.0.2.2 | add clash 60 TXT x | add t 5 TXT b")
	s.write("db", highHead+rest+"old A 192.0.2.1\nt TXT a\nclash CNAME keep\n")
	s.awaitLog(`the file wins over a record from an update, which is kept aside: clash.example. 60 IN TXT "x"`, 1)
	s.await("clash.example A", "CNAME keep.example.")
	s.stop(syscall.SIGKILL)
	contains(t, s.run().says("new.example A")+s.says("old.example A")+s.says("example SOA"), "192.0.2.2", "NXDOMAIN", fmt.Sprint(high+2, " 3600"))
	if changes := transferOf(t, s.address, "example.", high); slices.Contains(changes, "keep.example. 300 A 192.0.2.9") {
		t.Errorf("IXFR gives the whole zone: %q", changes)
	}
	listing := s.authq("diff", "data", "example")
	listing.expect(t, 0, "; zone example.\nnew.example.\t60\tIN\tA\t192.0.2.2\nt.example.\t5\tIN\tTXT\t\"b\"\n; remove from the file: old.example.\t300\tIN\tA\t192.0.2.1\n"+
		"; give the TTL 5 to the file's TXT records of t.example.\n; not served, as the file leaves no room for it: clash.example.\t60\tIN\tTXT\t\"x\"\n")
	contains(t, s.authq("diff", "data", "--json").stdout, `"aside": [`, `"data": "192.0.2.2"`)

	s.write("db", withSerial(high+100)+rest+"t 5 TXT a\n"+listing.stdout)
	s.await("clash.example TXT", `TXT "x"`)
	s.awaitLog(`was kept aside, and is served again: clash.example. 60 IN TXT "x"`, 1)
	s.authq("diff", "data").expect(t, 0, "; zone example.\nclash.example.\t60\tIN\tTXT\t\"x\"\n")
	if s.update("delete new"); s.serial("example") != high+101 {
		t.Errorf("the serial is %d", s.serial("example"))
	}
}

func TestUpdatesAreNotLeftBehindInSilence(t *testing.T) {
	t.Parallel()
	inView := func(name, file string) string {
		return strings.Replace(updatedCorefile("view "+name+" {\nexpr true\n}", ""), "authority db", "authority "+file, 1) + "\n"
	}
	s := start(t, inView("one", "db"), files{"db": head, "moved/db.example": head})
	s.update("add a 60 A 192.0.2.1")
	directory := strings.Replace(inView("two", "db"), "db example {", "example {\ndirectory moved", 1)
	for _, corefile := range []string{inView("two", "db"), inView("two", "moved/db.example"), directory, strings.Replace(directory, "update key * *", "", 1)} {
		s.write("Corefile", corefile)
		for _, next := range []func(){s.reloadCorefile, func() { s.stop(syscall.SIGTERM); s.run() }} {
			if next(); !strings.Contains(s.says("a.example A"), "192.0.2.1") || s.serial("example") < 2 {
				t.Fatalf("the update is gone, or the serial is %d, with\n%s", s.serial("example"), corefile)
			}
		}
	}
	s.write("Corefile", inView("two", "db"))
	s.reloadCorefile()
	s.update("add last 60 A 192.0.2.1")
	s.write("Corefile", "example:{PORT} {\nauthority db\n}")
	s.reloadCorefile()
	s.awaitLog("The updates of example. are no longer served; they stay in data/example.", 1)
	s.expect("a.example A", "NXDOMAIN aa | "+denial("example."))
	s.stop(syscall.SIGTERM)

	stored := s.storedFiles("*.updates")[0]
	name, content := "data/"+filepath.Base(stored), testkit.ReadFile(t, stored)
	for _, corefile := range []string{inView("three", "db") + inView("four", "db"), inView("public", "another")} {
		stored := files{"db": head, "another": head}
		for _, path := range s.storedFiles("example.*") {
			stored["data/"+filepath.Base(path)] = testkit.ReadFile(t, path)
		}
		contains(t, failToStart(t, corefile, stored), "for a view that the Corefile no longer has", "rename it to")
	}
	contains(t, failToStart(t, inView("one", "db"), files{"db": head, name: strings.Replace(content, "\x01a\x07", "\x01c\x07", 1)}), "is damaged after byte", "restore it from a backup")
	contains(t, failToStart(t, inView("one", "db"), files{"db": head, name: strings.Replace(content, "updates 8", "updates 99", 1)}), "of a later release")
	torn := start(t, inView("one", "db"), files{"db": head, name: content[:len(content)-3]})
	torn.update("yx a | nx last | add c 60 A 192.0.2.1")
	contains(t, torn.authq("diff", "data").stdout, "a.example.", "c.example.")
}

func TestMistakesInUpdateOptionsStopTheStart(t *testing.T) {
	t.Parallel()
	for options, want := range map[string]string{
		"update key * *":                               "needs storage",
		"storage data\nupdate key *":                   "want KEY NAME TYPE",
		"storage data\nupdate none * *":                "has no secret none.",
		"storage data\nupdate key _acme TXT":           "_acme. is outside the stanza's zones",
		"storage data\nupdate key under: TXT":          "is not a name",
		"storage data\nupdate key @ TXT *":             "must stand alone",
		"storage data\nupdate key @ AXFR":              "is not a type of record",
		"storage data\nupdate key @ DNSKEY":            "belong to the signing",
		"storage data\nupdate key * *\nprimary ::1":    "a secondary passes updates on with forward_updates",
		"storage data\nupdate key * *\ndialect rfc882": "does not go with",
		"storage data\nupdate key * *\n}\n}\n.:{PORT} {\n" + tsigBlock + "authority other example {\nstorage data\nupdate key * *": "give one a storage of its own",
		"storage data\n}\nauthority signed sub.example {\nstorage data\nupdate key * *":                                            "would break the signatures",
	} {
		zones := files{"db": head, "other": head, "signed": head + "@ RRSIG SOA 13 2 300 20990101000000 20000101000000 1 @ YQ==\n"}
		contains(t, failToStart(t, "example:{PORT} {\n"+tsigBlock+"authority db {\n"+options+"\n}\n}", zones), "Corefile:", want)
	}
}

func TestRandomUpdatesGiveWhatBINDGives(t *testing.T) {
	t.Parallel()
	bind := peers["bind"]
	for seed := range uint64(*updateSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			zone := files{"db": highHead + "a A 10.0.0.1\nb CNAME c1.other.\n"}
			_, theirs, _ := bind.start(t, `type primary; check-integrity no; allow-update { key "key."; };`, testkit.Port(t), 1, zone)
			s, rng, codes := start(t, updatedCorefile("", ""), zone), rand.New(rand.NewPCG(seed, 2136)), map[string]int{}
			for i := range 400 {
				m, before := testkit.RandomUpdate(rng, "example"), transferOf(t, s.address, "example.")
				got, want := testkit.Pick(rng, s.client, s.tcp()).tryUpdate("key.", m), theirs.tryUpdate("key.", m)
				if codes[got]++; got != want {
					t.Errorf("we give %s, and BIND %s", got, want)
				}
				if sameZone(t, s.address, theirs.address); t.Failed() {
					t.Fatalf("update %d is\n%v\nto\n%s", i, m, strings.Join(before, "\n"))
				}
				if i%100 == 99 {
					s.stop(syscall.SIGKILL)
					s.run()
				}
			}
			if len(codes) < 7 || codes["NOERROR"] < 100 {
				t.Errorf("the codes are too few: %v", codes)
			}
		})
	}
}

// ledger sends updates from several clients. Each adds two records that must come together, and removes the client's last two.
type ledger struct {
	mu sync.Mutex
	// acknowledged has each client's last number.
	acknowledged [8]int
	sent         [8]int
	names        []string
}

func (l *ledger) during(c client, work func()) {
	var stop atomic.Bool
	var clients sync.WaitGroup
	c.timeout = 5 * time.Second
	for i := range l.sent {
		clients.Go(func() {
			for n := 0; n < 100_000 && !stop.Load(); n++ {
				l.sent[i]++
				lines := fmt.Sprintf("delete a%d | add a%[1]d 5 TXT %[2]d | delete b%[1]d | add b%[1]d 5 TXT %[2]d | add log%[1]d-%[2]d 5 TXT x", i, l.sent[i])
				if c.tryUpdate("key.", testkit.Update("example", lines)) != "NOERROR" {
					time.Sleep(5 * time.Millisecond)
					continue
				}
				l.mu.Lock()
				l.acknowledged[i], l.names = l.sent[i], append(l.names, fmt.Sprintf("log%d-%d.example.", i, l.sent[i]))
				l.mu.Unlock()
			}
		})
	}
	defer clients.Wait()
	defer stop.Store(true)
	work()
}

func (l *ledger) awaitMore(t *testing.T, count int) {
	size := func() int {
		l.mu.Lock()
		defer l.mu.Unlock()
		return len(l.names)
	}
	for want, tries := size()+count, 0; size() < want; tries++ {
		if time.Sleep(time.Millisecond); tries == 40_000 {
			t.Fatal("no update is acknowledged")
		}
	}
}

func (l *ledger) verify(t *testing.T, s *server) {
	t.Helper()
	held := map[string]string{}
	for _, line := range transferOf(t, s.address, "example.") {
		words := strings.Fields(line)
		held[words[0]] += strings.Trim(words[3], `"`)
	}
	if i := slices.IndexFunc(l.names, func(name string) bool { return held[name] == "" }); i >= 0 {
		t.Fatalf("%s was acknowledged, and is lost", l.names[i])
	}
	for i, least := range l.acknowledged {
		a, b := held[fmt.Sprintf("a%d.example.", i)], held[fmt.Sprintf("b%d.example.", i)]
		if n, _ := strconv.Atoi(a); a != b || n < least || a != "" && held[fmt.Sprintf("log%d-%s.example.", i, a)] == "" {
			t.Fatalf("client %d has %q and %q, and %d was acknowledged", i, a, b, least)
		}
	}
}

func TestNoAcknowledgedUpdateIsLostToAKill(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(15, 15))
	var s *server
	var l *ledger
	for kill := range *updateKills {
		if kill%25 == 0 { // so that the zone stays small
			if s != nil {
				s.stop(syscall.SIGTERM)
			}
			s, l = start(t, updatedCorefile("", ""), files{"db": head + lines(500, "h# A 10.0.%")}), new(ledger)
		}
		var served uint32
		l.during(s.tcp(), func() {
			l.awaitMore(t, 1+rng.IntN(150))
			served = s.serial("example")
			s.stop(syscall.SIGKILL)
		})
		if l.verify(t, s.run()); s.serial("example") < served {
			t.Fatalf("the serial fell from %d to %d", served, s.serial("example"))
		}
	}
}

func TestNoAcknowledgedUpdateIsLostToAReloadOrAnUpgrade(t *testing.T) {
	t.Parallel()
	for _, processors := range []string{"GOMAXPROCS=1", "GOMAXPROCS=2"} {
		t.Run(processors, func(t *testing.T) { updateAcrossReloads(t, processors) })
	}
}

func updateAcrossReloads(t *testing.T, environment string) {
	s, l := prepare(t, updatedCorefile("", "inverse"), files{"db": head}), new(ledger)
	s.argv = slices.Concat([]string{"env", environment}, s.argv, []string{"-pidfile", "pid"})
	s.run()
	l.during(s.client, func() {
		for i := range 6 {
			l.awaitMore(t, 50)
			s.write("db", head+fmt.Sprint("edit TXT v", i))
			s.reloadCorefile()
			contains(t, s.says("edit.example TXT"), fmt.Sprint("v", i))
		}
		s.write("Corefile", updatedCorefile("", "")+"\nbroken:{PORT} {\nauthority db {\ndirect\n}\nlog\n}")
		s.askToReload(s.cmd.Process.Pid)
		s.awaitLog("Restart failed", 1)
		l.awaitMore(t, 50)
		s.write("Corefile", strings.Replace(updatedCorefile("", ""), "prometheus {METRICS}", "", 1))
		s.upgrade(s.cmd.Process.Pid)
		awaitEnd(t, s.cmd.Process.Pid)
		l.awaitMore(t, 50)
	})
	l.verify(t, s)
}

func TestAFullDiskFailsAnUpdateAndChangesNothing(t *testing.T) {
	t.Parallel()
	s := prepare(t, updatedCorefile("", ""), files{"db": head, "data/.keep": ""})
	testkit.Need(t, "the right to mount a small disk", exec.Command("mount", "-t", "tmpfs", "-o", "size=256k", "small", s.path("data")).Run())
	t.Cleanup(func() { mustRun(t, ".", "umount", s.path("data")) })
	s.run()
	for i := range 2 { // before the log exists, and after
		if os.WriteFile(s.path("data/filler"), make([]byte, 1<<20), 0o644) == nil {
			t.Fatal("the disk did not fill")
		}
		large := fmt.Sprint("add a", i, " 5 TXT", strings.Repeat(" "+strings.Repeat("x", 250), 40))
		before := s.serial("example")
		s.tcp().expectUpdate(large, "SERVFAIL")
		s.awaitLog("no space left on device; make room", 1)
		s.stop(syscall.SIGKILL)
		if s.run().serial("example") != before || !strings.Contains(s.says(fmt.Sprintf("a%d.example A", i)), "NXDOMAIN") {
			t.Errorf("something has changed: the serial is %d", s.serial("example"))
		}
		check(t, os.Remove(s.path("data/filler")))
		s.tcp().update(large)
	}
}

func TestTheLogTellsAnIgnoredChangeFromOneThatIsMade(t *testing.T) {
	t.Parallel()
	const from = "example. from 127.0.0.1 with the key key.: "
	s := start(t, updatedCorefile("", ""), files{"db": head + "www CNAME host\n"})
	s.update("add www 60 TXT token | add host 60 A 192.0.2.1")
	s.awaitLog("Updated "+from+"add host.example. 60 IN A 192.0.2.1\n", 1)
	s.awaitLog("Ignored in an update of "+from+`add www.example. 60 IN TXT "token", as a CNAME cannot stand beside`, 1)
	s.update("add www 60 TXT alone")
	s.awaitLog("Ignored in an update of "+from+`add www.example. 60 IN TXT "alone"`, 1)
	s.expectMetric(1, "coredns_authority_updates_total", `"unchanged"`)
}
