package test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/control"
)

// keysNamed returns a tsig block in which old. and the other keys have different secrets.
func keysNamed(names ...string) string {
	text := "tsig {\nrequire AXFR IXFR\n"
	for _, name := range names {
		if name == "old." {
			text += "secret old. " + secret + "\n"
		} else {
			text += "secret " + name + " " + otherSecret + "\n"
		}
	}
	return text + "}\n"
}

// keyedPrimary publishes the catalog cat. It takes the key for NOTIFY, and all that it knows.
func keyedPrimary(secondary, notifyKey string, keys ...string) string {
	return ".:{PORT} {\n" + keysNamed(keys...) + "transfer {\nto " + secondary + "\n}\n" +
		"authority {\ndirectory zones\nreload 50ms\npublish_catalog cat\nnotify_key " + notifyKey + "\n}\n}"
}

func keyedSecondary(zones, primaries, options string, keys ...string) string {
	return ".:{PORT} {\n" + keysNamed(keys...) +
		"authority " + zones + " {\n" + controlOption + "transfer from " + primaries + "\n" + options + "\n}\n}"
}

func (s *server) reloadWith(corefile string) {
	s.t.Helper()
	s.write("Corefile", corefile)
	s.reloadCorefile()
}

func (s *server) restartWith(corefile string) {
	s.t.Helper()
	s.stop(syscall.SIGKILL)
	s.write("Corefile", corefile)
	s.run()
}

func TestARenamedKeyLeavesTheZonesServedUntilThePrimaryKnowsIt(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ zones, options string }{
		{"one", ""}, {"one", "storage data\nsign"}, {"cat", "catalog"}, {"cat", "catalog\nstorage data\nsign"},
	} {
		t.Run(c.zones+" "+c.options, func(t *testing.T) {
			t.Parallel()
			s := prepare(t, "", nil)
			primary := start(t, keyedPrimary(s.address, "old.", "old."), files{"zones/db.one": head + "a A 192.0.2.1"})
			withKey := func(key string) string {
				return keyedSecondary(c.zones, primary.address, c.options+"\nkey "+key, "old.", "typo.", "new.")
			}
			s.write("Corefile", withKey("old."))
			s.run().await("a.one A", "192.0.2.1")
			s.steer("reload").expectLines(t, 0) // after which all is stored
			changes := []func(string){s.reloadWith}
			if strings.Contains(c.options, "storage") {
				changes = append(changes, s.restartWith)
			}
			for _, change := range changes {
				change(withKey("old."))
				s.awaitStatus(0, "one.")
				for _, key := range []string{"typo.", "new."} {
					change(withKey(key))
					contains(t, s.says("a.one A"), "192.0.2.1")
					if status := s.statusOf("one"); status.State != control.Stale || !strings.Contains(status.Cause, "with the key old.") {
						t.Errorf("with the key %s, the status is %+v", key, status)
					}
					s.awaitStatus(1, "BADKEY")
				}
			}
			primary.write("zones/db.one", head+"a A 192.0.2.2") // with the same serial
			primary.restartWith(keyedPrimary(s.address, "new.", "new."))
			s.await("a.one A", "192.0.2.2")
			s.awaitStatus(0, "one.")
			if len(changes) > 1 {
				eventually(t, "the copy and the signed one are left", func() bool { return len(s.storedFiles("one.*.zone")) == 2 })
			}
		})
	}
}

// The steps are those of "Rotate a secret" in docs/replication.md. Changes must arrive after each.
func TestASecretIsRotatedWithoutAGap(t *testing.T) {
	t.Parallel()
	s := prepare(t, "", nil)
	primary := start(t, keyedPrimary(s.address, "old.", "old."), files{"zones/db.one": head})
	s.write("Corefile", keyedSecondary("cat", primary.address, "catalog\nkey old.", "old."))
	s.run().await("one SOA", "NOERROR aa")
	for i, step := range []func(){
		func() { primary.reloadWith(keyedPrimary(s.address, "old.", "old.", "new.")) },
		func() { s.reloadWith(keyedSecondary("cat", primary.address, "catalog\nkey new.", "old.", "new.")) },
		func() { primary.reloadWith(keyedPrimary(s.address, "new.", "new.")) },
		func() { s.reloadWith(keyedSecondary("cat", primary.address, "catalog\nkey new.", "new.")) },
	} {
		step()
		contains(t, s.says("one SOA"), "NOERROR aa")
		primary.write("zones/db.one", withSerial(2+i))
		s.await("one SOA", fmt.Sprintf(" %d 3600", 2+i))
		s.awaitStatus(0, "one.")
	}
}

