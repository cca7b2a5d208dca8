package test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestTheStoredCopyStandsInForABadFile(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "sign"} {
		const chaos = "@ CH SOA . . 1 1 1 1 1\n@ CH NS .\n@ CH TXT old\n"
		s := start(t, updatedCorefile("", options), files{"db": head + "kept TXT x\ngone TXT x\n" + chaos})
		s.update("add early 60 TXT x | delete gone")
		serial := s.serial("example")
		s.stop(syscall.SIGKILL)
		s.write("db", head+"bad A 192.0.2\n")
		s.run().expectLog("db:4: ", "its last good version stays, from the storage")
		if got := s.serial("example"); got != serial {
			t.Errorf("the serial went from %d to %d", serial, got)
		}
		contains(t, s.says("kept.example TXT")+s.says("example TXT CH"), `TXT "x"`, `"old"`)

		// Updates that are taken meanwhile are laid over the mended file as any others.
		s.update("add late 60 TXT x | delete kept | delete early")
		s.write("db", head+"kept TXT x\ngone TXT x\nnew TXT x\n")
		s.await("new.example TXT", `"x"`)
		s.awaitLog("its source is good again", 1)
		for name, want := range map[string]string{"late": `"x"`, "kept": "NXDOMAIN", "gone": "NXDOMAIN", "early": "NXDOMAIN"} {
			contains(t, s.says(name+".example TXT"), want)
		}
	}
}

func TestAStartLeavesOutAsLittleAsMakesTheZoneValid(t *testing.T) {
	t.Parallel()
	const faults = "@ CNAME apex.other.\nwww CNAME web.other.\nwww TXT token\nmail A 192.0.2.1\nmail MX 1 mail\nmail CNAME m.other.\n" +
		"key TXT \"wrapped\nover A 192.0.2.9 \"\nafter TXT x\n"
	s := serve(t, "storage data\nreload 50ms", head+faults)
	s.expectLog("db:10: a quoted string does not end", `left out: www.example. 300 IN TXT "token"`)
	for question, want := range map[string]string{
		"example NS": "ns.other.", "www.example A": "CNAME web.other.", "mail.example A": "192.0.2.1",
		"key.example TXT": "NXDOMAIN", "over.example A": "NXDOMAIN", "after.example TXT": `"x"`,
	} {
		contains(t, s.says(question), want)
	}
	if got := s.authq("check", "db", "example"); got.code != 1 {
		t.Errorf("authq check gives %+v", got)
	}

	// As the zone has never been good, its edits are served, over a restart too.
	s.write("db", head+faults+"edit TXT 1\n")
	s.await("edit.example TXT", `"1"`)
	s.stop(syscall.SIGKILL)
	s.write("db", head+faults+"edit TXT 2\n")
	contains(t, s.run().says("edit.example TXT"), `"2"`)

	s.write("db", head+"edit TXT 3\n")
	s.await("edit.example TXT", `"3"`)
	s.write("db", head+faults+"edit TXT 4\n")
	s.awaitLog("its last good version stays", 1)
	s.stop(syscall.SIGKILL)
	contains(t, s.run().says("edit.example TXT"), `"3"`)
}

func (s *server) expectReady(want int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprint("ready says ", want), func() bool {
		status, _ := httpGet(s.t, "http://"+s.ready+"/ready")
		return status == want
	})
}

func TestAServerIsNotReadyWhileItsFilesHaveYetToLoad(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{{"authority db {", "db"}, {"authority {\ndirectory zones", "zones/db.example"}} {
		s := start(t, "example:{PORT} {\nprometheus {METRICS}\nready {READY}\n"+c[0]+"\nreload 0\n}\n}", files{"zones/db.example": "bad"})
		s.expect("example SOA", "SERVFAIL")
		s.expectMetric(1, "coredns_authority_zone_state", `state="down"`)
		s.expectReady(http.StatusServiceUnavailable)
		s.write(c[1], head)
		s.expectReady(http.StatusOK)
		s.await("example SOA", "NOERROR aa")
	}
}

