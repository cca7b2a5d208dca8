package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestSampleZoneFiles(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		message string
		// answers is nil for a file that must not load.
		answers map[string]string
	}{
		"windows":               {":5: warning: WINS is a setting of Windows DNS", map[string]string{"pc7.example.com A": " 900 A", "dc.example.com A": " 1800 A"}},
		"cloudflare":            {":2: warning: the SOA's owner \"example.com\" lacks its final dot", map[string]string{"example.com SOA": "an example.com. 3600 SOA", "app.example.com A": " 1 A"}},
		"axfr-dump":             {"", map[string]string{"example.com SOA": "aa\nan example.com. 60 SOA ns1.example.com. admin.example.com. 7 3600 600 604800 300$"}},
		"missing-dot":           {":6: warning: a name became app.example.com.example.com.", map[string]string{"www.example.com CNAME": "app.example.com.example.com."}},
		"two-classes":           {"", map[string]string{"app.example.com A CH": "CH A ch-addr.net. 3040", "app.example.com WKS": "tcp 25 53$"}},
		"route53-alias":         {":5: this form of ALIAS exists only inside Route 53; use a CNAME", nil},
		"registrar-placeholder": {`:5: "WebsiteBuilder" is not an IPv4 address`, nil},
		"pasted-quotes":         {":5: typographic quotes", nil},
	} {
		path := testkit.Shared(t, "zone-files/"+name+".zone")
		checked, corefile := runIn(t, ".", authqPath, "check", path, "example.com"), "example.com:{PORT} {\nauthority "+path+"\n}"
		if !strings.Contains(checked.stderr, c.message) || (c.message == "") != (checked.stderr == "") || (checked.code == 1) != (c.answers == nil) {
			t.Errorf("%s: authq check gives %v", name, checked)
		}
		if name == "pasted-quotes" { // with which the file plugin starts
			contains(t, start(t, corefile, nil).log(), checked.stderr, "is served without the records that have errors")
			continue
		}
		if c.answers == nil {
			contains(t, failToStart(t, corefile, nil), checked.stderr)
			continue
		}
		s := start(t, corefile, nil)
		s.expectLog(checked.stderr)
		for question, want := range c.answers {
			contains(t, testkit.Summary(s.ask(question))+"$", want)
		}
	}
}

func TestOldClasses(t *testing.T) {
	t.Parallel()
	const soa = " SOA ns.other. admin.other. 1 3600 600 86400 60\n NS ns.other.\n"
	s := serve(t, "inverse\ncompletion", head+"h A 192.0.2.1\n WKS 192.0.2.1 tcp smtp\n@ CH"+soa+"h A Ch-Addr.net. 3141\n MD h\n@ CS"+soa+"h A 302-555-0000\n@ HS"+soa+"h A 192.0.2.2")
	s.expect("h.example A ANY", `NOERROR | an h.example. 300 A 192.0.2.1 | an h.example. 300 CH A Ch-Addr.net. 3141
		an h.example. 300 CS A 302-555-0000 | an h.example. 300 HS A 192.0.2.2`)
	s.expect("h.example MAILA CH", "NOERROR aa | an h.example. 300 CH MD h.example. | ad h.example. 300 CH A Ch-Addr.net. 3141")
	for _, c := range []client{s.client, s.tcp()} {
		expect(t, c.inverse("CH A ch-addr.NET. 3141"), "NOERROR | qd h.example. CH A | an h.example. 300 CH A ch-addr.NET. 3141")
		expectNames(t, c.inverse("CH A ch-addr.net. 3142"))
		expectNames(t, c.inverse("CS A 302-555-0000"), "h.example.")
		expectNames(t, c.inverse("WKS 192.0.2.1 6 25"), "h.example.")
		expectNames(t, c.inverse("A 192.0.2.2"))
	}
	s.authq("inverse", "CH", "A", "ch-addr.net", "3141").expect(t, 0, "h.example.\tCH\tA\tch-addr.net. 3141\n")
	s.authq("complete", "h", "example", "--class", "CS").expect(t, 0, "h.example.\t300\tCS\tA\t302-555-0000\n")
	contains(t, s.dig("+short", "-c", "CH", "-t", "A", "h.example"), "Ch-Addr.net. 3141")
	contains(t, s.dig("+short", "h.example", "WKS"), "192.0.2.1 6 25")
}

