package test

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func TestReloadNoticesAnEditedInclude(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\nauthority db {\nreload 50ms\n}\n}", files{"db": head + "$INCLUDE part", "part": "a A 192.0.2.1"})
	s.write("part", "a A 192.0.2.2")
	s.await("a.example A", "192.0.2.2")
	s.awaitLog("its serial stood still at 1", 1)
	s.write("part", "$INCLUDE later")
	s.awaitLog("part:1: $INCLUDE later: cannot read", 1)
	s.write("later", "a A 192.0.2.3")
	s.await("a.example A", "192.0.2.3")
}

func needLinux(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells this")
	}
}

func TestReloadNoticesAnEditThatKeepsSizeAndTime(t *testing.T) {
	t.Parallel()
	needLinux(t)
	s := serve(t, "reload 50ms", head+"a A 192.0.2.1")
	info, err := os.Stat(s.path("db"))
	check(t, err)
	s.write("db", head+"a A 192.0.2.2")
	check(t, os.Chtimes(s.path("db"), info.ModTime(), info.ModTime()))
	s.await("a.example A", "192.0.2.2")
}

func TestReloadThroughASwappedLinkAsInAConfigMap(t *testing.T) {
	t.Parallel()
	s := prepare(t, "example:{PORT} {\nauthority map/db.example {\nreload 50ms\n}\n}\n.:{PORT} {\nauthority {\ndirectory map\nreload 50ms\n}\n}", nil)
	mount := func(version int) {
		dir := fmt.Sprint("..v", version)
		files{"db.example": head + "$INCLUDE part", "db.test": head + "$INCLUDE part", "part": fmt.Sprint("a A 192.0.2.", version)}.Write(t, s.path("map/"+dir))
		check(t, errors.Join(os.Symlink(dir, s.path("map/..new")), os.Rename(s.path("map/..new"), s.path("map/..data"))))
	}
	mount(1)
	for _, name := range []string{"db.example", "db.test", "part"} {
		check(t, os.Symlink("..data/"+name, s.path("map/"+name)))
	}
	s.run()
	mount(2)
	s.await("a.example A", "192.0.2.2")
	s.await("a.test A", "192.0.2.2")
	if strings.Contains(s.log(), "another file") {
		t.Error("the hidden versions were taken for zones")
	}
}

func TestReloadWaitsForTheWriter(t *testing.T) {
	t.Parallel()
	needLinux(t)
	s := start(t, "example:{PORT} other:{PORT} {\nauthority db example {\nreload 20ms\n}\nauthority clock other {\nreload 20ms\n}\n}",
		files{"db": head + "last A 192.0.2.1\n", "clock": head})
	file, err := os.Create(s.path("db"))
	check(t, err)
	_, err = file.WriteString(withSerial(2)) // a whole zone, as far as anyone can tell
	check(t, err)
	for tick := range 2 { // time enough for two reloads of a finished file
		s.write("clock", head+fmt.Sprint("now TXT tick", tick))
		s.await("now.other TXT", fmt.Sprint("tick", tick))
	}
	s.expect("last.example A", "NOERROR aa | an last.example. 300 A 192.0.2.1")
	_, err = file.WriteString("last A 192.0.2.2\n")
	check(t, errors.Join(err, file.Close()))
	s.await("last.example A", "192.0.2.2")
}

func (c client) serial(zone string) uint32 {
	c.tb.Helper()
	m := c.ask(zone + " SOA")
	if len(m.Answer) != 1 {
		c.tb.Fatalf("no SOA in %v", m)
	}
	return m.Answer[0].(*dns.SOA).Serial
}

func TestSerialFromMtimeOnlyGoesUpAcrossReloads(t *testing.T) {
	t.Parallel()
	s := prepare(t, "example:{PORT} {\nauthority db {\nserial mtime\nreload 50ms\n}\n}", nil)
	edit := func(name, text string, mtime int64) {
		s.write("new", text)
		check(t, errors.Join(os.Chtimes(s.path("new"), time.Time{}, time.Unix(mtime, 0)), os.Rename(s.path("new"), s.path(name))))
	}
	expectSerial := func(text string, want uint32) {
		t.Helper()
		if s.await("a.example TXT", text); s.serial("example") != want {
			t.Errorf("the serial is %d, want %d", s.serial("example"), want)
		}
	}
	edit("db", head+"$INCLUDE part", 1_600_000_000)
	edit("part", "a TXT one", 1_500_000_000)
	s.run()
	expectSerial("one", 1_600_000_000)
	edit("part", "a TXT two", 1_700_000_000)
	expectSerial("two", 1_700_000_000)
	edit("part", "a TXT restored", 1_500_000_000)
	s.await("a.example TXT", "restored")
	risen := max(s.serial("example"), 1_700_000_001)
	s.reloadCorefile()
	expectSerial("restored", risen)
}

