package test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const tsigBlock = "tsig {\nsecret key. " + secret + "\n}\n"

// timed is head with a serial and timers of "REFRESH RETRY EXPIRE".
func timed(serial uint32, timers string) string {
	return strings.Replace(head, " 1 3600 600 86400", fmt.Sprintf(" %d %s", serial, timers), 1)
}

func secondaryCorefile(options string) string {
	return "example:{PORT} 2.0.192.in-addr.arpa:{PORT} {\nprometheus {METRICS}\nready {READY}\ntransfer {\nto *\n}\n" + tsigBlock +
		"authority copies/example example {\n" + options + "\n}\n}"
}

func prepareSecondary(t *testing.T, options string) *server {
	return prepare(t, secondaryCorefile(options), files{"copies/.keep": ""})
}

// preparePrimary takes more addresses to notify.
func preparePrimary(t *testing.T, zone string, notify ...string) *server {
	return prepare(t, primaryCorefile(notify...), files{"db": zone})
}

func primaryCorefile(notify ...string) string {
	return "example:{PORT} {\nprometheus {METRICS}\n" + tsigBlock + "transfer {\nto * " + strings.Join(notify, " ") + "\n}\nauthority db {\nreload 50ms\nnotify_key key\n}\n}"
}

func (s *server) readiness() int {
	status, _ := httpGet(s.t, "http://"+s.ready+"/ready")
	return status
}

func TestSecondaryFollowsItsPrimaryAcrossReloads(t *testing.T) {
	t.Parallel()
	const oldTypes = "old WKS 192.0.2.9 tcp smtp\n MD Old\n MF old\n MB old\n MG old\n MINFO old old\nwas MR old\n"
	primary := preparePrimary(t, timed(4294967295, "3600 600 86400")+oldTypes+"a A 192.0.2.1\n")
	s := prepareSecondary(t, fmt.Sprintf("primary %s %s\nkey key\ninverse\ncompletion\nreverse 192.0.2.0/24", loopback(testkit.Port(t)), primary.address)).run()
	s.expect("a.example A", "SERVFAIL")
	expect(t, s.inverse("A 192.0.2.1"), "SERVFAIL")
	if s.readiness() == http.StatusOK {
		t.Error("ready without data")
	}
	primary.write("Corefile", primaryCorefile(s.address))
	primary.run()
	s.await("a.example A", "192.0.2.1")
	eventually(t, "it is ready", func() bool { return s.readiness() == http.StatusOK })
	expectNames(t, s.inverse("A 192.0.2.1"), "a.example.")
	expectNames(t, s.complete("wa example MR"), "was.example.")

	// Only NOTIFY can bring this within the hour. The serial wraps around, as RFC 1982 allows.
	primary.write("db", withSerial(2)+oldTypes+"b A 192.0.2.1\n")
	s.await("1.2.0.192.in-addr.arpa PTR", "b.example.")
	s.expectMetric(1, "coredns_authority_secondary_transfers_total", `"IXFR"`)
	sameZone(t, s.address, primary.address)
	if age, left := s.metric("coredns_authority_secondary_age_seconds"), s.metric("coredns_authority_secondary_expiry_seconds"); age < 0 || age+left < 86399 || age+left > 86401 {
		t.Errorf("an age of %v and %v seconds left do not make the SOA's expiry", age, left)
	}
	s.authq("check", "copies/example").expect(t, 0, "example. IN: serial 2, 10 records, OK\n")

	notify := new(dns.Msg).SetNotify("example.")
	expectRcode(t, s.from("127.0.0.2").exchange(notify), dns.RcodeRefused)
	expectRcode(t, s.exchange(notify), dns.RcodeSuccess)
	expectRcode(t, primary.exchange(notify), dns.RcodeRefused)

	s.reloadCorefile()
	goroutines := s.metric("go_goroutines")
	for range 10 {
		s.reloadCorefile()
		contains(t, s.says("b.example A"), "192.0.2.1")
	}
	eventually(t, "no goroutine is left over", func() bool { return s.metric("go_goroutines") <= goroutines+2 })
	s.expectMetric(2, "coredns_authority_secondary_transfers_total")
}

func sameZone(t *testing.T, copyAt, originalAt string) {
	t.Helper()
	got, want := transferOf(t, copyAt, "example."), transferOf(t, originalAt, "example.")
	fold := func(records []string) []string {
		return slices.Sorted(strings.SplitSeq(strings.ToLower(strings.Join(records, "\n")), "\n"))
	}
	if !slices.Equal(fold(got), fold(want)) {
		t.Errorf("the copy has %d records, the original %d:\n%.2000s\n\n%.2000s", len(got), len(want), strings.Join(fold(got), "\n"), strings.Join(fold(want), "\n"))
	}
}

