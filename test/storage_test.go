package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// bulk makes a zone so large that its changes go to the journal.
var bulk = lines(2000, "h# TXT some-text")

func TestASecondarysFileLagsBehindItsJournalUntilACleanStop(t *testing.T) {
	t.Parallel()
	for journal, options := range map[string]string{"copies/example.journal": "", "store/example.secondary.*.journal": "\nstorage store"} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			primary := preparePrimary(t, timed(1, "1 1 600")+bulk).run()
			s := prepareSecondary(t, "primary "+primary.address+"\ninverse\nreverse 192.0.2.0/24"+options).run()
			s.await("h1.example TXT", "some-text")
			for serial := uint32(2); serial <= 3; serial++ {
				primary.write("db", timed(serial, "1 1 600")+bulk+fmt.Sprint("a A 192.0.2.", serial))
				s.await(fmt.Sprint(serial, ".2.0.192.in-addr.arpa PTR"), "a.example.")
				if serial == 2 {
					contains(t, s.authq("check", "copies/example").stdout, "serial 1,")
					s.reloadCorefile() // which ends the old instance cleanly
				}
			}
			primary.stop(syscall.SIGKILL)
			s.stop(syscall.SIGKILL)
			contains(t, s.authq("check", "copies/example").stdout, "serial 2,")
			if found, _ := filepath.Glob(s.path(journal)); len(found) != 1 {
				t.Errorf("the journals are %q", found)
			}

			expectNames(t, s.run().inverse("A 192.0.2.3"), "a.example.")
			if got := transferOf(t, s.address, "example.", 1); len(got) != 9 {
				t.Errorf("the IXFR has %d records", len(got))
			}
			s.reloadCorefile() // which shows that it listens for signals
			s.stop(syscall.SIGTERM)
			contains(t, s.authq("check", "copies/example").stdout, "serial 3,")
			contains(t, mustRun(t, s.dir, tool(t, "named-checkzone"), "example", "copies/example"), "loaded serial 3")

			// To remove the file is still the way to be rid of a copy.
			check(t, os.Remove(s.path("copies/example")))
			s.run().expect("a.example A", "SERVFAIL")
		})
	}
}

func TestWithStorageASecondaryNeedsNoFile(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head+"a A 192.0.2.1").run()
	s := start(t, "example:{PORT} {\nauthority {\ntransfer from "+primary.address+"\nstorage store\n}\n}", nil)
	s.await("a.example A", "192.0.2.1")
	primary.stop(syscall.SIGKILL)
	s.stop(syscall.SIGKILL)
	contains(t, s.run().says("a.example A"), "192.0.2.1")
}

func storingPrimary(file, options string) string {
	return "example:{PORT} 2.0.192.in-addr.arpa:{PORT} {\ntransfer {\nto *\n}\nauthority " + file + " {\nstorage store\nreload 50ms\n" + options + "\n}\n}"
}

func TestAPrimarysHistoryOutlastsARestart(t *testing.T) {
	t.Parallel()
	s := start(t, storingPrimary("db", ""), files{"db": head + bulk})
	s.write("db", withSerial(2)+bulk+"a A 192.0.2.2")
	s.await("a.example A", "192.0.2.2")
	s.stop(syscall.SIGKILL)
	s.write("db", withSerial(3)+bulk+"a A 192.0.2.3") // while it is down
	for range 2 {
		if got := transferOf(t, s.run().address, "example.", 1); len(got) != 9 {
			t.Fatalf("the IXFR has %d records", len(got))
		}
		s.stop(syscall.SIGKILL)
	}
	s.write("db", withSerial(3)+bulk+"a A 192.0.2.4")
	s.run().expectLog("its serial stood still at 3")
	s.stop(syscall.SIGKILL)
	s.write("db", withSerial(4)+bulk)
	if got := transferOf(t, s.run().address, "example.", 3); len(got) < 2000 {
		t.Error("a difference was sent from a serial that stood for two contents")
	}
}

