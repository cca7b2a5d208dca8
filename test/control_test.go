package test

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

const controlOption = "control authority.sock\n"

// steer runs authq where it finds the server's socket by itself.
func (s *server) steer(args ...string) result {
	s.t.Helper()
	return runIn(s.t, s.dir, append([]string{authqPath}, args...)...)
}

// expectLines holds if the output has each of the parts, whatever the blanks between its words.
func (r result) expectLines(t *testing.T, code int, parts ...string) {
	t.Helper()
	if r.code != code {
		t.Errorf("got exit code %d, want %d:\n%s%s", r.code, code, r.stdout, r.stderr)
	}
	contains(t, strings.Join(strings.Fields(r.stdout+r.stderr), " "), parts...)
}

func (s *server) statusOf(zone string) control.Zone {
	s.t.Helper()
	var report struct{ Zones []control.Zone }
	r := s.steer("status", zone, "--json")
	check(s.t, json.Unmarshal([]byte(r.stdout), &report))
	if len(report.Zones) != 1 {
		s.t.Fatalf("the status of %s is %s%s", zone, r.stdout, r.stderr)
	}
	return report.Zones[0]
}

func (s *server) awaitStatus(code int, part string) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("the status has %q and exit code %d", part, code), func() bool {
		r := s.steer("status")
		return r.code == code && strings.Contains(r.stdout, part)
	})
}

const directoryCorefile = ".:{PORT} {\nprometheus {METRICS}\nauthority {\n" + controlOption + "directory zones\nreload 0\n}\n}"

func TestStatusPutsTroubleFirstAndReloadSaysWhatCameOfEachZone(t *testing.T) {
	t.Parallel()
	s := start(t, directoryCorefile, files{"zones/db.a": head, "zones/db.b": head, "zones/db.c": head, "zones/db.d": head, "zones/db.e": "\x1b[2J"})
	s.write("zones/db.a", withSerial(2)+"www A 192.0.2.1\n")
	s.write("zones/db.b", withSerial(2)+"www A 1\nftp A 2\n")
	s.write("zones/db.c", head+"www A 192.0.2.3\n")
	s.write("zones/db.f", head)
	check(t, os.Remove(s.path("zones/db.d")))
	s.steer("reload", "a").expect(t, 0, "a.: changed, serial 2, 3 records\n")
	s.expect("www.c A", "NXDOMAIN aa | "+denial("c."))
	s.steer("reload").expectLines(t, 1, "a.: unchanged, serial 2", "b.: failed, serial 1 is served zones/db.b:4: ", "zones/db.b:5: ",
		"c.: changed, serial 1, 3 records the serial has not risen", "d.: removed", "e.: failed, nothing is served", "f.: added, serial 1")
	s.expect("www.c A", "NOERROR aa | an www.c. 300 A 192.0.2.3")

	status := s.steer("status")
	status.expectLines(t, 1, "ZONE STATE SERIAL RECORDS SOURCE CAUSE e. down - 0 zones/db.e zones/db.e:1: ",
		"b. stale 1 2 zones/db.b (1 of 2) zones/db.b:4: ", "a. serving 2 3 zones/db.a c. serving 1 3 zones/db.c f. serving")
	if strings.Contains(status.stdout, "\x1b") || strings.Count(status.stdout, "\n") != 6 {
		t.Errorf("the status is %q", status.stdout)
	}
	if b := s.statusOf("B."); b.Since.IsZero() || b.Details.NextTry.Before(b.Since) || b.Details.Loaded.IsZero() || b.Details.UpdatedNames != nil {
		t.Errorf("got %+v with %+v", b, b.Details)
	}
	s.steer("status", "a").expectLines(t, 0, "a. source zones/db.a state serving serial 2 records 3 last load 20")
	s.steer("status", "a", "www.a", "zz").expectLines(t, 1, "state serving", "no zone www.a.; that name is in the zone a.", "no zone zz.")
	s.expectMetric(0, "coredns_authority_zone_healthy", `zone="b."`)

	// A failure that a command has found is watched for its mending, even with reload 0.
	s.write("zones/db.b", withSerial(3))
	check(t, os.Remove(s.path("zones/db.e")))
	s.write("zones/db.g", head)
	s.steer("reload", "e", "g").expectLines(t, 0, "e.: removed", "g.: added")
	s.awaitStatus(0, "b.")
	s.expectMetric(1, "coredns_authority_zone_healthy", `zone="b."`)
	s.write("zones/db.h", head)
	s.steer("reload", "nothing").expect(t, 1, "", "the server has no zone nothing.")
	s.steer("reload", "").expect(t, 2, "", "the name of a zone is empty")
	s.steer("reload", "--server", s.address).expect(t, 2, "", "takes --control and not --server")
	s.steer("reload", "a", "--json").expectJSON(t, 0, `{"ok":true,"faults":[],"zones":[{"zone":"a.","class":"IN","view":"","source":"zones/db.a",`+
		`"result":"unchanged","serial":2,"records":3}]}`)
}

