package test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const twoKeys = "tsig {\nsecret inside. " + secret + "\nsecret outside. " + secret + "\n}\n"

// twoViews has the client 127.0.0.1 inside. The arguments come after each "authority".
func twoViews(primary, inside, outside string) string {
	block := func(view, test, args string) string {
		return "example:{PORT} {\nview " + view + " {\nexpr client_ip() " + test + " '127.0.0.1'\n}\n" + twoKeys +
			"authority " + args + " {\nprimary " + primary + "\nkey " + view + "\n}\n}\n"
	}
	return block("outside", "!=", outside) + block("inside", "==", inside)
}

func TestEachViewKeepsItsOwnCopy(t *testing.T) {
	t.Parallel()
	primary := startPrimaryByKey(t)
	for _, paths := range [][2]string{{"", ""}, {"in", "out"}} {
		s := start(t, twoViews(primary, paths[0], paths[1]), nil)
		outside := s.from("127.0.0.2")
		s.await("a.example A", "192.0.2.1")
		outside.await("a.example A", "192.0.2.2")
		for range 2 {
			s.reloadCorefile()
			contains(t, s.says("a.example A"), "192.0.2.1")
			contains(t, outside.says("a.example A"), "192.0.2.2")
		}
	}
}

func TestCopiesFromDifferentSourcesCannotShareAFile(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	check(t, os.Symlink(dir, dir+"/link"))
	for _, other := range []string{dir + "/copy", dir + "/./copy", dir + "/link/copy"} {
		contains(t, failToStart(t, twoViews("127.0.0.1:1", dir+"/copy", other), nil),
			"would hold copies from different sources: from 127.0.0.1:1 with the key inside. here, and from 127.0.0.1:1 with the key outside. at Corefile:9")
	}
	start(t, strings.ReplaceAll(twoViews("127.0.0.1:1", "copy", "copy"), "key inside", "key outside"), nil)
}

func TestACopyFromAnotherSourceIsServedInItsViewUntilItIsReplaced(t *testing.T) {
	t.Parallel()
	primary, dead := startPrimaryByKey(t), loopback(testkit.Port(t))
	corefile := func(primaries, key string) string {
		return "example:{PORT} {\n" + twoKeys + "authority copy {\nprimary " + primaries + "\nkey " + key + "\n}\n}"
	}
	s := start(t, corefile(primary, "inside"), nil)
	s.await("a.example A", "192.0.2.1")
	s.stop(syscall.SIGTERM)
	stored := testkit.ReadFile(t, s.path("copy"))

	s = start(t, corefile(dead+" "+primary, "inside"), files{"copy": stored})
	contains(t, s.says("a.example A"), "192.0.2.1")
	eventually(t, "the copy names both primaries", func() bool { return strings.Contains(testkit.ReadFile(t, s.path("copy")), dead) })
	s.write("Corefile", corefile(dead, "inside"))
	s.reloadCorefile()
	contains(t, s.says("a.example A"), "192.0.2.1")
	s.write("Corefile", corefile(dead, "outside"))
	s.reloadCorefile()
	contains(t, s.says("a.example A"), "192.0.2.1")

	s = start(t, corefile(primary, "outside"), files{"copy": stored})
	s.await("a.example A", "192.0.2.2") // though the serial is the same

	inView := strings.Replace(corefile(primary, "outside"), "{\n", "{\nview all {\nexpr true\n}\n", 1)
	s = start(t, inView, files{"copy": stored})
	s.await("a.example A", "192.0.2.2")
	s.expectLog("copy is a copy from " + primary + " with the key inside., not from " + primary + " with the key outside.")
	if testkit.ReadFile(t, s.path("copy.bad")) != stored {
		t.Error("the other view's copy was not kept")
	}
}

func TestACopyThatNamesNoSourceIsServedAndFetchedAgain(t *testing.T) {
	t.Parallel()
	corefile := func(primary string) string {
		return "example.com:{PORT} {\nauthority copy {\nprimary " + primary + "\n}\n}"
	}
	stored := files{
		"copy":           testkit.ReadFile(t, "../internal/storage/testdata/format1"),
		"copy.refreshed": "authority-refreshed 1 serial 7 at 2999-01-01T00:00:00Z\n",
	}
	primary := prepare(t, "example.com:{PORT} {\ntransfer {\nto *\n}\nauthority db\n}", files{"db": withSerial(7) + "fresh A 192.0.2.1\n"})
	s := start(t, corefile(primary.address), stored)
	contains(t, s.says("example.com SOA"), "admin.example.com. 7 ")
	primary.run()
	s.reloadCorefile()
	s.await("fresh.example.com A", "192.0.2.1")
}

func TestTransferFromMakesAllArgumentsZones(t *testing.T) {
	t.Parallel()
	primary := start(t, "a:{PORT} b:{PORT} {\ntransfer {\nto *\n}\nauthority db\n}", files{"db": head})
	s := start(t, ".:{PORT} {\nauthority a b {\ntransfer from 127.0.0.1:1\ntransfer from "+primary.address+"\n}\n}", nil)
	s.await("a SOA", "NOERROR aa")
	s.await("b SOA", "NOERROR aa")
	s.expect("c SOA", "REFUSED")

	for args, warns := range map[string]bool{"example.org": true, "lan": true, "db.root": false, "root.zone": false, "./x.y": false, "example.org .": false} {
		s := start(t, ".:{PORT} {\nauthority "+args+" {\nprimary 127.0.0.1:1\n}\n}", nil)
		if strings.Contains(s.log(), `is taken as the file for a copy of the root zone; if it is the zone's name, write "transfer from"`) != warns {
			t.Errorf("for %s, the log is:\n%s", args, s.log())
		}
	}
}

// startPrimaryByKey has one serial, with the address 192.0.2.1 for the key "inside" and 192.0.2.2 for the other.
func startPrimaryByKey(t *testing.T) (address string) {
	return serveMock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		defer w.Close()
		key, records := query.IsTsig().Hdr.Name, []string{"SOA 1"}
		if query.Question[0].Qtype != dns.TypeSOA {
			records = append(records, "a.example. A "+map[string]string{"inside.": "192.0.2.1", "outside.": "192.0.2.2"}[key], "SOA 1")
		}
		mockTransfer{w, query}.sendAs(func(m *dns.Msg) { m.IsTsig().Hdr.Name = key }, records...)
	})
}