func TestStoredSerialsNeverGoBack(t *testing.T) {
	t.Parallel()
	s := prepare(t, "", nil)
	var last [2]uint32
	for i, c := range []struct {
		file, address string
		rises         bool
	}{{"db", "192.0.2.1", true}, {"db", "192.0.2.2", true}, {"db", "192.0.2.2", false}, {"moved", "192.0.2.3", true}} {
		s.write("Corefile", storingPrimary(c.file, "serial mtime\nreverse 192.0.2.0/24"))
		s.write(c.file, head+"a A "+c.address)
		check(t, os.Chtimes(s.path(c.file), time.Time{}, time.Unix(int64(1_700_000_000-1000*i), 0))) // as from ever older backups
		serials := [...]uint32{s.run().serial("example"), s.serial("2.0.192.in-addr.arpa")}
		for n := range serials {
			if serials[n] < last[n] || (serials[n] > last[n]) != c.rises {
				t.Errorf("start %d: the serials went from %v to %v", i, last, serials)
			}
		}
		last = serials
		s.stop(syscall.SIGKILL)
	}
}

func TestOneProcessHasAStorage(t *testing.T) {
	t.Parallel()
	needLinux(t)
	s := prepare(t, storingPrimary("db", ""), files{"db": head})
	s.argv = append(s.argv, "-pidfile", "pid")
	expectHeld := func() {
		t.Helper()
		contains(t, failToStart(t, "example:{PORT} {\nauthority db {\nstorage "+s.path("store")+"\n}\n}", files{"db": head}), "another process is using the storage", "stop it, or give each")
	}
	s.run().reloadCorefile()
	s.write("Corefile", storingPrimary("db", "")+"\nother:{PORT} {\nforward\n}")
	s.askToReload(s.cmd.Process.Pid)
	s.awaitLog("[ERROR] SIGUSR1", 1)
	expectHeld()

	s.write("Corefile", storingPrimary("db", ""))
	s.upgrade(s.cmd.Process.Pid)
	awaitEnd(t, s.cmd.Process.Pid)
	s.write("db", withSerial(2))
	s.await("example SOA", " 2 3600")
	expectHeld()
}

func TestFaultsOfAStorageSayWhatToDo(t *testing.T) {
	t.Parallel()
	s := start(t, storingPrimary("db", ""), files{"db": head + bulk})
	s.write("db", withSerial(2)+bulk)
	s.await("example SOA", " 2 3600")
	s.stop(syscall.SIGKILL)
	found, err := filepath.Glob(s.path("store/*.journal"))
	check(t, err)
	check(t, os.WriteFile(found[0], []byte("rubbish"), 0o644))
	s.run().expectLog("is damaged at its start", "check the disk")
	if testkit.ReadFile(t, found[0]+".bad") != "rubbish" || s.serial("example") != 2 {
		t.Error("the damaged journal was not set aside")
	}
	s.stop(syscall.SIGKILL)
	check(t, os.WriteFile(found[0], []byte("authority-journal 3\n"), 0o644))
	later := launch(t, s.dir, corednsPath)
	<-later.exited
	later.expectLog("has the format of a later release; run that release")

	contains(t, failToStart(t, "example:{PORT} {\nauthority {\ndirectory .\nstorage store\n}\n}", nil), "move it out")
	contains(t, failToStart(t, "example:{PORT} {\nauthority db {\nstorage db\n}\n}", files{"db": head}), "Corefile:2: cannot read the storage: open db: not a directory")
}