func TestReloadLeavesAFileThatIsBeingWritten(t *testing.T) {
	t.Parallel()
	needLinux(t)
	s := start(t, directoryCorefile, files{"zones/db.a": head + "www A 192.0.2.1\n", "zones/db.b": head})
	writer, err := os.Create(s.path("zones/db.a"))
	check(t, err)
	defer writer.Close()
	_, err = writer.WriteString(withSerial(2))
	check(t, err)
	s.write("zones/db.b", withSerial(2))
	s.steer("reload").expectLines(t, 1, "a.: failed, serial 1 is served the file was not read, as some process has it open", "b.: changed")
	s.steer("reload", "a").expectLines(t, 1, "has it open")
	s.expect("www.a A", "NOERROR aa | an www.a. 300 A 192.0.2.1")
}

func TestRetransferTakesASerialThatWentBack(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, withSerial(9)).run()
	s := prepareSecondary(t, controlOption+"storage data\nprimary "+primary.address).run()
	s.awaitStatus(0, "primary "+primary.address)
	if d := s.statusOf("example").Details; time.Until(d.Expires).Round(time.Hour) != 24*time.Hour || d.Refreshed.IsZero() {
		t.Errorf("got %+v", d)
	}
	primary.write("db", withSerial(10))
	primary.await("example SOA", " 10 ")
	s.steer("reload").expect(t, 0, "example.: changed, serial 10, 2 records\n")
	for i, serial := range []int{3, 3} { // the second time, only the records differ
		primary.write("db", withSerial(serial)+fmt.Sprintf("www A 192.0.2.%d\n", i))
		primary.await("www.example A", fmt.Sprint("192.0.2.", i))
		if i == 0 {
			s.steer("reload", "example").expectLines(t, 1, "failed, serial 10 is served", "its serial 3 is behind ours, 10", "authq retransfer example.")
		}
		s.steer("retransfer", "example").expect(t, 0, "example.: changed, serial 3, 3 records\n")
		s.expect("www.example A", fmt.Sprint("NOERROR aa | an www.example. 300 A 192.0.2.", i))
	}
	s.steer("retransfer", "example").expect(t, 0, "example.: unchanged, serial 3, 3 records\n")
	primary.stop(syscall.SIGTERM)
	s.steer("retransfer", "example").expectLines(t, 1, "failed, serial 3 is served", "connection refused")
	s.stop(syscall.SIGKILL)
	s.run().expect("www.example A", "NOERROR aa | an www.example. 300 A 192.0.2.1")
}

func TestASilentPrimaryHoldsUpNoOtherZoneAndTheWaitIsShown(t *testing.T) {
	t.Parallel()
	silent := start(t, ".:{PORT} {\nwhoami\n}", nil)
	check(t, silent.cmd.Process.Signal(syscall.SIGSTOP))
	defer func() { check(t, silent.cmd.Process.Signal(syscall.SIGKILL)) }()
	s := start(t, ".:{PORT} {\nauthority slow {\n"+controlOption+"transfer from "+silent.address+"\n}\nauthority db quick {\nreload 0\n}\n}", files{"db": head})
	s.write("db", withSerial(2))
	terminal := launch(t, s.dir, tool(t, "script"), "-qefc", authqPath+" reload", os.DevNull)
	terminal.awaitLog("quick.: changed, serial 2", 1)
	terminal.awaitLog("waiting: 1 of 2 zone(s) done", 1)
	s.steer("retransfer", "quick").expect(t, 1, "", "no secondary of quick.")
	s.reloadCorefile()
	eventually(t, "the command is cut off", func() bool { return strings.Contains(terminal.log(), "the server has reloaded its Corefile") })
}

func TestStatusTellsWhetherEachSecondaryHasTheChange(t *testing.T) {
	t.Parallel()
	for name, p := range peers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port := testkit.Port(t)
			s := start(t, strings.Replace(primaryCorefile(loopback(port)), "reload 50ms", controlOption+"reload 0", 1), files{"db": head})
			secondary, _, _ := p.start(t, p.secondary, port, s.port, nil)
			awaitSerial := func(serial uint32) {
				eventually(t, "the secondary is seen with the serial", func() bool {
					seen := s.statusOf("example").Details.Secondaries[0]
					return seen.Serial != nil && *seen.Serial == serial && !seen.Lags
				})
			}
			s.steer("notify").expect(t, 0, "example.: notified "+loopback(port)+", serial 1, 2 records\n")
			awaitSerial(1)
			s.write("db", withSerial(5))
			s.steer("reload").expectLines(t, 0, "changed")
			awaitSerial(5)
			s.reloadCorefile()
			s.steer("status", "example").expectLines(t, 0, "secondary "+loopback(port)+" had serial 5 at ")

			s.write("db", withSerial(4))
			s.steer("reload").expectLines(t, 0, "the serial has not risen")
			s.awaitStatus(1, "the secondary "+loopback(port)+" has serial 5")
			s.expectMetric(1, "coredns_authority_zone_lagging_secondaries")
			secondary.stop(syscall.SIGTERM)
			s.steer("notify", "example").expectLines(t, 1, "failed", "the secondary "+loopback(port))
		})
	}
}

