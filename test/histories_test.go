package test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

func (s *server) shell(script string) { mustRun(s.t, s.dir, "sh", "-ec", script) }

// shellWhileFrozen has the server see all of a script's work at once, and keeps it from changing files under the script.
func (s *server) shellWhileFrozen(script string) {
	check(s.t, s.cmd.Process.Signal(syscall.SIGSTOP))
	defer func() { check(s.t, s.cmd.Process.Signal(syscall.SIGCONT)) }()
	s.shell(script)
}

// backUp copies the running server's storage to the directory backup.
func (s *server) backUp() {
	s.steer("backup", "backup.tar").expectLines(s.t, 0)
	s.shell("mkdir backup; tar -xf backup.tar -C backup")
}

// restoreStorage restarts the server on a copy of the directory backup, and keeps its storage as newer.
func (s *server) restoreStorage() {
	s.stop(syscall.SIGTERM)
	s.shell("mv data newer; cp -a backup data")
	s.run()
}

func (c client) addNames(prefix string, count int) {
	for i := range count {
		c.update(fmt.Sprint("add ", prefix, i, " 60 TXT x"))
	}
}

func TestAPeerKeepsItsUpdatesAfterARestoreUntilThatIsSettled(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"bind", "knot", "nsd"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port, peer := testkit.Port(t), peers[name]
			s := start(t, notifyingCorefile("notify_key key", loopback(port)), files{"db": highHead})
			running, secondary, _ := peer.start(t, peer.secondary, port, s.port, nil)
			s.addNames("shared", 2)
			s.backUp()
			s.addNames("lost", 3)
			awaitSameZone(t, s.client, secondary)

			// The primary passes the peer's serial, and restarts, before it hears from the peer.
			check(t, running.cmd.Process.Signal(syscall.SIGSTOP))
			s.restoreStorage()
			s.addNames("new", 5)
			eventually(t, "the silence is stored", func() bool { return s.storedFiles("*.secondaries") != nil })
			s.stop(syscall.SIGKILL)
			s.run()
			check(t, running.cmd.Process.Signal(syscall.SIGCONT))

			s.awaitStatus(1, "which the storage knows nothing of")
			contains(t, s.dig("example", "AXFR"), "Transfer failed")
			contains(t, s.dig("-b", "127.0.0.2", "example", "AXFR"), "Transfer failed") // as the peer would ask from behind NAT
			s.steer("settle", "example").expectLines(t, 1, "unchanged", "--keep served")
			s.steer("settle", "example", "--keep", "both").expectLines(t, 1, "cannot take a secondary's version")
			contains(t, secondary.says("lost2.example TXT"), `"x"`)
			time.Sleep(2 * time.Second) // BIND drops a NOTIFY that comes during a refresh which has been refused
			s.steer("settle", "example", "--keep", "served").expectLines(t, 0, "settled")
			awaitSameZone(t, s.client, secondary)
			s.awaitStatus(0, "serving")
			s.steer("settle", "example").expectLines(t, 1, "nothing to settle")
		})
	}
}

func TestUpdatesThatAreCopiedOverARunningServersWaitForTheOperator(t *testing.T) {
	t.Parallel()
	for keep, want := range map[string][]string{"served": {"ours"}, "other": {"theirs"}, "both": {"ours", "theirs"}} {
		t.Run(keep, func(t *testing.T) {
			t.Parallel()
			s := start(t, updatedCorefile("", controlOption), files{"db": highHead})
			s.addNames("shared", 1)
			s.backUp()
			s.addNames("theirs", 3)
			s.restoreStorage()
			s.addNames("ours", 1)
			s.shellWhileFrozen("cp newer/* data")
			s.awaitStatus(1, "it has met other updates than its own")
			s.stop(syscall.SIGKILL)
			s.run().steer("settle", "example").expectLines(t, 1, `served adds ours0.example. 60 IN TXT "x"`, "other adds theirs2")
			s.steer("settle", "example", "--keep", keep).expectLines(t, 0, "settled", ".updates.bad")
			for _, side := range []string{"ours", "theirs"} {
				if got := strings.Contains(s.says(side+"0.example TXT"), `"x"`); got != slices.Contains(want, side) {
					t.Errorf("%s are served: %v", side, got)
				}
			}
			if serial := s.serial("example"); serial <= high+4 {
				t.Errorf("the serial %d is one that the other side has had", serial)
			}
			s.awaitStatus(0, "serving")
		})
	}
}

func TestALogThatIsDamagedUnderTheServerIsWrittenAgain(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption), files{"db": head})
	s.addNames("kept", 3)
	time.Sleep(20 * time.Millisecond) // only the file's time shows the damage, and that may have ticks of 10 ms
	s.shell("printf XXXX | dd of=$(echo data/*.updates) bs=1 seek=30 conv=notrunc")
	s.awaitLog("is damaged, and is kept with the suffix .bad", 1)
	s.addNames("later", 1)
	s.stop(syscall.SIGKILL)
	contains(t, s.run().says("kept2.example TXT"), `"x"`)
	s.steer("status").expectLines(t, 0, "serving")
}

