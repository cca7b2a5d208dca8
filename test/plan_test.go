package test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestAPlanShowsAnEditBesideTheUpdatesAndWhatItBreaksElsewhere(t *testing.T) {
	t.Parallel()
	const before = "web 900 A 192.0.2.1\nmail A 192.0.2.2\nold CNAME nothing\n"
	corefile := ".:{PORT} {\n" + tsigBlock + "authority db example {\n" + controlOption + "storage data\nupdate key * *\nsign\nreload 0\n}\n" +
		"authority {\ndirectory zones\nreload 0\n}\n}"
	s := start(t, corefile, files{
		"db": highHead + before, "zones/db.shop": head + "www CNAME web.example.\n", "zones/db.spare": head + "x 7200 TXT y\n",
	})
	s.update("add box 60 CNAME mail.example. | add api 60 CNAME web.example.")
	const unchanged = "0 zone(s) would change, which causes 0 fault(s) and mends 0"
	s.steer("plan", "db", "zones").expect(t, 0, "", unchanged)
	status, stored := s.steer("status").stdout, snapshotOf(t, s.path("data"))

	s.write("edit/db", highHead+"mail A 192.0.2.2\nbox A 192.0.2.3\n@ MX 1 typo\n")
	s.steer("plan", "edit").expect(t, 1, fmt.Sprintf(`example.: changed, and the server raises the serial from %d
  - box.example. 60 IN CNAME mail.example.
  - old.example. 300 IN CNAME nothing.example.
  - web.example. 900 IN A 192.0.2.1
  + example. 300 IN MX 1 typo.example.
  + box.example. 300 IN A 192.0.2.3
  the file wins over a record from an update, which is kept aside: box.example. 60 IN CNAME mail.example.. `+
		`To have the file's records alone, run: authq forget example. box.example. --control %s
  caches may keep the old data for 15m0s

This would cause:
update by the key key.: missing: api.example. CNAME web.example. ; web.example. does not exist
edit/db:6: missing: example. MX 1 typo.example. ; typo.example. does not exist
zones/db.shop:4: missing: www.shop. CNAME web.example. ; web.example. does not exist

This would mend:
db:6: missing: old.example. CNAME nothing.example. ; nothing.example. does not exist
`, *s.statusOf("example").Serial, s.path("authority.sock")))

	s.write("next/db.shop", head+"www CNAME web.example.\nnew TXT x\n")
	s.write("next/db.added", head)
	s.write("next/README", "")
	s.steer("plan", "next").expect(t, 0, `added.: added
  + added. 300 IN NS ns.other.
  + added. 300 IN SOA ns.other. admin.other. 1 3600 600 86400 60
shop.: changed, serial 1 to 1
  + new.shop. 300 IN TXT "x"
  the serial is not raised, so secondaries would not copy this
  caches may keep the old data for 1m0s
spare.: removed
  - spare. 300 IN NS ns.other.
  - spare. 300 IN SOA ns.other. admin.other. 1 3600 600 86400 60
  - x.spare. 7200 IN TXT "y"
  caches may keep the old data for 2h0m0s
`, "would not read them: next/README")
	s.write("any-name", "$ORIGIN shop.\n"+withSerial(2)+"www CNAME web.example.\n")
	s.steer("plan", "any-name").expect(t, 0, "shop.: changed, serial 1 to 2\n")

	s.write("edit/db", highHead+"web A 192.0.2\n")
	s.steer("plan", "edit/db").expect(t, 1, "", "edit/db:4: ", "0 zone(s) would change")
	s.write("edit/db", highHead+before+"@ NSEC @ A\n")
	s.steer("plan", "edit/db").expectLines(t, 1, "example.: would not load")
	s.steer("plan", "next/README").expect(t, 2, "", "takes the place of none")
	if s.steer("status").stdout != status || !maps.Equal(snapshotOf(t, s.path("data")), stored) {
		t.Error("a plan has changed the server")
	}
}

// snapshotOf returns the contents of a directory's files.
func snapshotOf(t *testing.T, dir string) map[string]string {
	contents := map[string]string{}
	entries, err := os.ReadDir(dir)
	check(t, err)
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), ".updates") || strings.HasSuffix(entry.Name(), ".list") {
			contents[entry.Name()] = testkit.ReadFile(t, dir+"/"+entry.Name())
		}
	}
	return contents
}