func TestForgetDropsTheUpdatesAtOneName(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "sign"} {
		s := start(t, updatedCorefile("", controlOption+"reverse 192.0.2.0/24\n"+options), files{"db": highHead + "www A 192.0.2.1\nwww TXT kept\n"})
		s.update("delete www A | add www 60 A 192.0.2.2 | add www 9 TXT kept | add other 60 A 192.0.2.3")
		s.steer("status", "example").expectLines(t, 0, "updates at 2 name(s)")
		before := s.serial("example")
		s.steer("forget", "example", "WWW").expectLines(t, 0, "no longer served: WWW.example. 60 IN A 192.0.2.2",
			"served again: WWW.example. 300 IN A 192.0.2.1", "no longer with this TTL: WWW.example. 9 IN TXT")
		s.steer("forget", "example", "www.example").expect(t, 1, "", "no updates at www.example.")
		s.steer("forget", "example", "www.other.").expect(t, 1, "", "no name in the zone")
		for range 2 {
			s.expect("www.example A", "NOERROR aa | an www.example. 300 A 192.0.2.1")
			s.expect("www.example TXT", `NOERROR aa | an www.example. 300 TXT "kept"`)
			s.expect("other.example A", "NOERROR aa | an other.example. 60 A 192.0.2.3")
			contains(t, s.says("1.2.0.192.in-addr.arpa PTR"), "www.example.")
			if z := s.statusOf("example"); *z.Serial != before+1 || *z.Details.UpdatedNames != 1 || (z.Details.Keys == nil) != (options == "") {
				t.Errorf("got %+v with %+v", z, z.Details)
			}
			s.stop(syscall.SIGKILL)
			s.run()
		}
	}
}

func TestCommandsTellViewsApartAndListASharedZoneOnce(t *testing.T) {
	t.Parallel()
	block := func(key, view string) string {
		return key + " {\n" + view + tsigBlock + "authority db example {\n" + controlOption + "storage data\nupdate key * *\n}\n}\n"
	}
	s := start(t, block("example:{PORT}", "view inner {\nexpr client_ip() == '127.0.0.1'\n}\n")+block("example:{PORT}", "")+
		block(fmt.Sprint("example:", testkit.Port(t)), ""), files{"db": highHead})
	s.update("add www 60 A 192.0.2.1")
	s.from("127.0.0.2").update("add www 60 A 192.0.2.2")
	s.steer("status").expect(t, 0, "ZONE      VIEW   STATE    SERIAL      RECORDS  SOURCE\n"+
		"example.  inner  serving  4000000001  3        db\nexample.  -      serving  4000000001  3        db\n")
	s.steer("reload", "--view", "").expect(t, 0, "example.: unchanged, serial 4000000001, 3 records\n")
	s.steer("status", "--view", "outer").expect(t, 1, "", `no view "outer"`)
	s.steer("forget", "example", "www").expect(t, 1, "", "choose one with --view")
	s.steer("forget", "example", "www", "--view", "inner").expectLines(t, 0, "example. in the view inner: changed", "192.0.2.1")
	s.from("127.0.0.2").expect("www.example A", "NOERROR aa | an www.example. 60 A 192.0.2.2")
	s.steer("notify").expect(t, 1, "", "no secondary to notify")
}