func TestSecondaryWithoutAFileKeepsItsCopyOverAReload(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head).run()
	s := start(t, "example:{PORT} {\nauthority {\nprimary "+primary.address+"\n}\n}", nil)
	s.await("example SOA", "NOERROR aa")
	primary.stop(syscall.SIGTERM)
	s.reloadCorefile()
	contains(t, s.says("example SOA"), "NOERROR aa")
}

func TestSecondaryOutlivesItsPrimaryUntilExpiry(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, timed(1, "1 1 8")+"a A 192.0.2.1\n").run()
	s := prepareSecondary(t, "primary "+primary.address).run()
	s.await("a.example A", "192.0.2.1")
	primary.write("db", timed(2, "1 1 8")+"a A 192.0.2.2\n") // no NOTIFY: the timer finds it
	s.await("a.example A", "192.0.2.2")
	// Once the transfer itself is older than the expiry, only the note of the last refresh can keep the copy alive.
	time.Sleep(9 * time.Second)
	primary.stop(syscall.SIGKILL)
	s.stop(syscall.SIGKILL)
	s.run().expect("a.example A", "NOERROR aa | an a.example. 300 A 192.0.2.2")
	s.await("a.example A", "SERVFAIL")
	s.expectMetric(0, "coredns_authority_secondary_expiry_seconds")
	s.stop(syscall.SIGKILL)
	s.run().expect("a.example A", "SERVFAIL")
	primary.run()
	s.await("a.example A", "192.0.2.2")
	s.expectMetric(-1, "coredns_authority_secondary_transfers_total")
}

func TestSecondaryPrefersTheNewestPrimary(t *testing.T) {
	t.Parallel()
	behind, ahead := preparePrimary(t, timed(5, "1 1 600")).run(), preparePrimary(t, timed(6, "1 1 600")).run()
	s := prepareSecondary(t, "primary "+behind.address+" "+ahead.address).run()
	s.await("example SOA", " 6 1 1 600")
	ahead.stop(syscall.SIGTERM)
	s.awaitLog("its serial 5 is behind ours, 6", 1)
	s.awaitLog("connection refused", 1)
	behind.write("db", timed(7, "1 1 600"))
	s.await("example SOA", " 7 1 1 600")
	s.expectLogCount("connection refused", 1)
}

func TestADamagedCopyIsSetAsideAndRepaired(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head+"a A 192.0.2.1\nz A 192.0.2.1\n").run()
	s := prepareSecondary(t, "primary "+primary.address).run()
	s.await("a.example A", "192.0.2.1")
	good := testkit.ReadFile(t, s.path("copies/example"))
	for i, damaged := range []string{strings.Replace(good, "192.0.2.1", "192.0.2.7", 1), strings.Split(good, "z.example")[0], "", head} {
		s.stop(syscall.SIGTERM)
		s.write("copies/example", damaged)
		s.run().awaitLog("is damaged", 1)
		s.await("a.example A", "192.0.2.1")
		if kept := testkit.ReadFile(t, s.path("copies/example.bad"+[]string{"", "1", "2", "3"}[i])); kept != damaged {
			t.Errorf("%q was kept as %q", damaged, kept)
		}
	}
	contains(t, failToStart(t, secondaryCorefile("primary 127.0.0.1:1"), files{"copies/example": strings.Replace(good, "copy 1", "copy 2", 1)}), "of a later release")
}

func TestAFullDiskKeepsTheOldCopyAndHeals(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, timed(1, "1 1 600")).run()
	s := prepareSecondary(t, "primary "+primary.address)
	testkit.Need(t, "the right to mount a small disk", exec.Command("mount", "-t", "tmpfs", "-o", "size=256k", "small", s.path("copies")).Run())
	t.Cleanup(func() { mustRun(t, ".", "umount", s.path("copies")) })
	s.run().await("example SOA", "NOERROR aa")
	if os.WriteFile(s.path("copies/filler"), make([]byte, 1<<20), 0o644) == nil {
		t.Fatal("the disk did not fill")
	}
	primary.write("db", timed(2, "1 1 600")+lines(1000, "h# A 192.0.2.1"))
	s.await("h1.example A", "192.0.2.1")
	s.awaitLog("no space left on device", 1)
	contains(t, s.authq("check", "copies/example").stdout, "serial 1,")
	check(t, os.Remove(s.path("copies/filler")))
	eventually(t, "the copy is saved", func() bool { return strings.Contains(s.authq("check", "copies/example").stdout, "serial 2,") })
}