func TestAPlanTellsViewsApartByTheirFolders(t *testing.T) {
	t.Parallel()
	block := func(view, dir string) string {
		return ".:{PORT} {\n" + view + "authority {\n" + controlOption + "directory " + dir + "\n}\n}\n"
	}
	s := start(t, block("view inner {\nexpr client_ip() == '127.0.0.1'\n}\n", "inside")+block("", "outside"),
		files{"inside/db.example": head, "outside/db.example": head, "repo/inside/db.example": withSerial(2), "db.example": withSerial(3)})
	s.steer("plan", "repo").expect(t, 0, "example. in the view inner: changed, serial 1 to 2\n")
	s.steer("plan", "db.example").expect(t, 2, "", "could go to", "--view")
	s.steer("plan", "db.example", "--view", "").expect(t, 0, "example.: changed, serial 1 to 3\n")
}

func TestAPlanKnowsTheKeysOfAZoneThatTheServerSigns(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority parent example {\n"+controlOption+"reload 0\n}\nauthority kid kid.example {\nstorage data\nsign\n}\n}",
		files{"parent": head + "kid NS ns.other.\n", "kid": head})
	ds, _, _ := strings.Cut(s.authq("ds", "kid.example").stdout, "\n")
	s.write("edit/kid", head+"www TXT new\n")
	s.write("edit/parent", withSerial(2)+"kid NS ns.other.\n"+ds+"\n")
	s.steer("plan", "edit").expectLines(t, 0, "2 zone(s) would change")
	s.write("edit/parent", withSerial(2)+"kid NS ns.other.\n"+ds[:len(ds)-16]+strings.Repeat("0", 16)+"\n") // with the right tag
	s.steer("plan", "edit").expectLines(t, 1, "edit/parent:5: ds-differs: kid.example. DS")
	s.steer("plan", "edit/parent").expectLines(t, 1, "ds-differs")
}

func TestAPlanReadsTheIncludesThatWouldBeDeployed(t *testing.T) {
	t.Parallel()
	for _, stanza := range []string{"authority z/db.example example {\n", "authority {\ndirectory z\n"} {
		s := prepare(t, ".:{PORT} {\n"+stanza+controlOption+"}\n}", nil)
		for _, dir := range []string{"z", "new", "repo/z"} {
			files{
				"db.example": head + "$INCLUDE " + s.path("z/whole") + "\n$INCLUDE z/rooted\na CNAME one\nb CNAME two\n",
				"whole":      "one TXT x\n", "rooted": "two TXT x\n",
			}.Write(t, s.path(dir))
		}
		s.run().steer("plan", "new").expect(t, 0, "", "0 zone(s) would change")
		files{"whole": "", "rooted": ""}.Write(t, s.path("new"))
		s.steer("plan", "new").expectLines(t, 1, "causes 2 fault(s)")
		s.steer("plan", "new/db.example").expectLines(t, 1, "causes 2 fault(s)")

		// Without a server, only a relative include can be found.
		const rooted = head + "$INCLUDE z/rooted\nb CNAME two\n"
		files{"z/db.example": rooted, "repo/z/db.example": rooted, "repo/z/rooted": ""}.Write(t, s.dir)
		s.steer("plan", "repo/z", "--from", "z").expectLines(t, 1, "causes 1 fault(s)")

		s.write("new/db.other", head)
		check(t, errors.Join(os.Remove(s.path("new/db.example")), os.Symlink("nowhere", s.path("new/db.example"))))
		s.steer("plan", "new").expectLines(t, 1, "new/db.example: cannot read the file")
		s.steer("plan", "new", "--from", "z").expectLines(t, 1, "new/db.example: cannot read the file")
	}
}

func TestAPlanTellsOfWhatWouldGoUnnoticed(t *testing.T) {
	t.Parallel()
	const parent = "kid NS ns.other.\nwww CNAME www.kid\nold CNAME gone.kid\nlong.ago. A 192.0.2.1\n"
	s := start(t, ".:{PORT} {\nauthority named/a a {\n"+controlOption+"}\nauthority named/b b\nauthority {\ndirectory zones\n}\n}", files{
		"named/a": head + "$INCLUDE ../part\n", "named/b": head, "part": "x TXT x\n",
		"zones/db.example": head + parent, "zones/db.kid.example": head + "www TXT x\n",
		"new/zones/db.example": head + parent + "typo.exmaple. A 192.0.2.1\n", "new/named/a": head + "$INCLUDE ../part\n", "new/part": "x TXT x\n",
	})
	for _, from := range [][]string{nil, {"--from", "zones"}} {
		r := s.steer(append([]string{"plan", "new/zones"}, from...)...)
		r.expectLines(t, 0, "kid.example.: removed", "typo.exmaple. is outside the zone", "unless another server takes over the zone: "+
			"new/zones/db.example:4: outside: kid.example. NS ns.other. ; the zone kid.example. is not served here "+
			"new/zones/db.example:5: outside: www.example. CNAME www.kid.example. ;",
			"gone.kid.example. does not exist; this may still hold")
		if isOldShown := strings.Contains(r.stderr, "long.ago."); isOldShown != (from == nil) {
			t.Errorf("with %q, the warnings are\n%s", from, r.stderr)
		}
	}
	s.steer("plan", "new/named").expect(t, 1, "b.: would not load\n  its file would be missing, and the Corefile names it\n")
	s.write("new/zones/db.kid.example", head+"$INCLUDE ../part\n")
	s.steer("plan", "new/zones/db.kid.example").expect(t, 1, "", "it is outside the directory")
	s.steer("plan", "new/named/a").expect(t, 0, "", "0 zone(s) would change")
}

