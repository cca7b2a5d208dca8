package test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestAReadOnlyStorageIsServedAndMendsItself(t *testing.T) {
	t.Parallel()
	needMounts(t)
	s := start(t, updatedCorefile("", "sign"), files{"db": head})
	s.update("add early 60 TXT x")
	s.stop(syscall.SIGKILL)
	unmount := mountReadOnly(t, s.path("data"))
	s.write("db", head+"edit TXT 1\n")
	s.run().expectLog("The storage data cannot be written")
	contains(t, s.says("early.example TXT"), `"x"`)
	s.expectUpdate("add late 60 TXT x", "REFUSED")
	s.awaitLog("its change waits until the storage can keep the new serial", 1)
	contains(t, s.says("edit.example TXT"), "NXDOMAIN")
	s.write("db", withSerial(int(s.serial("example"))+100)+"edit TXT 2\n")
	s.await("edit.example TXT", `"2"`)
	s.write("db", head+"edit TXT 3\n")
	s.awaitLog("its change waits", 2)

	unmount()
	s.await("edit.example TXT", `"3"`)
	s.update("add late 60 TXT x")
	s.expectLogCount("read-only file system", 2) // the storage's line, and the update's
}

func TestAPassingReadOnlyStorageLeavesNoMarkInTheStatus(t *testing.T) {
	t.Parallel()
	needMounts(t)
	s := start(t, updatedCorefile("", controlOption), files{"db": head})
	s.update("add early 60 TXT x")
	unmount := mountReadOnly(t, s.path("data"))
	s.expectUpdate("add refused 60 TXT x", "REFUSED")
	unmount()
	s.awaitStatus(0, "serving")
}

func TestAVolumeThatIsMountedLateLosesNothing(t *testing.T) {
	t.Parallel()
	needMounts(t)
	s := start(t, updatedCorefile("", controlOption+"sign"), files{"db": head})
	s.update("add early 60 TXT x")
	key := s.says("example DNSKEY")
	s.stop(syscall.SIGKILL)
	uncover := mountDisk(t, s.path("data"), "1m")
	s.run().update("add late 60 TXT x")
	uncover()
	s.awaitLog("The storage data has been written again", 1)
	s.steer("status").expectLines(t, 1, "it has met other updates than its own")
	s.steer("settle", "example", "--keep", "both").expectLines(t, 0, "settled")
	if kept := s.storedFiles("keys/replaced/*.private"); len(kept) != 1 {
		t.Errorf("the key of the mount point is kept as %v", kept)
	}
	for range 2 {
		s.expect("example DNSKEY", strings.ReplaceAll(key, "\n", " | "))
		contains(t, s.says("early.example TXT"), `"x"`)
		contains(t, s.says("late.example TXT"), `"x"`)
		s.stop(syscall.SIGKILL)
		s.run()
	}
}

// countCalls has strace count a running server's system calls during work.
func (s *server) countCalls(calls, part string, work func()) int {
	tracer := s.trace(calls, "-e", "signal=none")
	work()
	tracer.stop(syscall.SIGTERM)
	return strings.Count(tracer.log(), part)
}

func TestAnUpdateOfASmallZoneTakesOneSync(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "sign", "reverse 192.0.2.0/24"} {
		s := start(t, updatedCorefile("", options), files{"db": head})
		s.update("add first 60 A 192.0.2.200") // which makes the log and the journals
		const count = 20
		syncs := s.countCalls("fsync,fdatasync", "sync(", func() {
			for i := range count {
				s.update(fmt.Sprintf("add h%d 60 A 192.0.2.%[1]d", i))
			}
		})
		if syncs != count {
			t.Errorf("with %q, %d updates took %d syncs", options, count, syncs)
		}
	}
}

func TestAReverseZoneIsSyncedBeforeItIsTransferred(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", "reverse 192.0.2.0/24"), files{"db": head})
	s.update("add first 60 A 192.0.2.200")
	for origin, want := range map[string]int{"2.0.192.in-addr.arpa.": 1, "example.": 0} {
		if got := s.countCalls("fsync,fdatasync", "sync(", func() { transferOf(t, s.address, origin) }); got != want {
			t.Errorf("a transfer of %s took %d syncs, want %d", origin, got, want)
		}
	}
}