func TestABackupFromBeforeARolloverReachesNoSecondary(t *testing.T) {
	t.Parallel()
	for name, cause := range map[string]string{"with parent": "no DS of the parent leads", "without": "which this server lacks"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			parent, secondary := start(t, ".:{PORT} {\nauthority db . {\nreload 50ms\n}\n}", files{"db": brief}), prepareSecondary(t, "")
			options := "sign\n"
			if name == "with parent" {
				options += "parent " + parent.address
			}
			s := start(t, notifyingCorefile(options, secondary.address), files{"db": brief})
			secondary.write("Corefile", secondaryCorefile("primary "+s.address))
			secondary.run()
			s.backUp()
			s.steer("roll", "example").expectLines(t, 0)
			s.awaitStatus(1, "the parent to replace the DS")
			ds, _, _ := strings.Cut(s.authq("ds", "example").stdout, "\n")
			parent.write("db", brief+"example. NS ns.other.\n"+ds+"\n")
			parent.await("example DS", "DS")
			s.steer("roll", "example", "--confirm", "--ds-ttl", "1").expectLines(t, 0)
			s.awaitLog("the rollover has ended", 1)
			eventually(t, "the old key has gone", func() bool { return len(s.keyTags("example DNSKEY")) == 1 })
			awaitSameZone(t, s.client, secondary.client)
			valid := secondary.keyTags("example DNSKEY")

			s.restoreStorage()
			s.awaitStatus(1, cause)
			s.expectMetric(1, "coredns_authority_zone_trust_broken")
			contains(t, s.dig("example", "AXFR"), "Transfer failed")
			if got := secondary.keyTags("example DNSKEY"); !slices.Equal(got, valid) {
				t.Fatalf("the secondary has gone from the keys %v to %v", valid, got)
			}
			s.shellWhileFrozen("cp newer/keys/* data/keys")
			eventually(t, "the chain is whole", func() bool { return s.metric("coredns_authority_zone_trust_broken") == 0 })
		})
	}
}

func TestATransferWaitsForTheParentsFirstAnswer(t *testing.T) {
	t.Parallel()
	delegation := "example. NS ns.other.\nexample. DS 7 13 2 " + strings.Repeat("ab", 32) + "\n"
	parent := start(t, ".:{PORT} {\nauthority db .\n}", files{"db": brief + delegation})
	check(t, parent.cmd.Process.Signal(syscall.SIGSTOP))
	s := start(t, notifyingCorefile("sign\nparent "+parent.address), files{"db": brief})
	time.AfterFunc(300*time.Millisecond, func() { _ = parent.cmd.Process.Signal(syscall.SIGCONT) }) // the transfer tells
	contains(t, s.dig("example", "AXFR"), "Transfer failed")

	parent.stop(syscall.SIGKILL)
	parent.write("db", brief)
	parent.run()
	s.steer("reload", "example").expectLines(t, 0)
}

func TestASecondaryFollowsOnceTheParentShowsThatItsKeyIsNeedless(t *testing.T) {
	t.Parallel()
	parent, secondary := start(t, ".:{PORT} {\nauthority db .\n}", files{"db": brief + "example. NS ns.other.\n"}), prepareSecondary(t, "")
	s := start(t, notifyingCorefile("sign\nparent "+parent.address, secondary.address), files{"db": highHead})
	secondary.write("Corefile", secondaryCorefile("primary "+s.address))
	secondary.run().await("example DNSKEY", "DNSKEY 257")
	parent.stop(syscall.SIGKILL)
	s.loseStorage()
	s.awaitStatus(1, "which this server lacks")
	parent.run()
	eventually(t, "the secondary has our key", func() bool {
		return slices.Equal(secondary.keyTags("example DNSKEY"), s.keyTags("example DNSKEY"))
	})
}

func TestALocalParentsSecondaryKeepsTheDSThatABackupLacks(t *testing.T) {
	t.Parallel()
	secondary := prepareSecondary(t, "")
	corefile := ".:{PORT} {\ntransfer kid.example {\nto *\n}\ntransfer example {\nto " + secondary.address + "\n}\n" +
		"authority db example {\n" + controlOption + "storage data\nsign\n}\n" +
		"authority kid kid.example {\nstorage data\nsign\nparent local\nreload 100ms\n}\n}"
	s := start(t, corefile, files{"db": brief + "kid NS ns.other.\n", "kid": brief})
	secondary.write("Corefile", secondaryCorefile("primary "+s.address))
	secondary.run()
	eventually(t, "the parent has the DS", func() bool { return s.keyTags("kid.example DS") != nil })
	s.steer("backup", "backup.tar").expectLines(t, 0)
	s.shell("mkdir backup; tar -xf backup.tar -C backup")
	s.steer("roll", "kid.example").expectLines(t, 0)
	s.awaitLog("the rollover has ended", 1)
	valid := s.keyTags("kid.example DS")

	s.restoreStorage()
	s.awaitStatus(1, "which the storage knows nothing of")
	if got := secondary.keyTags("kid.example DS"); !slices.Equal(got, valid) {
		t.Errorf("the secondary has gone from the DS of %v to %v", valid, got)
	}
}