// The files in testdata/rfc883 are those printed in RFC 883, with the page's margin.
func TestMasterFilesOfRFC883(t *testing.T) {
	t.Parallel()
	for _, margin := range []string{"    ", ""} {
		read := func(name string) string {
			return strings.ReplaceAll("\n"+testkit.ReadFile(t, "testdata/rfc883/"+name), "\n    ", "\n"+margin)
		}
		s := start(t, ".:{PORT} {\nauthority arpa ARPA {\ndialect rfc882\nhints boot\n}\nauthority isi ISI.ARPA {\ndialect rfc882\n}\n}",
			files{"boot": read("boot"), "arpa": read("arpa"), "isi": read("isi"), "<SUBSYS>ISI-MAILBOXES.TXT": read("mailboxes")})
		s.expect("ISI.ARPA SOA", `NOERROR aa | an ISI.ARPA. 0 SOA F.ISI.ARPA. Action\.ISI.E.ISI.ARPA. 20 7200 600 3600000 60`)
		s.expect("UDEL.ARPA MAILA", "NOERROR aa | an UDEL.ARPA. 60 MD UDEL.ARPA. | ad UDEL.ARPA. 60 A 10.0.0.96")
		s.expect("DMS.MIT.ARPA A", "NOERROR | ns MIT.ARPA. 60 NS AI.MIT.ARPA. | ad AI.MIT.ARPA. 60 A 10.2.0.6")
		s.expect("STOOGES.ISI.ARPA MAILB", `NOERROR aa | an STOOGES.ISI.ARPA. 60 MB B.ISI.ARPA. | an STOOGES.ISI.ARPA. 60 MG MOE.ISI.ARPA.
			an STOOGES.ISI.ARPA. 60 MG LARRY.ISI.ARPA. | an STOOGES.ISI.ARPA. 60 MG CURLEY.ISI.ARPA. | ad B.ISI.ARPA. 60 A 10.3.0.52`)
		s.expect("JCS.DDN A", "NOERROR | ns . 9999999 NS B.ISI.ARPA. | ad B.ISI.ARPA. 60 A 10.3.0.52")
		s.expect("UCI.CSNET A CS", "NOERROR | ns . 9999999 CS NS UDEL.CSNET. | ad UDEL.CSNET. 9999999 CS A 302-555-0000")
	}
}

func TestAliasesAndWildcardsOfRFC882(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority db {\ndialect rfc882\n}\n}", files{"db": `
@ SOA ns.other admin.other 1 3600 600 86400 60
  NS F.ISI.ARPA
ISIF.ARPA  CNAME F.ISI.ARPA
F.ISI.ARPA A 10.2.0.52
           MD F.ISI.ARPA