func TestReloadOfADirectory(t *testing.T) {
	t.Parallel()
	s := start(t, `.:{PORT} {
		prometheus {METRICS}
		authority example {
			directory zones
			reload 50ms
			inverse
		}
		authority {
			directory more (.*)\.zone$ {1}.test
		}
	}`, files{
		"zones/db.a.example": head + "h A 192.0.2.1", "zones/sub/db.b.example": head, "zones/db.bad.example": head + "h A",
		"zones/db.sly.example": head + "$INCLUDE ../secret", "secret": "h A 192.0.2.1", "zones/db.elsewhere": head,
		"zones/db.\x1b[2J.example": "x", "zones/.db.c.example": head, "more/x.zone": head,
	})
	for zone, want := range map[string]string{
		"a.example": "NOERROR aa", "b.example": "NOERROR aa", "x.test": "NOERROR aa",
		"bad.example": "SERVFAIL", "sly.example": "SERVFAIL", "elsewhere": "REFUSED", "c.example": "REFUSED",
	} {
		contains(t, s.says(zone+" SOA"), want)
	}
	if strings.Contains(s.log(), "\x1b") {
		t.Error("a file's name reached the log as an escape sequence")
	}
	s.write("zones/db.new.example", head+"h A 192.0.2.1")
	s.write("zones/db.bad.example", head)
	s.write("zones/db.a.example", "broken")
	check(t, os.Remove(s.path("zones/sub/db.b.example")))
	s.await("new.example SOA", "NOERROR aa")
	s.await("bad.example SOA", "NOERROR aa")
	s.await("b.example SOA", "REFUSED")
	s.awaitLog("Zone a.example. did not load", 1)
	s.expectMetric(-1, "coredns_authority_zone_serial", `"b.example."`)
	s.reloadCorefile()
	expectNames(t, s.inverse("A 192.0.2.1"), "h.a.example.", "h.new.example.")
}

func TestTenThousandZonesNeedNoGoroutineEach(t *testing.T) {
	t.Parallel()
	zones := files{}
	for i := range 10_000 {
		zones[fmt.Sprintf("zones/db.z%d", i)] = head
	}
	s := start(t, ".:{PORT} {\nprometheus {METRICS}\nauthority {\ndirectory zones\n}\n}", zones)
	contains(t, s.says("z9999 SOA"), "NOERROR aa")
	if count := s.metric("go_goroutines"); count < 1 || count > 50 {
		t.Errorf("%v goroutines", count)
	}
}

func TestAReloadWaitsForFilesThatComeLater(t *testing.T) {
	t.Parallel()
	const stanzas = "authority kept kept\nauthority late late\nauthority never never {\nreload 0\n}\nauthority whole whole\nauthority {\nhints hints\n}\n"
	s := start(t, ".:{PORT} {\nready {READY}\nauthority kept kept\n}", files{"kept": head, "whole": head + "$INCLUDE part"})
	check(t, os.Remove(s.path("kept")))
	s.write("Corefile", ".:{PORT} {\nready {READY}\n"+stanzas+"}")
	s.reloadCorefile()
	s.expectLog("Waiting for late to be written", "Waiting for part to be written")
	contains(t, s.says("kept SOA"), "NOERROR aa")
	if s.readiness() != http.StatusOK {
		t.Error("one missing file takes the server out of service")
	}
	for zone, file := range map[string]string{"late": "late", "never": "never", "whole": "part"} {
		s.expect("a."+zone+" A", "SERVFAIL")
		s.write(file, head+"a A 192.0.2.1")
		s.await("a."+zone+" A", "192.0.2.1")
	}
	s.write("hints", ". 60 NS root.")
	s.await("other A", "NS root.")
}