func manyZones(count int) files {
	zones := files{}
	for i := range count {
		zones[fmt.Sprint("zones/db.z", i)] = head
	}
	return zones
}

func TestAReplacedPrimaryLeavesNoCopiesBehind(t *testing.T) {
	t.Parallel()
	s := prepare(t, "", nil)
	from := func(primary *server) string {
		return keyedSecondary("cat", primary.address, "catalog\nkey old.\nstorage data", "old.")
	}
	old := start(t, keyedPrimary(s.address, "old.", "old."), manyZones(5))
	next := prepare(t, keyedPrimary(s.address, "old.", "old."), manyZones(4))
	s.write("Corefile", from(old))
	s.run().awaitLog("Transferred z", 5)
	s.reloadWith(from(next))
	contains(t, s.says("z4 SOA"), "NOERROR aa")
	next.run()
	s.await("z4 SOA", "REFUSED")
	s.awaitStatus(0, "z3.")
	eventually(t, "each zone has one copy", func() bool { return len(s.storedFiles("*.zone")) == 5 })
	s.awaitLog("unused copy(s) of secondary zones", 1)
}

func TestADeadPrimaryIsAFewLinesAndHidesNoRefusal(t *testing.T) {
	t.Parallel()
	s := prepare(t, "", nil)
	// The dead one is listed first, and has the lower address.
	primary := start(t, keyedPrimary(s.address, "old.", "old."), manyZones(20))
	dead := "127.0.0.1:1"
	s.write("Corefile", keyedSecondary("cat", dead+" "+primary.address, "catalog\nkey old.", "old."))
	s.run().awaitLog("Transferred z", 20)
	s.steer("reload").expectLines(t, 0)
	s.steer("status", "z7").expectLines(t, 0, "primary "+dead+" failed at", "primary "+primary.address+" had serial 1 at")

	primary.reloadWith(keyedPrimary(s.address, "new.", "new."))
	s.steer("reload")
	first, _, _ := strings.Cut(s.statusOf("z7").Cause, "\n")
	contains(t, first, "BADKEY")
	primary.reloadWith(keyedPrimary(s.address, "old.", "old."))
	s.steer("reload").expectLines(t, 0)
	s.awaitLog("This has ended for all of the 21 zones that failed alike: primary "+primary.address, 1)
	s.expectLogCount("primary "+dead+":", 4)
	s.expectLogCount("NOTAUTH (BADKEY)", 5)
	if got := strings.Count(s.log(), "good again"); got > 6 {
		t.Errorf("%d zones are logged as good again", got)
	}
}

func TestTheExpiryOfManyZonesIsAFewLines(t *testing.T) {
	t.Parallel()
	s, zones := prepare(t, "", nil), manyZones(10)
	for name := range zones {
		zones[name] = timed(1, "1 1 3")
	}
	primary := start(t, keyedPrimary(s.address, "old.", "old."), zones)
	s.write("Corefile", keyedSecondary("cat", primary.address, "catalog\nkey old.", "old."))
	s.run().awaitLog("Transferred z", 10)
	primary.stop(syscall.SIGKILL)
	for i := range 10 {
		s.await(fmt.Sprintf("z%d SOA", i), "SERVFAIL")
	}
	s.awaitLog("authq status lists them: the copy has expired", 1)
	primary.run()
	s.awaitLog("of the 10 zones that failed alike: the copy has expired", 1)
	if got := strings.Count(s.log(), "expired, as no primary"); got >= 10 {
		t.Errorf("%d expiries are logged", got)
	}
}