func TestAFullStorageLosesNothingAndHeals(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, timed(1, "1 1 600")+bulk).run()
	s := prepareSecondary(t, "primary "+primary.address)
	testkit.Need(t, "the right to mount a small disk", exec.Command("mount", "-t", "tmpfs", "-o", "size=512k", "small", s.path("copies")).Run())
	t.Cleanup(func() { mustRun(t, ".", "umount", s.path("copies")) })
	s.run().await("example SOA", "NOERROR aa")
	primary.write("db", timed(2, "1 1 600")+bulk)
	s.await("example SOA", " 2 1 1")
	if os.WriteFile(s.path("copies/filler"), make([]byte, 1<<20), 0o644) == nil {
		t.Fatal("the disk did not fill")
	}
	primary.write("db", timed(3, "1 1 600")+bulk+lines(200, "n# A 192.0.2.1"))
	s.await("n1.example A", "192.0.2.1")
	s.awaitLog("no space left on device; make room", 1)
	s.stop(syscall.SIGKILL)
	primary.stop(syscall.SIGKILL)
	if s.run().serial("example") != 2 {
		t.Error("the version before is lost")
	}
	primary.run()
	s.await("n1.example A", "192.0.2.1")
	check(t, os.Remove(s.path("copies/filler")))
	eventually(t, "it is saved", func() bool {
		note, _ := os.ReadFile(s.path("copies/example.refreshed")) // there may be none yet
		return strings.Contains(string(note), "serial 3")
	})
	s.stop(syscall.SIGKILL)
	primary.stop(syscall.SIGKILL)
	contains(t, s.run().says("n1.example A"), "192.0.2.1")
}

func TestAReloadOfTheCorefileReadsNoUntouchedFile(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority db example\nauthority {\ndirectory zones\n}\n}", files{"db": head, "zones/db.a": head, "zones/db.b": head})
	s.write("zones/db.b", withSerial(2))
	s.reloadCorefile()
	if log := s.log(); strings.Count(log, "Loaded ") != 4 || s.serial("b") != 2 || s.serial("a") != 1 {
		t.Errorf("the log is\n%s", log)
	}
}

func TestOldQueriesFindTheirZoneAmongMany(t *testing.T) {
	t.Parallel()
	zones := files{}
	for i := range 50 {
		zones[fmt.Sprintf("zones/db.z%d.example", i)] = head + fmt.Sprintf("host%d A 10.0.0.%[1]d\n MX 1 mail%[1]d.other.", i)
	}
	s := start(t, ".:{PORT} {\nauthority {\ndirectory zones\nreload 50ms\ninverse\ncompletion\n}\n}", zones)
	s.write("zones/db.z8.example", withSerial(2)+"host7 A 10.0.0.7")
	s.await("host7.z8.example A", "10.0.0.7")
	expectNames(t, s.inverse("A 10.0.0.7"), "host7.z7.example.", "host7.z8.example.")
	expectNames(t, s.inverse("A 10.0.0.8"))
	expectNames(t, s.complete("host7 example A"), "host7.z7.example.", "host7.z8.example.")
	expectNames(t, s.complete("hos z9.example A"), "host9.z9.example.")
	contains(t, s.authq("refs", "mail9.other").stdout, "host9.z9.example.")
}

// The hashes in the names stand for settings. A server that spelled those otherwise would not find what a release has stored.
func TestStoredFilesKeepTheNamesThatAReleaseHasGivenThem(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\n"+tsigBlock+
		"authority db example {\nstorage data\nupdate key * *\nreverse 192.0.2.0/24\npublish_catalog catalog\n}\n"+
		"authority {\ndirectory zones\nstorage data\ndialect rfc882\nserial mtime\n}\n}",
		files{"db": head, "zones/db.old": "@ SOA ns.other. admin.other. 1 1 1 1 1\n@ NS ns.other.\n"})
	s.update("add www 60 A 192.0.2.1")
	s.stop(syscall.SIGTERM)
	entries, err := os.ReadDir(s.path("data"))
	check(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	contains(t, strings.Join(names, " "),
		"2.0.192.in-addr.arpa.reverse.53ae0cbdedaba85d.zone", "catalog.catalog.5c3424141cc30f79.zone", "directory.d94cacc1efbebfbc.list",
		"example.567cbb18.e3b0c442.updates", "example.file-in.47e5b28b917f1ef4.zone", "old.file-in.8c5849e84492fb95.zone")
}
