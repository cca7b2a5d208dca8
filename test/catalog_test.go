package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func catalogZone(serial int, members string) string {
	return fmt.Sprintf("$TTL 0\n@ SOA invalid. invalid. %d 3600 1 86400 0\n@ NS invalid.\nversion TXT \"2\"\n%s\n", serial, members)
}

// prepareProducer serves the directory zones, to a secondary at that address.
func prepareProducer(t *testing.T, secondary, options string, zones files) *server {
	return prepare(t, ".:{PORT} {\ntsig {\nsecret key. "+secret+"\nrequire AXFR IXFR\n}\ntransfer {\nto "+secondary+"\n}\nauthority {\ndirectory zones\nreload 50ms\nnotify_key key\n"+options+"\n}\n}", zones)
}

// startConsumer gives its stanzas' {FROM} a primary with the zones.
func startConsumer(t *testing.T, stanzas string, zones files) (s, primary *server) {
	s = prepare(t, "", files{"db": head + "a A 192.0.2.99\n", "own/db.dir.example": head + "a A 192.0.2.99\n"})
	primary = prepareProducer(t, s.address, "", zones).run()
	stanzas = strings.ReplaceAll(stanzas, "{FROM}", "transfer from "+primary.address+"\nkey key\nstorage data")
	s.write("Corefile", ".:{PORT} {\nprometheus {METRICS}\n"+tsigBlock+stanzas+"\n}")
	return s.run(), primary
}

func (s *server) storedFiles(pattern string) []string {
	found, err := filepath.Glob(s.path("data/" + pattern))
	check(s.t, err)
	return found
}

func TestMembersComeGoAndAreReset(t *testing.T) {
	t.Parallel()
	s, primary := startConsumer(t, "authority cat {\n{FROM}\ncatalog\ninverse\n}", files{
		"zones/db.cat": catalogZone(1, "a.zones PTR one."), "zones/db.one": withSerial(5) + "a A 192.0.2.1", "zones/db.two": head + "a A 192.0.2.2",
	})
	s.await("a.one A", "192.0.2.1")
	expectNames(t, s.inverse("A 192.0.2.1"), "a.one.")
	s.expect("a.two A", "REFUSED")
	primary.write("zones/db.one", withSerial(6)+"a A 192.0.2.6")
	primary.write("zones/db.cat", catalogZone(2, "a.zones PTR one.\nb.zones PTR TWO."))
	s.await("a.one A", "192.0.2.6")
	s.await("a.two A", "192.0.2.2")

	// Only a new label makes it take a lower serial.
	primary.write("zones/db.one", withSerial(1)+"a A 192.0.2.7")
	s.awaitLog("its serial 1 is behind ours, 6", 1)
	primary.write("zones/db.cat", catalogZone(3, "new.zones PTR one."))
	s.await("a.one A", "192.0.2.7")
	s.await("a.two A", "REFUSED")
	s.expectMetric(-1, "coredns_authority_secondary_transfers_total", `"two."`)
	if one, two := s.storedFiles("one.*.zone"), s.storedFiles("two.*"); len(one) != 1 || two != nil {
		t.Errorf("the storage has %q and %q", one, two)
	}

	for i, broken := range []string{"version TXT \"3\"", "a.zones PTR two.\nb.zones PTR two.", "a.zones PTR one.\n PTR two."} {
		primary.write("zones/db.cat", catalogZone(4+i, broken))
		s.awaitLog([]string{"exactly one version", "listed by both", "exactly one PTR"}[i], 1)
	}
	primary.stop(syscall.SIGTERM)
	for _, next := range []func(){func() {}, s.reloadCorefile, func() { s.stop(syscall.SIGKILL); s.run() }} {
		next()
		contains(t, s.says("a.one A"), "192.0.2.7")
		s.expect("a.two A", "REFUSED")
	}
	primary.write("zones/db.cat", catalogZone(9, "b.zones PTR two."))
	primary.run()
	s.await("a.two A", "192.0.2.2")
	s.await("a.one A", "REFUSED")
}