// Each round deploys what it has planned, on a server whose zones have updates and signatures.
func TestAPlansFaultsAreTheDifferenceBetweenTheAudits(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(36, 0))
	randomEstate := func(dir string) files {
		estate := files{}
		for _, origin := range []string{"example", "a.example", "b.example", "a.b.example"} {
			if origin == "example" || rng.IntN(4) > 0 {
				estate[dir+"/db."+origin] = strings.Join(testkit.RandomZone(rng, origin+".", "example."), "\n") + "\n"
			}
		}
		return estate
	}
	without := func(all, others []string) []string {
		return slices.DeleteFunc(slices.Clone(all), func(fault string) bool { return slices.Contains(others, fault) })
	}
	expectDifference := func(plan result, before, after []string) {
		t.Helper()
		caused, mended := faultsIn(t, plan, "caused"), faultsIn(t, plan, "mended")
		if !slices.Equal(caused, without(after, before)) || !slices.Equal(mended, without(before, after)) || (plan.code == 1) != (caused != nil) {
			t.Fatalf("the plan exits with %d, causes %q and mends %q,\nbut the audits have %q\nand %q", plan.code, caused, mended, before, after)
		}
	}
	s := start(t, ".:{PORT} {\n"+tsigBlock+"authority {\n"+controlOption+"directory zones\nreload 0\nstorage data\nupdate key * *\nsign\n}\n}",
		randomEstate("zones"))
	s.write("db.new", head+"@ NSEC @ A\n")
	s.steer("plan", "db.new").expectLines(t, 1, "new.: would not load")
	differences := 0
	for round := range 15 {
		for range 3 {
			s.tryUpdate("key.", testkit.RandomUpdate(rng, "example"))
		}
		next := fmt.Sprint("next", round)
		randomEstate(next).Write(t, s.dir)
		audit := func(args ...string) []string { return faultsIn(t, s.steer(append(args, "--json")...), "findings") }
		expectDifference(s.steer("plan", next, "--from", "zones", "--json"), audit("audit", "zones"), audit("audit", next))

		before, plan := audit("audit"), s.steer("plan", next, "--json")
		check(t, errors.Join(os.Rename(s.path("zones"), s.path(fmt.Sprint("old", round))), os.Rename(s.path(next), s.path("zones"))))
		s.steer("reload").expectLines(t, 0)
		expectDifference(plan, before, audit("audit"))
		differences += len(faultsIn(t, plan, "caused"))
	}
	if differences < 30 {
		t.Errorf("the plans have caused only %d faults", differences)
	}
}

func TestTheRecipeForAPullRequest(t *testing.T) {
	t.Parallel()
	_, recipe, _ := strings.Cut(testkit.ReadFile(t, testkit.Root()+"/docs/audit.md"), "<!-- pull request -->\n```sh\n")
	recipe, _, _ = strings.Cut(recipe, "```")
	s := prepare(t, "", brokenEstate)
	git := tool(t, "git") + " -c user.name=test -c user.email=test@example.org -c commit.gpgsign=false "
	mustRun(t, s.dir, "sh", "-ec", git+"init -q; "+git+"add zones; "+git+"commit -qm one; "+git+"update-ref refs/remotes/origin/main HEAD")
	run := func() result {
		return runIn(t, s.dir, "env", "PATH="+binDir+":"+os.Getenv("PATH"), "TMPDIR="+t.TempDir(), "sh", "-ec", recipe)
	}
	s.write("zones/db.two", brokenEstate["zones/db.two"]+"gone TXT back\n")
	run().expectLines(t, 0, "+ gone.two.", "causes 0 fault(s) and mends 1")
	s.write("zones/db.two", brokenEstate["zones/db.two"]+"new CNAME typo.one.\n")
	run().expectLines(t, 1, "This would cause: zones/db.two:8: missing: new.two.")
}