func TestTheSocketAndThePageOutlastAReloadAndAnUpgrade(t *testing.T) {
	t.Parallel()
	corefile := "example:{PORT} {\nprometheus {METRICS}\nauthority db {\n" + controlOption + "page {READY}\n}\n}"
	s := prepare(t, corefile, files{"db": head})
	s.steer("status").expect(t, 3, "", "is the server running?", `add "control SOCKET"`)
	s.argv = []string{"sh", "-c", `umask 0; exec "$0" -pidfile pid`, corednsPath}
	s.run().stop(syscall.SIGKILL)
	s.steer("status", "--json").expectLines(t, 3, `"error": "no server is listening at `)
	expectBoth := func(code int) {
		t.Helper()
		s.steer("status").expectLines(t, code, "example. serving")
		_, page := httpGet(t, "http://"+s.ready)
		contains(t, page, "example.")
		if info, err := os.Stat(s.path("authority.sock")); err != nil || info.Mode().Perm() != 0o660 {
			t.Errorf("the socket is %v, %v", info, err)
		}
	}
	s.run()
	expectBoth(0)
	contains(t, failToStart(t, ".:{PORT} {\nauthority {\ncontrol "+s.path("authority.sock")+"\n}\n}", nil), "another server is listening")
	contains(t, failToStart(t, ".:{PORT} {\nauthority {\npage "+s.ready+"\n}\n}", nil), "Corefile:2: page: ", "address already in use")

	s.write("Corefile", strings.Replace(corefile, "authority.sock\n", "other.sock\nrelaod 1s\n", 1))
	s.askToReload(s.cmd.Process.Pid)
	s.awaitStatus(1, "The reload of the Corefile failed")
	s.expectMetric(1, "coredns_authority_faults", `kind="corefile"`)
	expectBoth(1)
	s.write("Corefile", strings.Replace(corefile, "authority.sock", "other.sock", 1))
	s.reloadCorefile()
	s.steer("status").expect(t, 3, "", "there is no control socket")
	s.steer("status", "--control", "other.sock").expectLines(t, 0, "serving")
	s.write("Corefile", "example:{PORT} {\nwhoami\n}")
	s.reloadCorefile()
	s.steer("status", "--control", "other.sock").expect(t, 3, "", "there is no socket at "+s.path("other.sock"))
	s.write("Corefile", corefile)
	s.reloadCorefile()
	s.reloadCorefile()
	expectBoth(0)

	pid := s.cmd.Process.Pid
	for range 2 {
		old := pid
		pid = s.upgrade(old)
		awaitEnd(t, old)
		expectBoth(0)
	}
	contains(t, testkit.ReadFile(t, s.path("pid")), strconv.Itoa(pid))
	check(t, syscall.Kill(pid, syscall.SIGTERM))
	awaitEnd(t, pid)
	s.steer("status").expect(t, 3, "", "there is no control socket")
}

func TestAuthqPrintsTheExtendedError(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\nauthority missing\n}", nil)
	for _, args := range [][]string{{"query", "www.example"}, {"mail", "me@example"}, {"ds", "example"}} {
		s.authq(args...).expect(t, 3, "", "SERVFAIL (Not Ready: the zone has not loaded")
	}
	s = start(t, "example:{PORT} {\nacl {\nblock net *\n}\nauthority db {\ncompletion\n}\n}", files{"db": head})
	s.authq("query", "example").expect(t, 3, "", "REFUSED (Blocked)")
}

func TestRetransferTakesTheFirstPrimaryAndTellsOfOneThatWouldUndoIt(t *testing.T) {
	t.Parallel()
	first, second := preparePrimary(t, withSerial(3)).run(), preparePrimary(t, withSerial(100)).run()
	s := prepareSecondary(t, controlOption+"primary "+first.address+" "+second.address).run()
	s.await("example SOA", " 100 ")
	s.steer("retransfer", "example").expectLines(t, 1, "serial 3 is served", second.address+": it has the higher serial 100")
}

func TestASecondaryThatSignsIsNotHeldToOurSerial(t *testing.T) {
	t.Parallel()
	signing := prepare(t, "", nil)
	plain := fmt.Sprintf("example:%d {\nauthority db {\n%s}\n}\n", testkit.Port(t), controlOption) // the same zone, without secondaries
	s := start(t, plain+primaryCorefile(signing.address), files{"db": head})
	signing.write("Corefile", signedCorefile("example", "sign\ntransfer from "+s.address))
	signing.run().await("example SOA +do", "RRSIG")
	s.steer("notify").expectLines(t, 0, "notified")
	eventually(t, "the secondary is seen to sign", func() bool {
		seen := s.statusOf("example").Details.Secondaries[0]
		return strings.Contains(seen.Error, "signs the zone itself") && !seen.Lags
	})
}

func TestStatusTellsOfADirectoryWithoutZonesAndOfLostUpdates(t *testing.T) {
	t.Parallel()
	s := start(t, strings.Replace(directoryCorefile, "reload 0", "", 1), nil)
	s.steer("status").expectLines(t, 1, "the directory zones does not exist")
	s.check().expectLines(t, 1, "the directory zones does not exist")
	s.write("zones/example.zone", head)
	s.steer("reload").expectLines(t, 1, "has files, and none is taken for a zone")
	s.write("zones/.mounted", "")
	s.steer("reload").expect(t, 0, "")

	s = start(t, updatedCorefile("", controlOption), files{"db": head})
	s.update("add www 60 A 192.0.2.1")
	s.stop(syscall.SIGTERM)
	mustRun(t, s.dir, "sh", "-c", "rm data/*.updates")
	s.run().steer("status").expectLines(t, 1, ".updates is missing or empty")
	s.steer("reload").expectLines(t, 0, "unchanged")
}