func TestAMemberChangesOwnerByCooAlone(t *testing.T) {
	t.Parallel()
	const member = "m.zones PTR one.\n"
	s, primary := startConsumer(t, "authority new {\n{FROM}\ncatalog\ninverse\n}\nauthority old {\n{FROM}\ncatalog\n}", files{
		"zones/db.old": catalogZone(1, member), "zones/db.new": catalogZone(1, ""), "zones/db.one": head + "a A 192.0.2.1",
	})
	edit := func(name string, serial int, members string) {
		primary.write("zones/db."+name, catalogZone(serial, members))
		s.await(name+" SOA", fmt.Sprintf(" %d 3600", serial))
	}
	// Only the new owner's stanza has inverse.
	isNew := func() bool { return len(s.inverse("A 192.0.2.1").Question) > 0 }
	s.await("a.one A", "192.0.2.1")
	edit("new", 2, member)
	s.awaitLog("skipped the member one., which belongs to the catalog old.", 1)
	s.stop(syscall.SIGTERM)
	if s.run().await("a.one A", "192.0.2.1"); isNew() {
		t.Error("a catalog took another's member")
	}
	if edit("old", 2, member+"coo.m.zones PTR new."); isNew() {
		t.Error("it moved before the new owner had spoken")
	}
	hammer(func() { contains(t, s.says("a.one A"), "192.0.2.1") }, func() {
		edit("new", 3, member)
		eventually(t, "it has moved", isNew)
		edit("old", 3, "")
	})
	s.expectMetric(-1, "coredns_authority_secondary_transfers_total", `"one."`)
	primary.stop(syscall.SIGTERM)
	s.stop(syscall.SIGTERM)
	if s.run(); !isNew() || len(s.storedFiles("one.*.zone")) != 1 {
		t.Errorf("after a restart it has its old owner, or the files %q", s.storedFiles("one.*"))
	}
}

func TestAMemberDisplacesNothingAndNamesNoPath(t *testing.T) {
	t.Parallel()
	zones, members := files{}, ""
	for i, name := range []string{"named.example", "dir.example", "plugin.example", "outside", "good.example"} {
		zones["zones/db."+name], members = head+"a A 192.0.2.1", members+fmt.Sprintf("m%d.zones PTR %s.\n", i, name)
	}
	const odd = `\.\./\.\./x\000\010.example`
	zones["zones/db.cat.example"] = catalogZone(1, members+"self.zones PTR cat.example.\nodd.zones PTR "+odd+".")
	s, primary := startConsumer(t, "authority cat.example {\n{FROM}\ncatalog example\n}\nauthority db named.example\nauthority {\ndirectory own\n}\nfile db plugin.example", zones)
	primary.write("Corefile", strings.Replace(testkit.ReadFile(t, primary.path("Corefile")), "authority {", "authority {\ndirectory odd (x) "+`\046\046\047\046\046\047x\000\010.example`+"\n}\nauthority {", 1))
	primary.write("odd/x", head)
	primary.reloadCorefile()
	s.await("a.good.example A", "192.0.2.1")
	s.await(odd+" SOA", "NOERROR aa")
	for _, name := range []string{"named", "dir", "plugin"} {
		contains(t, s.says("a."+name+".example A"), "192.0.2.99")
	}
	if strings.Contains(s.says("a.outside A"), "192.0.2.1") {
		t.Error("a member outside the zones is served")
	}
	s.expectLog("skipped 1 member(s), such as outside.: outside the zones", "skipped 3 member(s)", "The member zone dir.example. is not served")
	if inside, beside := s.storedFiles("_*x*.example.member-*.zone"), s.storedFiles("../*"); len(inside) != 1 || len(beside) != 4 {
		t.Errorf("the files are %q and %q", s.storedFiles("*"), beside)
	}
}

