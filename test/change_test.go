package test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

const (
	storedOptions = controlOption + "storage data\nreload 0\n"
	mailHosts     = "@ MX 10 mail\nmail 60 A 192.0.2.25\nimap CNAME mail\n"
)

func serialText(rise int) string { return fmt.Sprint("serial ", high+rise) }

// command splits its line at blanks.
func (s *server) command(line string) result {
	s.t.Helper()
	return s.steer(strings.Fields(line)...)
}

func (s *server) history(args ...string) []control.PastChange {
	s.t.Helper()
	var report struct{ Changes []control.PastChange }
	check(s.t, json.Unmarshal([]byte(s.steer(append([]string{"history", "--json"}, args...)...).stdout), &report))
	return report.Changes
}

// data returns the zone's records without the SOA, the derived ones and the marks.
func (s *server) data() (records []string) {
	s.t.Helper()
	for line := range strings.Lines(s.command("list example").stdout) {
		line, _, _ := strings.Cut(strings.TrimSpace(line), "\t; update")
		if !strings.Contains(line, "\tSOA\t") && !strings.HasSuffix(line, "; derived") {
			records = append(records, line)
		}
	}
	slices.Sort(records)
	return records
}

func (s *server) expectData(want []string) {
	s.t.Helper()
	if got := s.data(); !slices.Equal(got, want) {
		s.t.Errorf("the zone has %d records, want %d:\n%.2000s", len(got), len(want), strings.Join(got, "\n"))
	}
}

func TestCommandsChangeAZoneThatHasOnlyAStorage(t *testing.T) {
	t.Parallel()
	const corefile = "example:{PORT} {\nauthority db {\n" + storedOptions + "}\n}"
	s := start(t, corefile, files{"db": highHead + mailHosts})
	s.command("add www.example A 192.0.2.1 --dry-run").expectLines(t, 0, "would change", "+ www.example. 300 IN A 192.0.2.1")
	if left := s.storedFiles("*.updates"); left != nil {
		t.Errorf("a dry run leaves %q", left)
	}
	s.command("add www.example A 192.0.2.1").expect(t, 0, "example.: changed, "+serialText(1)+", change 1\n  + www.example. 300 IN A 192.0.2.1\n")
	s.command("set mail.example A 192.0.2.26").expectLines(t, 0, "- mail.example. 60 IN A 192.0.2.25 + mail.example. 60 IN A 192.0.2.26")
	s.command("set mail.example A 192.0.2.26").expect(t, 0, "example.: unchanged, "+serialText(2)+"\n")
	for line, why := range map[string]string{
		"add www.example A 192.0.2.1": "is there already", "add www.example CNAME mail.example": "a CNAME cannot stand beside",
		"delete example NS": "must keep its SOA and an NS", "delete ftp.example": "has no records", "add www.other A 192.0.2.1": "in no zone",
	} {
		s.command(line).expect(t, 1, "", why)
	}
	s.command("delete mail.example").expectLines(t, 1, "held, as it would cause 2 fault(s)", "db:4: missing: example. MX 10 mail.example.",
		"db:6: missing: imap.example. CNAME mail.example.", "add --force")
	s.expect("mail.example A", "NOERROR aa | an mail.example. 60 A 192.0.2.26")
	s.command("delete mail.example --force").expectLines(t, 0, "change 3")
	want := s.data()
	s.reloadCorefile()
	s.expectData(want)
	s.restartWith(corefile)
	s.expectData(want)
	s.expect("www.example A", "NOERROR aa | an www.example. 300 A 192.0.2.1")
	if testkit.ReadFile(t, s.path("db")) != highHead+mailHosts || s.statusOf("example").Cause != "" {
		t.Error("the file has been written, or the zone is unwell")
	}
}