func TestACompactionThatDoesNotFitIsNotTriedAtEachUpdate(t *testing.T) {
	t.Parallel()
	needMounts(t)
	s := prepare(t, updatedCorefile("", ""), files{"db": head + lines(30000, "h# A 10.0.%")})
	mountDisk(t, s.path("data"), "2m") // which has room for one copy, and not for two
	s.run()
	large := strings.Repeat(" "+strings.Repeat("x", 250), 40)
	for i := 0; !strings.Contains(s.log(), "cannot save"); i++ {
		s.tcp().update(fmt.Sprint("delete big | add big 5 TXT ", i, large))
	}
	const count = 40
	tries := s.countCalls("openat", ".writing-", func() {
		for i := range count {
			s.update(fmt.Sprint("add u", i, " 5 TXT x"))
		}
	})
	if lines := strings.Count(s.log(), "cannot save"); tries > count/4 || lines != 1 {
		t.Errorf("%d updates tried %d compactions, with %d lines in the log", count, tries, lines)
	}
	mustRun(t, ".", "mount", "-o", "remount,size=8m", s.path("data"))
	s.awaitLog("its files are up to date again", 1)
}

func TestTheNewProcessServesWhatTheOldOneHasJustAcknowledged(t *testing.T) {
	t.Parallel()
	// The large zone keeps the new process busy, and a transfer that is never read keeps the old one alive.
	corefile := "slow:{PORT} {\ntransfer {\nto *\n}\nauthority slow\n}"
	s := prepare(t, strings.Replace(updatedCorefile("", ""), "prometheus {METRICS}", "", 1)+"\n"+corefile,
		files{"db": head, "slow": head + "$GENERATE 1-300000 h$ TXT " + strings.Repeat("x", 60)})
	s.argv = append(s.argv, "-pidfile", "pid")
	s.run()
	stalled, err := s.tcp().dial()
	check(t, err)
	defer stalled.Close()
	check(t, stalled.WriteMsg(query("slow AXFR")))
	acknowledged := make(chan string, 1)
	go func() {
		s.awaitLog("Version ", 2)
		acknowledged <- s.tcp().tryUpdate("key.", testkit.Update("example", "add meanwhile 60 TXT x"))
	}()
	s.upgrade(s.cmd.Process.Pid)
	expectText(t, "the update", <-acknowledged, "NOERROR")
	eventually(t, "the old process is stopping", func() bool { return strings.Contains(s.log(), "Upgrade finished") })
	for range 20 {
		contains(t, s.says("meanwhile.example TXT"), `"x"`)
	}
}

func TestAnUnreadableFolderHoldsBackOnlyItsOwnZones(t *testing.T) {
	t.Parallel()
	needMounts(t) // as root
	s := prepare(t, ".:{PORT} {\ntransfer {\nto *\n}\nauthority {\ndirectory zones\nreload 50ms\npublish_catalog cat\n}\n}",
		files{"zones/db.gone": head, "zones/db.kept": head, "zones/locked/db.locked": head, "zones/private/key": ""})
	check(t, os.Chmod(s.path("zones/private"), 0))
	s.dropCapabilities()
	s.run().expectLog("any zones in this folder are not served: open zones/private")
	check(t, os.Chmod(s.path("zones/locked"), 0))
	check(t, os.Remove(s.path("zones/db.gone")))
	s.await("gone SOA", "REFUSED")
	s.awaitLog("no zone is dropped, as a folder of zones cannot be read: open zones/locked", 1)
	contains(t, s.says("locked SOA")+fmt.Sprint(transferOf(t, s.address, "cat.")), "NOERROR aa", "PTR locked.")
}

func TestStatusTellsOfUpdatesThatTheDiskCannotTake(t *testing.T) {
	t.Parallel()
	needMounts(t)
	s := prepare(t, updatedCorefile("", controlOption), files{"db": head, "data/.keep": ""})
	mountDisk(t, s.path("data"), "256k")
	s.run()
	empty := fillDisk(t, s.path("data"))
	s.expectUpdate("add www 60 A 192.0.2.1", "SERVFAIL")
	s.steer("status", "example").expectLines(t, 1, "the last update failed", "no space left")
	empty()
	s.update("add www 60 A 192.0.2.1")
	s.awaitStatus(0, "serving")
}

func TestStatusTellsOfALogOfUpdatesThatCannotBeWritten(t *testing.T) {
	t.Parallel()
	needMounts(t) // as root
	s := prepare(t, updatedCorefile("", controlOption), files{"db": head})
	s.dropCapabilities()
	s.run().update("add early 60 TXT x")
	s.stop(syscall.SIGTERM)
	mustRun(t, s.dir, "sh", "-c", "chmod a-w data/*.updates")
	s.run().expectUpdate("add late 60 TXT x", "REFUSED")
	s.steer("status", "example").expectLines(t, 1, "the last update failed", ".updates: permission denied")
	mustRun(t, s.dir, "sh", "-c", "chmod u+w data/*.updates")
	s.update("add late 60 TXT x")
	s.awaitStatus(0, "serving")
}