func TestAnEmptyDirectoryDropsNoZoneUntilThatIsConfirmed(t *testing.T) {
	t.Parallel()
	for _, storage := range []string{"storage data", ""} {
		s := start(t, ".:{PORT} {\ntransfer {\nto *\n}\nauthority {\ndirectory zones\nreload 50ms\npublish_catalog cat\n"+storage+"\n}\n}",
			files{"zones/db.one": head, "zones/db.two": head})
		members := func() int { return strings.Count(fmt.Sprint(transferOf(t, s.address, "cat.")), "PTR") }
		check(t, os.Remove(s.path("zones/db.one")))
		check(t, os.Remove(s.path("zones/db.two")))
		for _, happen := range []func(){func() {}, s.reloadCorefile} {
			happen()
			s.awaitLog("if that is meant, run: touch "+s.path("zones/.mounted"), 1)
			if !strings.Contains(s.says("one SOA"), "NOERROR aa") || members() != 2 {
				t.Errorf("a zone was dropped: the catalog has %d", members())
			}
		}
		s.stop(syscall.SIGKILL)
		s.run()
		if storage == "" {
			s.expect("cat SOA", "SERVFAIL")
		} else if !strings.Contains(s.says("one SOA"), "NOERROR aa") || members() != 2 {
			t.Errorf("a restart has dropped a zone: the catalog has %d", members())
		}
		s.write("zones/.mounted", "")
		s.await("cat SOA", "NOERROR aa")
		s.await("one SOA", "REFUSED")
		eventually(t, "the catalog is empty", func() bool { return members() == 0 })
	}
}

func TestACatalogIsNotPassedOnBeforeItHasCome(t *testing.T) {
	t.Parallel()
	primary := prepare(t, ".:{PORT} {\ntransfer {\nto *\n}\nauthority db one {\npublish_catalog cat\n}\n}", files{"db": head})
	s := start(t, ".:{PORT} {\ntransfer {\nto *\n}\nauthority cat {\ntransfer from "+primary.address+"\ncatalog\npublish_catalog own\n}\n}", nil)
	s.expect("own SOA", "SERVFAIL")
	primary.run()
	s.await("own SOA", "NOERROR aa")
	contains(t, fmt.Sprint(transferOf(t, s.address, "own.")), "PTR one.")
}

func TestALostLogOfUpdatesDoesNotPassInSilence(t *testing.T) {
	t.Parallel()
	for _, lose := range []func(string) error{os.Remove, func(path string) error { return os.Truncate(path, 0) }} {
		s := start(t, updatedCorefile("", ""), files{"db": head})
		s.update("add precious 60 TXT x")
		s.stop(syscall.SIGKILL)
		log := s.storedFiles("*.updates")[0]
		check(t, lose(log))
		s.run().expectLog("[ERROR] plugin/authority: Zone example.: data/example.", "is missing or empty")
		contains(t, testkit.ReadFile(t, log+".lost"), "precious.example.")
		s.stop(syscall.SIGKILL)
		if strings.Contains(s.run().log(), "ERROR") || s.serial("example") < 3 {
			t.Errorf("the next start has the serial %d, and says:\n%s", s.serial("example"), s.log())
		}
	}
}

func TestBlocksThatShareAFileAndAStorageShareItsUpdates(t *testing.T) {
	t.Parallel()
	for _, plainIsFirst := range []bool{true, false} {
		plain := clientOf(t, testkit.Port(t))
		_, port, _ := strings.Cut(plain.address, ":")
		blocks := []string{updatedCorefile("", "serial mtime"), "example:" + port + " {\nauthority db {\nstorage data\n}\n}"}
		if plainIsFirst {
			blocks[0], blocks[1] = blocks[1], blocks[0]
		}
		s := start(t, strings.Join(blocks, "\n"), files{"db": head})
		s.update("add shared 60 TXT x")
		contains(t, plain.says("shared.example TXT"), `"x"`)
	}
}

func TestOneBlockMaySignAFileThatAnotherServesUnsigned(t *testing.T) {
	t.Parallel()
	for _, options := range [][2]string{{"sign", ""}, {"", "sign"}} {
		other := testkit.Port(t)
		s := start(t, fmt.Sprintf("example:{PORT} {\nauthority db {\nstorage data\n%s\n}\n}\nexample:%d {\nauthority db {\nstorage data\n%s\n}\n}",
			options[0], other, options[1]), files{"db": head})
		for i, c := range []client{s.client, clientOf(t, other)} {
			if isSigned := len(c.ask("example DNSKEY").Answer) > 0; isSigned != (options[i] == "sign") {
				t.Errorf("with %q, block %d is signed: %t", options, i, isSigned)
			}
		}
	}
}

