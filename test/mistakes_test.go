package test

import (
	"os"
	"strings"
	"testing"

	"github.com/authority/authority/internal/paths"
)

func TestADirectorySaysWhatItPassesOver(t *testing.T) {
	t.Parallel()
	s := start(t, "example.org:{PORT} {\nauthority {\ndirectory zones\nreload 50ms\n}\n}\n.:{PORT} {\nauthority {\ndirectory all\n}\n}", files{
		"zones/example.org.zone": head, "zones/db.example.net": head,
		"all/db.a.test": head, "all/db.a.test.bak": head, "all/db.a.test.jnl": "\x00", "all/db.example.zone": head, "all/db.b.test.zone": head,
	})
	s.expectLog(
		`[WARNING] plugin/authority: Corefile:2: the directory has no zone, and passed over zones/example.org.zone: the name does not match db\.(.*); `+
			`for such names, put this after the directory: "(.*)\.zone$" {1}`,
		"passed over zones/db.example.net: the zone that its name stands for is outside", "passed over all/db.a.test.jnl: it is a journal",
		"all/db.a.test.bak is taken for a zone named a.test.bak.", "all/db.b.test.zone is taken for")
	s.write("zones/notes", "")
	s.awaitLog("passed over zones/notes:", 1)
	if log := s.log(); strings.Count(log, "zones/example.org.zone") != 1 || strings.Contains(log, "db.example.zone") {
		t.Errorf("the log says too much:\n%s", log)
	}
	start(t, ".:{PORT} {\nauthority {\n"+`directory zones "(.*)\.zone$" {1}`+"\n}\n}", files{"zones/example.org.zone": head}).await("example.org SOA", "NOERROR aa")
}

func TestAZoneThatNoQueryCanReachDrawsAWarning(t *testing.T) {
	t.Parallel()
	const view = "view v {\nexpr client_ip() == '127.0.0.2'\n}\n"
	for corefile, why := range map[string]string{
		"example.net:{PORT} {\nauthority db example.org\n}":                                           "it is outside the zones in the first line",
		".:{PORT} {\nauthority db example.org\n}\norg:{PORT} {\nwhoami\n}":                            "the server block org:",
		".:{PORT} {\nauthority {\ndirectory .\n}\n}\nexample.org:{PORT} {\nwhoami\n}":                 "the server block example.org:",
		"org:{PORT} {\nwhoami\n}\norg:{PORT} {\n" + view + "authority db example.org\n}":              "the server block org:",
		"example.org:{PORT} {\nwhoami\n}\nexample.org:{PORT} {\n" + view + "authority db\n}":          "a view must come before",
		".:{PORT} {\nauthority db example.org\n}\norg:{PORT} {\n" + view + "whoami\n}":                "",
		"www.example.org:{PORT} {\nauthority db example.org\n}":                                       "",
		"example.net:{PORT} {\nrewrite name suffix .net. .org.\nauthority db example.org\n}":          "",
		".:{PORT} {\nauthority db example.org\n}\nwww.example.org:{PORT} {\nwhoami\n}":                "",
		"example.net:{PORT} {\nauthority catalog.invalid {\ntransfer from 127.0.0.1:1\ncatalog\n}\n}": "",
	} {
		log := prepare(t, corefile, files{"db": head, "db.example.org": head}).check().stdout
		if strings.Contains(log, "no query can reach") != (why != "") || !strings.Contains(log, why) {
			t.Errorf("%s\ngives\n%s", corefile, log)
		}
	}
	start(t, "example.net:{PORT} {\nauthority db example.org\n}", files{"db": head}).awaitLog("Corefile:2: no query can reach the zone example.org.", 1)
}

func TestAMissingOrForbiddenPathIsNamedInFullWithItsOptionAndTheUser(t *testing.T) {
	t.Parallel()
	needLinux(t)
	for _, c := range []struct{ stanza, option, path string }{
		{"missing {", "authority", "missing"},
		{"secret {", "authority", "secret"},
		{"including {", "$INCLUDE", "missing"},
		{"closed/copy {\nprimary 127.0.0.1:1", "authority", "closed/copy"},
		{"{\ndirectory closed", "directory", "closed"},
		{"{\ndirectory missing", "directory", "missing"},
		{"db {\nstorage closed", "storage", "closed"},
		{"db {\nstorage fixed", "storage", "fixed"},
		{"db {\nstorage fixed/new", "storage", "fixed/new"},
		{"db {\nstorage data\nsign closed", "sign", "closed"},
		{"db {\nstorage data\nsign missing", "sign", "missing"},
		{"db {\nhints missing", "hints", "missing"},
		{"db {\ncookie_secret secret", "cookie_secret", "secret"},
		{"db {\ncontrol fixed/socket", "control", "fixed/socket"},
	} {
		t.Run(c.option, func(t *testing.T) {
			t.Parallel()
			s := prepare(t, "example:{PORT} {\nauthority "+c.stanza+"\n}\n}", files{"db": head, "secret": head, "including": head + "$INCLUDE missing\n"})
			check(t, os.Chmod(s.path("secret"), 0))
			check(t, os.Mkdir(s.path("closed"), 0))
			check(t, os.Mkdir(s.path("fixed"), 0o555))
			if os.Geteuid() == 0 { // who may read anything
				s.dropCapabilities()
			}
			want := c.option + " " + s.path(c.path) + ", as the user " + paths.User()
			contains(t, runIn(t, s.dir, append(s.argv, "-check")...).stdout, want)
			started := launch(t, s.dir, s.argv...)
			eventually(t, "the start logs "+want, func() bool { return strings.Contains(started.log(), want) })
		})
	}
}

func TestTheLogSaysWhatReadyWaitsFor(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nready {READY}\nauthority late late.example\nauthority db good.example\nauthority {\ndirectory zones\n}\n}",
		files{"db": head, "zones/db.a": "bad"})
	s.awaitLog("Not ready: waiting for any zone of the directory zones, late.example.\n", 1)
	s.write("late", head)
	s.write("zones/db.a", head)
	s.awaitLog("Ready: ", 1)
	if status := s.readiness(); status != 200 {
		t.Errorf("ready answers %d", status)
	}
}