func TestAKillLeavesTheOldCopyOrTheNew(t *testing.T) {
	t.Parallel()
	const size = 30_000
	version := func(n uint32) string { return timed(n, "1 1 600") + lines(size, fmt.Sprint("h# TXT v", n)) }
	primary := preparePrimary(t, version(1)).run()
	s := prepareSecondary(t, "primary "+primary.address).run()
	temporary := s.path("copies/.example.writing-0")
	// restart kills the server if it still runs, and starts it with no primary to turn to.
	restart := func(want uint32) {
		t.Helper()
		s.stop(syscall.SIGKILL)
		primary.stop(syscall.SIGTERM)
		records := strings.Join(transferOf(t, s.run().address, "example."), "\n")
		if count := strings.Count(records, fmt.Sprintf(`"v%d"`, want)); count != size || s.serial("example") != want {
			t.Fatalf("serial %d came back, with %d records of version %d", s.serial("example"), count, want)
		}
		leftovers, err := filepath.Glob(s.path("copies/.example.writing-*"))
		check(t, err)
		if leftovers != nil {
			t.Fatalf("%q have not been removed", leftovers)
		}
	}
	eventually(t, "the copy is saved", func() bool { return strings.Contains(s.authq("check", "copies/example").stdout, "serial 1,") })
	restart(1)

	// strace kills at a chosen system call on the temporary file. A timed kill would miss a write to a fast disk.
	// It counts calls by thread, so "2+" is the first write that any thread repeats.
	primary.write("db", version(2))
	for _, moment := range []struct{ call, when string }{{"write", "1"}, {"write", "2+"}, {"fsync", "1"}} {
		s.trace(moment.call, "-P", temporary, "-e", "inject="+moment.call+":signal=KILL:when="+moment.when)
		primary.run()
		eventually(t, "the server is killed", s.hasEnded)
		_, err := os.Stat(temporary)
		check(t, err)
		restart(1)
	}
	// The directory is synced right after the rename.
	s.trace("fsync", "-P", s.path("copies"), "-e", "inject=fsync:signal=KILL")
	primary.run()
	eventually(t, "the server is killed", s.hasEnded)
	restart(2)
}

func TestIXFRFromTheHistory(t *testing.T) {
	t.Parallel()
	const rest = "keep A 192.0.2.9\n"
	s := preparePrimary(t, head+rest+"a A 192.0.2.1\n").run()
	edit := func(serial int, text string) {
		s.write("db", withSerial(serial)+rest+text)
		s.await("a.example A", strings.Fields(text)[len(strings.Fields(text))-1])
	}
	expectIXFR := func(serial uint32, want string) {
		t.Helper()
		got := strings.NewReplacer("example. 300 SOA ns.other. admin.other. ", "", " 3600 600 86400 60", "", ".example.", "", "A 192.0.2", "").
			Replace(strings.Join(transferOf(t, s.address, "example.", serial), ","))
		if got != want {
			t.Errorf("IXFR from %d gives %s, want %s", serial, got, want)
		}
	}
	edit(2, "a A 192.0.2.2")
	edit(3, "a 5 A 192.0.2.2\na 5 A 192.0.2.3")
	s.reloadCorefile()
	expectIXFR(1, "3,1,a 300 .1,2,a 300 .2,2,a 300 .2,3,a 5 .2,a 5 .3,3")
	expectIXFR(2, "3,2,a 300 .2,3,a 5 .2,a 5 .3,3")
	expectIXFR(3, "3")
	expectIXFR(9, "3")
	// Serial 3 now stands for two contents, so the whole zone must be sent.
	edit(3, "a A 192.0.2.4")
	edit(4, "a A 192.0.2.5")
	expectIXFR(3, "4,example. 300 NS ns.other.,keep 300 .9,a 300 .5,4")
}

func TestAClientThatHangsUpOnATransferLeaksNothing(t *testing.T) {
	t.Parallel()
	s := preparePrimary(t, head+lines(40_000, "h# TXT "+strings.Repeat("x", 200))).run()
	before := s.metric("go_goroutines")
	for range 10 {
		s.tcp().ask("example AXFR") // reads one message
	}
	eventually(t, "no goroutine is left over", func() bool { return s.metric("go_goroutines") <= before+2 })
}

func TestABrokenFileKeepsItsHistoryOverACorefileReload(t *testing.T) {
	t.Parallel()
	const rest = "keep A 192.0.2.9\n"
	s := start(t, "example:{PORT} {\ntransfer {\nto *\n}\nauthority {\ndirectory .\nreload 50ms\n}\n}", files{"db.example": head + rest + "a A 192.0.2.1"})
	edit := func(serial int, address string) {
		s.write("db.example", withSerial(serial)+rest+"a A "+address)
		s.await("a.example A", address)
	}
	breakAndReload := func() {
		s.write("db.example", "broken")
		s.reloadCorefile()
	}
	isWhole := func(serial uint32) bool {
		return slices.Contains(transferOf(t, s.address, "example.", serial), "keep.example. 300 A 192.0.2.9")
	}
	edit(2, "192.0.2.2")
	if breakAndReload(); isWhole(1) {
		t.Error("the history was lost")
	}
	edit(2, "192.0.2.3")
	breakAndReload()
	if edit(3, "192.0.2.4"); !isWhole(2) {
		t.Error("a difference was sent from a serial that stood for two contents")
	}
}