func TestCommandsSayWhyAZoneCannotBeChanged(t *testing.T) {
	t.Parallel()
	view := func(name, client string) string {
		return "views:{PORT} {\nview " + name + " {\nexpr client_ip() == '" + client + "'\n}\nauthority db {\nstorage data\n}\n}\n"
	}
	s := start(t, "bare:{PORT} {\nauthority db {\n"+controlOption+"}\n}\n"+view("a", "127.0.0.1")+view("b", "127.0.0.2")+
		"twice:{PORT} {\nauthority db {\nstorage data\n}\n}\n"+
		"twice:{SECOND} {\nauthority other {\nstorage data\n}\n}\n"+
		"copy:{PORT} {\nauthority {\ntransfer from 127.0.0.1:{SECOND}\nstorage data\n}\n}\n"+
		"example:{PORT} 2.0.192.in-addr.arpa:{PORT} {\nauthority db {\nstorage data\nhistory 0\nreverse 192.0.2.0/24\n}\n}",
		files{"db": head, "other": head})
	for line, why := range map[string]string{
		"add a.bare A 192.0.2.1": "needs the option storage", "add a.views A 192.0.2.1": "choose one with --view",
		"add a.twice A 192.0.2.1": "only one would get the change", "add a.copy A 192.0.2.1": "change it at its primary",
		"add 1.2.0.192.in-addr.arpa PTR a.example": "derived from other zones", "history bare": "needs the option storage",
		"history copy": "needs the option history", "undo example": "keeps no history", "undo views --view a": "has no change",
	} {
		s.command(line).expect(t, 1, "", why)
	}
	s.command("add a.views A 192.0.2.1 --view b").expectLines(t, 0, "views. in the view b: changed")
	contains(t, s.says("a.views A"), "NXDOMAIN")
	contains(t, s.from("127.0.0.2").says("a.views A"), "192.0.2.1")
	s.command("add a.example A 192.0.2.1").expectLines(t, 0, "changed")
	s.command("list 2.0.192.in-addr.arpa --type PTR").expect(t, 0, "1.2.0.192.in-addr.arpa.\t300\tIN\tPTR\ta.example.\t; derived\n")
	if len(s.history()) != 1 {
		t.Error("not just the view b has a history")
	}
}

func TestConcurrentCommandsOnOneSetAllTakeEffect(t *testing.T) {
	t.Parallel()
	s := serve(t, storedOptions, head)
	var commands sync.WaitGroup
	for i := range 12 {
		commands.Go(func() { s.command(fmt.Sprint("add www.example A 192.0.2.", i)).expectLines(t, 0, "changed") })
	}
	commands.Wait()
	if len(s.ask("www.example A").Answer) != 12 || len(s.history("www.example")) != 12 {
		t.Errorf("the name has %s", s.says("www.example A"))
	}
}

func TestListMarksWhatIsNotInTheFile(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption+"sign"), files{"db": head + mailHosts + "\\$odd TXT \"\\027[2J\"\n"})
	s.update("add new 60 A 192.0.2.9")
	s.command("add Zed.example A 192.0.2.10").expectLines(t, 0)
	s.command("list example 192.0.2. --type a").expect(t, 0, "mail.example.\t60\tIN\tA\t192.0.2.25\n"+
		"new.example.\t60\tIN\tA\t192.0.2.9\t; update by the key key.\nZed.example.\t300\tIN\tA\t192.0.2.10\t; update\n")
	s.command("list example MAIL --type NSEC").expectLines(t, 0, "NSEC mail.example. CNAME RRSIG NSEC ; derived mail.example.")
	s.command("list example nothing").expect(t, 1, "", "no record matches")
	s.command("list www.example").expect(t, 1, "", "that name is in the zone example.")
	all := s.command("list example").stdout
	s.write("listed", all)
	s.command("check listed example").expectLines(t, 0)
	if count := s.statusOf("example").Records; strings.Count(all, "\n") != count || !strings.Contains(strings.Fields(all)[3], "SOA") {
		t.Errorf("the zone has %d records, and lists:\n%s", count, all)
	}
	// The signatures and the link of a name do not keep it in being.
	s.command("delete mail.example").expectLines(t, 1, "missing: imap.example. CNAME")
}

func TestTheHistorySaysWhoAndAnUndoReachesTheSecondary(t *testing.T) {
	t.Parallel()
	secondary := prepareSecondary(t, "")
	corefile := strings.Replace(updatedCorefile("", controlOption+"sign\nnotify_key key"), "to *", "to * "+secondary.address, 1)
	s := start(t, corefile, files{"db": highHead + mailHosts + lines(100, "h# A 10.0.%")})
	secondary.write("Corefile", secondaryCorefile(storedOptions+"history 1w\nkey key\nprimary "+s.address))
	secondary.run().await("example SOA", "NOERROR aa")
	first := s.data()
	s.update("add new 60 A 192.0.2.1")
	s.command("set new.example A 192.0.2.2").expectLines(t, 0)
	s.write("db", highHead+mailHosts+lines(99, "h# A 10.0.%"))
	s.command("reload").expectLines(t, 0)
	me, err := user.Current()
	check(t, err)
	s.command("history example").expectLines(t, 0, "example.: change 3 at 20", "by file db, serial", "- h99.example. 300 IN A 10.0.0.99 example.: change 2 at",
		"by user "+me.Username, "by key key. from 127.0.0.1")
	if len(s.history("new.example")) != 2 || len(s.history("--last", "1")) != 1 || len(s.history("example", "--zone", "example")) != 0 {
		t.Error("a name, a count or the apex do not narrow the history")
	}

	s.command("undo example").expectLines(t, 0, "change 4, which undoes change 3 + h99.example.")
	s.command("undo example 1").expectLines(t, 1, "the undo of change 1 is held, as 1 later change(s)",
		"- new.example. 60 IN A 192.0.2.2", "overwrite: example.: change 2")
	s.command("undo example 1 --force").expectLines(t, 0, "change 5")
	s.command("undo example 1").expectLines(t, 0, "unchanged")
	s.command("undo example 9").expect(t, 1, "", "has no change 9")
	s.expectData(first)
	s.expectAccepted()
	secondary.await("example SOA", fmt.Sprint(s.serial("example")))
	contains(t, secondary.says("h99.example A"), "10.0.0.99")
	secondary.expectLogCount("by AXFR", 1)
	s.command("add last.example A 192.0.2.3").expectLines(t, 0)
	secondary.await("last.example A", "192.0.2.3")
	secondary.command("history --last 1").expectLines(t, 0, "by primary "+s.address, "+ last.example.")
}