func TestAFailedReloadSaysAndTakesOverNothing(t *testing.T) {
	t.Parallel()
	corefile := strings.Replace(updatedCorefile("", ""), "reload 50ms", "reload 0", 1)
	s := start(t, corefile, files{"db": head})
	s.update("add pasted 60 TXT x")
	s.write("new", withSerial(7)+s.authq("diff", "data").stdout)
	s.write("Corefile", strings.Replace(corefile, "authority db", "authority new", 1)+"\nlate:{PORT} {\nbind 192.0.2.1\nwhoami\n}")
	s.askToReload(s.cmd.Process.Pid)
	s.awaitLog("Restart failed", 1)
	if strings.Contains(s.log(), "serial 7") {
		t.Error("the log tells of a zone that is not served")
	}
	contains(t, s.says("pasted.example TXT")+s.authq("diff", "data").stdout, `TXT "x"`, "pasted.example.\t60")
}

func TestAReloadNotifiesOnlyOfWhatASecondaryLacks(t *testing.T) {
	t.Parallel()
	told, added := prepareSecondary(t, ""), prepareSecondary(t, "")
	corefile := func(to string) string {
		return "example:{PORT} {\ntransfer {\nto " + to + "\n}\nauthority db {\nreload 0\n}\n}"
	}
	s := prepare(t, corefile(told.address), files{"db": head})
	for _, secondary := range []*server{told, added} {
		secondary.write("Corefile", secondaryCorefile("primary "+s.address))
		secondary.run()
	}
	const notices = "coredns_authority_queries_total"
	s.run()
	told.expectMetric(1, notices, "notify")
	told.await("example SOA", "NOERROR aa")
	s.write("Corefile", corefile(told.address+" "+added.address))
	s.reloadCorefile()
	added.expectMetric(1, notices, "notify")
	told.expectMetric(1, notices, "notify")
	s.write("db", withSerial(2))
	s.reloadCorefile()
	told.expectMetric(2, notices, "notify")
}

func TestABackupThatIsPutBackCanJoinTheUpdatesMadeSince(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption), files{"db": head})
	s.update("add early 60 TXT x")
	s.stop(syscall.SIGKILL)
	log := s.storedFiles("*.updates")[0]
	check(t, os.Rename(log, s.path("backup")))
	s.run().update("add late 60 TXT x")
	check(t, os.Rename(s.path("backup"), log))
	s.steer("settle", "example", "--keep", "both").expectLines(t, 0, "settled")
	contains(t, s.says("early.example TXT"), `"x"`)
	contains(t, s.says("late.example TXT"), `"x"`)
}

func TestAClassThatAFileHasLostDoesNotComeBack(t *testing.T) {
	t.Parallel()
	s := serve(t, "storage data\nreload 50ms", head+"@ CH SOA . . 1 1 1 1 1\n@ CH NS .\n")
	s.write("db", head)
	s.await("example SOA CH", "REFUSED")
	s.stop(syscall.SIGKILL)
	check(t, os.Remove(s.path("db")))
	contains(t, s.run().says("example SOA"), "NOERROR aa")
	s.expect("example SOA CH", "REFUSED")
}

func TestAFileThatDoesNotGoWithItsOptionsIsWatchedForItsMending(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\nauthority {\ndirectory zones\nreload 0\nstorage data\nsign\n}\n}",
		files{"zones/db.example": head + "@ NSEC example. SOA\n"})
	s.expect("example SOA", "SERVFAIL")
	s.write("zones/db.example", head)
	s.await("example SOA", "NOERROR aa")
}

func TestASecondaryThatBeginsToSignGoesOnStoringItsCopy(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, timed(1, "1 1 600")).run()
	corefile := func(option string) string {
		return "example:{PORT} {\nauthority {\ntransfer from " + primary.address + "\nstorage data\n" + option + "\n}\n}"
	}
	s := start(t, corefile(""), nil)
	s.await("example SOA", "NOERROR aa")
	s.write("Corefile", corefile("sign"))
	s.reloadCorefile()
	primary.write("db", timed(2, "1 1 600")+"new TXT x\n")
	s.await("new.example TXT", `"x"`)
	primary.stop(syscall.SIGKILL)
	s.stop(syscall.SIGKILL)
	contains(t, s.run().says("new.example TXT"), `"x"`)
}