func TestADroppedFileReachesEverySecondary(t *testing.T) {
	t.Parallel()
	knot, bind := peers["knot"], peers["bind"]
	bind.config = strings.Replace(bind.config, "/* OPTIONS */", `catalog-zones { zone "cat" default-primaries { 127.0.0.1 port {OTHER} key "key."; } in-memory yes min-update-interval 1; };`, 1)
	atKnot, atBIND, ours := testkit.Port(t), testkit.Port(t), prepare(t, "", nil)
	primary := prepareProducer(t, loopback(atKnot)+" "+loopback(atBIND)+" "+ours.address, "publish_catalog cat\nreverse 192.0.2.0/24",
		files{"zones/db.one": head + "a A 192.0.2.1", "zones/db.chaos": "@ 5 CH SOA a. b. 1 2 3 4 5\n CH NS a."}).run()
	knot.launchWith(t, knot.zoneAs(knot.secondary+"    catalog-role: interpret\n    catalog-template: member\n", "cat", "cat"), atKnot, primary.port, nil)
	bind.launchWith(t, bind.zoneAs(bind.secondary, "cat", "cat"), atBIND, primary.port, nil)
	ours.write("Corefile", ".:{PORT} {\n"+tsigBlock+"authority cat {\ntransfer from "+primary.address+"\nkey key\ncatalog\n}\n}")
	allGive := func(question, part string) {
		t.Helper()
		for _, c := range []client{clientOf(t, atKnot), clientOf(t, atBIND), ours.client} {
			c.await(question, part)
		}
	}
	ours.run()
	allGive("a.one A", "192.0.2.1")
	primary.write("zones/db.two", head+"a A 192.0.2.2")
	allGive("a.two A", "192.0.2.2")
	allGive("2.2.0.192.in-addr.arpa PTR", "a.two.")

	// Neither a bad edit nor a reload changes the catalog.
	serial := primary.serial("cat")
	primary.write("zones/db.two", "broken")
	primary.awaitLog("its last good version stays", 1)
	if primary.reloadCorefile(); primary.serial("cat") != serial {
		t.Errorf("the serial went from %d to %d", serial, primary.serial("cat"))
	}
	check(t, os.Remove(primary.path("zones/db.one")))
	allGive("a.one A", "REFUSED")
	allGive("a.two A", "192.0.2.2")
	ours.expect("chaos SOA", "REFUSED")
}

func TestCatalogsOfKnotAndBINDAreFollowed(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"knot", "bind"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, port := peers[name], testkit.Port(t)
			// Knot makes its catalog, and BIND serves one that is written.
			setUp := func(serial int, members ...string) (config string, zones files) {
				zones, role, listed := files{}, p.primary, ""
				if config = p.zoneAs(p.primary, "cat", "cat"); name == "knot" {
					config, role = p.zoneAs("    notify: other\n    catalog-role: generate\n", "cat", "generated"), role+"    catalog-role: member\n    catalog-zone: cat\n"
				}
				for _, member := range members {
					config, listed = config+p.zoneAs(role, member, member), listed+member+".zones PTR "+member+".\n"
					zones[member] = withSerial(serial) + fmt.Sprintf("a A 192.0.2.%d\n", serial)
				}
				zones["cat"] = catalogZone(serial, listed)
				return config, zones
			}
			s := prepare(t, ".:{PORT} {\n"+tsigBlock+"authority cat {\ntransfer from "+loopback(port)+"\nkey key\ncatalog\n}\n}", nil)
			config, zones := setUp(1, "one", "two")
			running, dir := p.launchWith(t, config, port, s.port, zones)
			s.run().await("a.one A", "192.0.2.1")
			s.await("a.two A", "192.0.2.1")
			config, zones = setUp(2, "two", "three")
			p.configure(t, config, dir, port, s.port)
			editPeer(t, running, dir, zones)
			s.await("a.three A", "192.0.2.2")
			s.await("a.two A", "192.0.2.2")
			s.await("a.one A", "REFUSED")
		})
	}
}

func TestMistakesInReplicationOptionsStopTheStart(t *testing.T) {
	t.Parallel()
	const from = "transfer from 127.0.0.1:1\n"
	for stanza, want := range map[string]string{
		"db {\ncatalog":                            "are for a secondary",
		"db {\nclass CH":                           "are for a secondary",
		"{\n" + from + "class ANY":                 "want one class",
		"{\n" + from + "class CH\ncatalog":         "are of class IN",
		". {\n" + from + "catalog":                 "name the catalog zone",
		"{\n" + from + "source 127.0.0.1:53":       "the port is chosen at random",
		"{\n" + from + "source 10.0.0.1 10.0.0.2":  "at most one address each",
		"{\nprimary 192.0.2.256":                   "nor a host name",
		"db {\nnotify_key none":                    "has no secret none.",
		"db {\none_answer":                         "want one or more networks",
		"db {\npublish_catalog":                    "want one name",
		"db {\npublish_catalog cat":                "does not receive queries for cat.",
		"db {\npublish_catalog example":            "needs a name of its own",
		"{\nhints db\npublish_catalog cat.example": "need a zone to transfer",
	} {
		contains(t, failToStart(t, "example:{PORT} {\nauthority "+stanza+"\n}\n}", files{"db": head}), "Corefile:", want)
	}
}