func TestACutFileIsHeldBackOrCanBeUndone(t *testing.T) {
	t.Parallel()
	corefile := func(options string) string {
		return "example:{PORT} {\nauthority db {\n" + storedOptions + options + "\n}\n}"
	}
	whole, cut := lines(3001, "h# A 10.0.%"), lines(11, "h# A 10.0.%")
	s := start(t, corefile("protect"), files{"db": withSerial(1) + whole})
	first := s.data()
	const loss = "the file lacks 2990 of the zone's 3002 names"
	s.write("next/db", withSerial(2)+cut)
	s.command("plan next/db").expectLines(t, 1, "would be held back", loss)
	s.write("db", withSerial(2)+cut)
	s.check().expectLines(t, 1, loss, "holds the edit back")
	s.command("reload").expectLines(t, 1, "failed, serial 1 is served", loss)
	for _, event := range []func(){s.reloadCorefile, func() { s.restartWith(corefile("protect")) }} {
		event()
		s.command("status").expectLines(t, 1, "stale", loss, "Mend the file", "authq reload example. --force")
		s.expectData(first)
	}
	s.command("reload --force").expectLines(t, 2, "needs the ZONE")
	s.command("reload example --force").expectLines(t, 0, "changed, serial 2, 13 records")
	s.restartWith(corefile("protect"))
	s.command("status").expectLines(t, 0, "serving 2 13")

	s.command("undo example").expectLines(t, 0, "undoes change 1")
	s.expectData(first)
	s.write("db", withSerial(3)+whole)
	s.command("reload").expectLines(t, 0)
	s.command("diff data").expect(t, 1, "", "no zone there differs")
	s.expectData(first)

	s.restartWith(corefile(""))
	s.write("db", withSerial(4)+cut)
	s.check().expectLines(t, 0, loss)
	s.command("reload").expectLines(t, 0, "13 records", loss+"; the option protect would hold back")
}

func TestAnUndoneEditGivesWayToTheNextEditOfItsSet(t *testing.T) {
	t.Parallel()
	s := serve(t, storedOptions, head+"www A 192.0.2.80\nold A 192.0.2.1\nkept A 192.0.2.2\n")
	edit := func(records string) result {
		s.write("db", head+records)
		return s.command("reload")
	}
	edit("www A 192.0.2.81\n").expectLines(t, 0)
	s.command("undo example --dry-run").expectLines(t, 0, "would undo change 1")
	s.command("undo example").expectLines(t, 0, "+ www.example. 300 IN A 192.0.2.80")
	s.command("add new.example A 192.0.2.3").expectLines(t, 0)
	edit("www A 192.0.2.82\nold A 192.0.2.9\nnew A 192.0.2.4\n").expectLines(t, 0, "has met updates at new.example.", "authq forget")
	s.command("list example --type A").expectLines(t, 0, "kept.example. 300 IN A 192.0.2.2 ; update new.example.")
	s.expect("old.example A", "NOERROR aa | an old.example. 300 A 192.0.2.9")
	s.expect("www.example A", "NOERROR aa | an www.example. 300 A 192.0.2.82")
	s.command("set www.example 60 A 192.0.2.82").expectLines(t, 0)
	s.command("list example www").expect(t, 0, "www.example.\t60\tIN\tA\t192.0.2.82\t; update\n")
}

func TestTheHistoryGoesOnWhenAZoneGetsAnotherFile(t *testing.T) {
	t.Parallel()
	corefile := func(file string) string {
		return "example:{PORT} {\nauthority " + file + " {\n" + storedOptions + "}\n}\n"
	}
	s := start(t, corefile("db"), files{"db": head, "moved": head + "a A 192.0.2.1\n", "other": head + "b A 192.0.2.2\n"})
	s.write("db", withSerial(2)+"a A 192.0.2.1\n")
	s.command("reload").expectLines(t, 0)
	s.restartWith(corefile("moved"))
	s.reloadWith(corefile("other"))
	s.command("history --last 1").expectLines(t, 0, "change 2", "by file other", "- a.example. 300 IN A 192.0.2.1 + b.example.")
	s.shell("rm data/*.zone")
	s.restartWith(corefile("db"))
	s.command("history --last 1").expectLines(t, 0, "change 3", "0 record(s) removed and 3 added, which are not kept")
	s.command("undo example").expect(t, 1, "", "cannot be undone")
	s.restartWith(corefile("db") + strings.Replace(corefile("other"), "{PORT}", "{SECOND}", 1))
	s.expectLog("so each starts a history of its own")
}