XXXX.ARPA  CNAME F.ISI.ARPA
XXXX.ARPA  MF A.ISI.ARPA
*.CSNET    MF UDEL.ARPA
UDEL.CSNET MD UDEL.ARPA
*.*.DDN    1 MF TWO.ARPA
*.NAVY.DDN 99 MF ONE.ARPA
x.ARMY.DDN MF EXACT.ARPA
`})
	for question, want := range map[string]string{
		"ISIF.ARPA A":      "NOERROR aa | an ISIF.ARPA. 60 CNAME F.ISI.ARPA. | an F.ISI.ARPA. 60 A 10.2.0.52",
		"XXXX.ARPA A":      "NOERROR aa | an XXXX.ARPA. 60 CNAME F.ISI.ARPA. | an F.ISI.ARPA. 60 A 10.2.0.52",
		"XXXX.ARPA MAILA":  "NOERROR aa | an XXXX.ARPA. 60 MF A.ISI.ARPA.",
		"UDEL.CSNET MAILA": "NOERROR aa | an UDEL.CSNET. 60 MD UDEL.ARPA.",
		"FOO.CSNET MAILA":  "NOERROR aa | an FOO.CSNET. 60 MF UDEL.ARPA.",
		"A.FOO.CSNET MF":   "NXDOMAIN aa | ns . 0 SOA ns.other. admin.other. 1 3600 600 86400 60",
		"y.NAVY.DDN MF":    "NOERROR aa | an y.NAVY.DDN. 99 MF ONE.ARPA.",
		"y.ARMY.DDN MF":    "NOERROR aa | an y.ARMY.DDN. 60 MF TWO.ARPA.",
	} {
		s.expect(question, want)
	}
}

// BIND reads both the file and our print of it. Its two dumps are equal only if we read and print as it does.
func TestEveryCommonTypeAgainstNamedCompilezone(t *testing.T) {
	t.Parallel()
	original := filepath.Join(testkit.Root(), "internal/masterfile/testdata/types.zone")
	dir := files{"printed": mustRun(t, ".", authqPath, "check", original, "--print")}.Write(t, t.TempDir())
	compile := func(path string) []string {
		dump := mustRun(t, dir, tool(t, "named-compilezone"), "-i", "none", "-k", "ignore", "-q", "-o", "-", "example.com", path)
		return slices.Sorted(strings.Lines(dump))
	}
	want, got := compile(original), compile("printed")
	if len(want) < 60 || !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestAuthqCheck(t *testing.T) {
	t.Parallel()
	dir := files{"good": head + "A 1h IN a 192.0.2.1 ; remark\n", "bad": head + "a A\nb MX 1 c\nc CNAME\n", "old": "@ SOA ns a@b 1 2 3 4 5\n NS ns"}.Write(t, t.TempDir())
	run := func(args ...string) result { return runIn(t, dir, append([]string{authqPath, "check"}, args...)...) }
	run("good", "example").expect(t, 0, "example. IN: serial 1, 3 records, OK\n")
	run("good", "example", "--print").expect(t, 0,
		"example.\t300\tIN\tSOA\tns.other. admin.other. 1 3600 600 86400 60\nexample.\t300\tIN\tNS\tns.other.\nA.example.\t3600\tIN\tA\t192.0.2.1\n")
	run("old", "example", "--dialect", "rfc882", "--print").expect(t, 0, "example.\t0\tIN\tSOA\tns. a.b. 1 2 3 4 5\nexample.\t5\tIN\tNS\tns.\n")
	run("bad", "example", "--print").expect(t, 1, "", "bad:4: the A record has no data\nbad:6: the CNAME record has no data\n")
	run("missing", "--json").expectJSON(t, 1,
		`{"ok":false,"zones":[],"messages":[{"file":"missing","line":0,"text":"cannot read the file: no such file or directory","warning":false}]}`)
	run("good").expect(t, 1, "", "name the origin")
	run("good", "example", "--dialect", "x").expect(t, 2, "", "unknown dialect")
}

func TestAuthqCheckShowsProgressOnATerminalAlone(t *testing.T) {
	t.Parallel()
	dir := files{"db.example": head + strings.Repeat("; "+strings.Repeat("x", 1000)+"\n", 5000)}.Write(t, t.TempDir())
	if r := runIn(t, dir, authqPath, "check", "db.example"); r.stderr != "" {
		t.Errorf("a pipe got %q", r.stderr)
	}
	testkit.Need(t, "the script of util-linux", exec.Command("script", "--version").Run())
	contains(t, mustRun(t, dir, "script", "-qec", authqPath+" check db.example", "/dev/null"), "\rreading: ", "\r\x1b[Kexample. IN")
}

func TestAnOriginWithoutItsDotNeverEmptiesAZone(t *testing.T) {
	t.Parallel()
	const (
		corefile = "example.org:{PORT} {\nauthority db {\n" + controlOption + "}\n}"
		message  = "db:1: the origin lacks its final dot"
	)
	slipped := "$ORIGIN example.org\n" + withSerial(2) + "www A 192.0.2.2\n"
	s := start(t, corefile, files{"db": "$ORIGIN example.org.\n" + head + "www A 192.0.2.1\n"})
	s.write("db", slipped)
	s.steer("check", "db", "example.org").expectLines(t, 1, message)
	s.steer("check", "db").expectLines(t, 1, message)
	s.check().expectLines(t, 1, message)
	s.steer("reload").expectLines(t, 1, message)
	s.reloadCorefile()
	s.expect("www.example.org A", "NOERROR aa | an www.example.org. 300 A 192.0.2.1")
	contains(t, failToStart(t, corefile, files{"db": slipped}), message)
	for _, peer := range []string{"named-checkzone", "nsd-checkzone"} {
		if runIn(t, s.dir, tool(t, peer), "example.org", "db").code == 0 {
			t.Errorf("%s takes the file", peer)
		}
	}
}

func TestABackupInTheDirectoryIsNamedAndNotServed(t *testing.T) {
	t.Parallel()
	const ignored = "zones/backup/db.example is not served, as another file holds the zone example.: "
	s := start(t, directoryCorefile, files{"zones/db.example": head})
	s.write("zones/backup/db.example", head)
	s.write("zones/db.example", withSerial(2))
	s.steer("reload").expectLines(t, 0, "example.: changed, serial 2", ignored)
	s.steer("reload", "example").expectLines(t, 0, "example.: unchanged, serial 2", ignored)
	s.steer("check", "zones").expectLines(t, 0, "serial 2", "zones/backup/db.example: warning: it is not read")
	s.stop(syscall.SIGTERM)
	s.run().awaitLog(ignored, 1)
	contains(t, s.says("example SOA"), "admin.other. 2 ")

	const takenOver = "now read from zones/backup/db.example, and no longer from zones/db.example"
	check(t, os.Remove(s.path("zones/db.example")))
	s.steer("reload", "example").expectLines(t, 0, "changed, serial 1", takenOver)
	s.awaitLog(takenOver, 1)
	s.write("zones/db.example", withSerial(3))
	s.steer("reload", "example").expectLines(t, 0, "changed, serial 3", ignored)
}