func TestSignCanComeToASecondaryAndGo(t *testing.T) {
	t.Parallel()
	primary, last := preparePrimary(t, head).run(), prepareSecondary(t, "")
	corefile := func(options string) string {
		return "example:{PORT} {\ntransfer {\nto * " + last.address + "\n}\nauthority {\n" + controlOption +
			"transfer from " + primary.address + "\n" + options + "\n}\n}"
	}
	s := start(t, corefile("storage data"), nil)
	last.write("Corefile", secondaryCorefile("primary "+s.address))
	last.run().await("example SOA", "NOERROR aa")
	s.write("Corefile", corefile("storage data\nsign"))
	s.reloadCorefile()
	last.await("example DNSKEY", "DNSKEY 257")
	if tags := s.keyTags("example CDS"); tags != nil {
		t.Errorf("CDS names %v while caches have the unsigned zone", tags)
	}

	s.write("Corefile", corefile("storage data"))
	s.reloadCorefile()
	s.awaitStatus(1, "which is above ours")
	s.stop(syscall.SIGKILL)
	s.expectLog("it was signed, and is now served unsigned")
	s.run().awaitStatus(1, "which is above ours")

	s.write("Corefile", corefile("storage data\nsign"))
	s.reloadCorefile()
	s.await("example DNSKEY", "DNSKEY 257")
	if tags := s.keyTags("example CDS"); tags != nil {
		t.Errorf("CDS names %v as soon as the zone is signed again", tags)
	}
}

func TestAPrimaryThatBecomesASigningSecondaryKeepsItsKeysHistory(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head).run()
	s := start(t, "example:{PORT} {\nauthority db {\nstorage data\nsign\n}\n}", files{"db": head})
	keys := s.keyTags("example DNSKEY")
	s.write("Corefile", "example:{PORT} {\nauthority {\nprimary "+primary.address+"\nstorage data\nsign\n}\n}")
	s.reloadCorefile()
	s.await("example DNSKEY", "DNSKEY 257")
	if got := s.keyTags("example CDS"); !slices.Equal(got, keys) || strings.Contains(s.log(), "served unsigned") {
		t.Errorf("CDS names %v, and the keys were %v", got, keys)
	}
}

func TestAnEditThatKeepsTheSerialIsTroubleWithSecondaries(t *testing.T) {
	t.Parallel()
	secondary := prepareSecondary(t, "")
	corefile := "example:{PORT} {\ntransfer {\nto * %s\n}\nauthority db {\n" + controlOption + "storage data\n}\n}"
	s, alone := start(t, fmt.Sprintf(corefile, secondary.address), files{"db": head}), start(t, fmt.Sprintf(corefile, ""), files{"db": head})
	secondary.write("Corefile", secondaryCorefile("primary "+s.address))
	secondary.run().await("example SOA", "NOERROR aa")
	s.awaitStatus(0, "serving")
	for server, code := range map[*server]int{s: 1, alone: 0} {
		server.write("db", head+"new TXT x\n")
		server.steer("reload").expectLines(t, code, "changed")
	}
	s.stop(syscall.SIGKILL)
	s.run().steer("status").expectLines(t, 1, "may have other records under the same serial 1")
	s.write("db", withSerial(2)+"new TXT x\n")
	s.steer("reload").expectLines(t, 0, "changed")
	secondary.await("new.example TXT", `"x"`)
	eventually(t, "no doubt is stored", func() bool { return s.storedFiles("*.secondaries") == nil })
}

func TestASecondBlockWithoutTheUpdatesIsTrouble(t *testing.T) {
	t.Parallel()
	port := testkit.Port(t)
	corefile := func(options string) string {
		return updatedCorefile("", controlOption) + fmt.Sprintf("\nexample:%d {\nauthority db {\n%s\n}\n}", port, options)
	}
	s := start(t, corefile("reload 1s"), files{"db": head})
	s.steer("status").expectLines(t, 1, "serves its file without the updates")
	s.write("Corefile", corefile("storage data"))
	s.reloadCorefile()
	s.steer("status").expectLines(t, 0, "serving")
}

func TestAZoneThatComesBackWithAnotherFileIsTrouble(t *testing.T) {
	t.Parallel()
	corefile := ".:{PORT} {\n" + tsigBlock + "authority {\n" + controlOption + "directory zones\nstorage data\nupdate key * *\n}\n}"
	s := start(t, corefile, files{"zones/db.example": head, "zones/db.stays": head})
	s.addNames("first", 1)
	comeBack := func(text string, code int) {
		t.Helper()
		check(t, os.Remove(s.path("zones/db.example")))
		s.steer("reload").expectLines(t, 0, "removed")
		s.write("zones/db.example", text)
		s.steer("reload").expectLines(t, code, "added")
	}
	comeBack(head, 0)
	comeBack(head+"second TXT x\n", 1)
	s.awaitLog("has come back with another file", 1)
	s.steer("settle", "example").expectLines(t, 1, "served adds first0.example.")
	s.steer("settle", "example", "--keep", "other").expectLines(t, 0, "settled")
	contains(t, s.says("first0.example TXT"), "NXDOMAIN")
}