func TestAChangeTooLargeToKeepHasASummary(t *testing.T) {
	t.Parallel()
	s := serve(t, storedOptions, head)
	s.write("db", withSerial(2)+lines(200, "t# TXT"+strings.Repeat(" "+strings.Repeat("x", 250), 200)))
	s.command("reload").expectLines(t, 0, "202 records")
	s.command("history").expectLines(t, 0, "change 1", "by file db", "0 record(s) removed and 200 added, which are not kept")
	s.command("undo example").expect(t, 1, "", "cannot be undone")
}

func TestConcurrentUndoTakesBackTheChangeThatItNames(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption), files{"db": head})
	var acknowledged atomic.Int32
	defer s.streamUpdates(&acknowledged)()
	for range 15 {
		before := acknowledged.Load()
		eventually(t, "an update is taken", func() bool { return acknowledged.Load() > before+1 })
		s.command("undo example").expectLines(t, 0, ": changed", "- h")
	}
}

func TestAFirstCommandBesideAReloadIsServed(t *testing.T) {
	t.Parallel()
	zones := files{}
	for i := range 30 {
		zones[fmt.Sprint("zones/db.z", i)] = head
	}
	s := start(t, ".:{PORT} {\nauthority {\ndirectory zones\n"+storedOptions+"}\n}", zones)
	var commands sync.WaitGroup
	commands.Go(func() {
		for i := range 30 {
			for try := 0; try < 20 && s.command(fmt.Sprintf("set www.z%d A 192.0.2.1 --force", i)).code != 0; { // as it is told to
				try++
			}
		}
	})
	for range 5 {
		s.reloadCorefile()
	}
	commands.Wait()
	for i := range 30 {
		contains(t, s.says(fmt.Sprintf("www.z%d A", i)), "192.0.2.1")
	}
}

func TestAHistorySurvivesAKillABackupAndDamage(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption), files{"db": head})
	expectReplay := func() {
		t.Helper()
		replayed := []string{"example.\t300\tIN\tNS\tns.other."}
		for _, change := range s.history() {
			for _, r := range change.Added {
				replayed = append(replayed, fmt.Sprintf("%s\t%d\tIN\t%s\t%s", r.Name, r.TTL, r.Type, r.Data))
			}
		}
		slices.Sort(replayed)
		s.expectData(replayed)
	}
	for round := range 3 {
		var acknowledged atomic.Int32
		var sending sync.WaitGroup
		for client := range 4 {
			sending.Go(func() {
				for i := 0; i < 5000; i++ {
					update := testkit.Update("example", fmt.Sprintf("add h%d-%d-%d 60 A 192.0.2.1", round, client, i))
					if s.tcp().tryUpdate("key.", update) != "NOERROR" {
						return
					}
					acknowledged.Add(1)
				}
			})
		}
		eventually(t, "updates are taken", func() bool { return acknowledged.Load() > 50 })
		s.stop(syscall.SIGKILL)
		sending.Wait()
		s.run()
		expectReplay()
	}
	s.backUp()
	s.update("add later 60 A 192.0.2.1")
	s.restoreStorage()
	expectReplay()

	s.stop(syscall.SIGTERM)
	path := s.storedFiles("*.changes")[0]
	stored := testkit.ReadFile(t, path)
	check(t, os.WriteFile(path, []byte(strings.Replace(stored, "127.0.0.1", "127.0.0.2", 1)), 0o600))
	s.run().update("add last 60 A 192.0.2.1")
	s.expectLog("its history is damaged")
	if all := s.history(); int(all[0].Number) != len(all)+1 || s.statusOf("example").Cause != "" {
		t.Errorf("%d of %d changes are left, and the status is %s", len(all), all[0].Number, s.statusOf("example").Cause)
	}

	check(t, os.WriteFile(path, []byte("authority-history 99\n"), 0o600))
	s.restartWith(updatedCorefile("", controlOption))
	s.update("add unrecorded 60 A 192.0.2.1")
	s.command("status").expectLines(t, 1, "serving", "the format of a later release")
	s.command("undo example").expect(t, 1, "", "later release")
	s.command("backup other.tar").expectLines(t, 0)
}
