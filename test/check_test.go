package test

import (
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func (s *server) check() result {
	s.t.Helper()
	return runIn(s.t, s.dir, corednsPath, "-check")
}

func TestCheckReportsEveryErrorAtOnce(t *testing.T) {
	t.Parallel()
	s := prepare(t, `.:{PORT} {
		lgo
		cache -1
		authority bad bad.example {
			relaod 1s
			rate_limit 0
		}
		authority missing missing.example
		authority good signed.example {
			storage data
			sign keys
		}
		authority {
			directory zones
		}
		authority good twice.example
		authority good twice.example
		authority bad kept.example {
			storage good/below
		}
		authority worse worse.example {
			sign
		}
	}
	.:{PORT} {
		log
		authority good direct.example {
			direct
		}
	}`, files{"good": head, "bad": head + "www A 1\nftp A 2\n", "worse": head + "x A 1\n", "keys/.keep": "",
		"zones/db.a": head + "x MX mail\n", "zones/db.b": head + "@ MX 10 x\nx CNAME y\n"})
	s.check().expectLines(t, 1, "Corefile:2: this CoreDNS has no plugin lgo; did you mean log?", "Corefile:3", "plugin/cache",
		"Corefile:5: relaod: unknown option; did you mean reload?", "Corefile:6: rate_limit: want", "bad:4: ", "bad:5: ",
		"Corefile:8: authority "+s.path("missing")+", as the user ", "keys has no key for it", "zones/db.a:4: ", "zones/db.b:4: warning",
		"twice.example. IN is served already by Corefile:16", "storage "+s.path("good/below"), "sign needs storage", "worse:4: ",
		"direct", "cannot serve dns://.:", "error(s)")

	runIn(t, t.TempDir(), corednsPath, "-check").expectLines(t, 1, "Corefile: no such file")
	s.write("Corefile", ".:{PORT} {\nwhoami\n")
	s.check().expectLines(t, 1, "Corefile:")
	runIn(t, s.dir, "sh", "-c", `printf 'example {\nauthority good\n}' | "$0" -conf stdin -check`, corednsPath).expectLines(t, 0, "Checked 1 zone(s)", "no errors")
}

// A check that passes must be a Corefile that starts, and the other way round.
func TestCheckAgreesWithTheStart(t *testing.T) {
	t.Parallel()
	for _, lines := range []string{
		"", "update key * *", "sign", "catalog", "reverse 10.0.0.0/8", "recursion 127.0.0.1", "hints nothing", "publish_catalog other",
		"control nowhere/socket", "control db", "control 127.0.0.1:953", "page example.org:80", "page 1\n}\nauthority {\npage 2",
		"page {PORT}", "control a\n}\nauthority {\ncontrol b", "cookie_secret nothing", "}\nauthority db {", "}\nfile nothing other {\nrelaod", "}\ntls a b {",
	} {
		corefile, zones := "example:{PORT} {\nauthority db {\n"+lines+"\n}\n}", files{"db": head}
		checked := prepare(t, corefile, zones).check()
		if lines == "" {
			checked.expectLines(t, 0, "no errors")
			continue
		}
		refusal := strings.Fields(failToStart(t, corefile, zones))
		lastWords := strings.Join(refusal[len(refusal)-3:], " ")
		checked.expectLines(t, 1, lastWords)
	}
}

func TestCheckFindsWhatIsWrongInTheStorage(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\n"+tsigBlock+"authority db example {\nstorage data\nupdate key * *\n}\nauthority plain plain {\nstorage data\n}\n}",
		files{"db": head, "plain": withSerial(5)})
	s.update("add www 60 A 192.0.2.1")
	s.write("db", head+"www CNAME other.\n")
	s.write("plain", withSerial(4))
	s.check().expectLines(t, 0, "kept aside: www.example. 60 IN A 192.0.2.1", "The serial of zone plain. went back from 5 to 4")
	s.stop(syscall.SIGTERM)
	s.write("db", "broken\n")
	mustRun(t, s.dir, "sh", "-c", "rm data/*.updates; for copy in data/plain.*.zone; do echo rubbish >$copy; done")
	s.check().expectLines(t, 1, "db:1: ", ".updates is missing or empty", "Zone plain.: ")
}

func TestCheckBindsSendsAndWritesNothing(t *testing.T) {
	t.Parallel()
	strace := tool(t, "strace")
	if !isolate(t) { // in case it did look up a name
		return
	}
	corefile := `example:{PORT} 2.0.192.in-addr.arpa:{PORT} copy:{PORT} catalog:{PORT} {
		prometheus {METRICS}
		` + tsigBlock + `
		transfer {
			to 127.0.0.1:1
		}
		authority db example {
			storage data
			update key * *
			sign
			reverse 192.0.2.0/24
			publish_catalog catalog
			control authority.sock
			page {READY}
		}
		authority copy {
			storage data
			transfer from 127.0.0.1:1
		}
	}
	`
	s := start(t, corefile, files{"db": head})
	s.update("add www 60 A 192.0.2.1")
	mustRun(t, s.dir, tool(t, "openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=ns", "-keyout", "key.pem", "-out", "cert.pem")
	s.write("Corefile", corefile+`tls://new:{PORT} {
		tls cert.pem key.pem {
			keylog keys.log
		}
		authority db {
			storage fresh
			sign
		}
		forward . tls://upstream.invalid 127.0.0.1:1
	}`)
	trace := t.TempDir() + "/trace"
	runIn(t, s.dir, strace, "-f", "-o", trace, "-e", "trace=%file,%network,flock", corednsPath, "-check").
		expectLines(t, 0, "Checked 5 zone(s)", "not checked: tls://upstream.invalid")
	calls := strings.ReplaceAll(testkit.ReadFile(t, trace), `"/dev/null", O_WRONLY|O_CREAT`, "")
	contains(t, calls, ".updates", ".private")
	forbidden := regexp.MustCompile(`.*(O_WRONLY|O_RDWR|O_CREAT|\b(mkdir|rename|unlink|f?chmod|flock|bind|listen|connect|send)\w*\().*`)
	if found := forbidden.FindAllString(calls, 5); found != nil {
		t.Errorf("the check made these calls:\n%s", strings.Join(found, "\n"))
	}
}

func TestAuthqChecksADirectoryAndKnowsACorefile(t *testing.T) {
	t.Parallel()
	s := prepare(t, "example:{PORT} {\n  authority db\n}\n", files{"zones/db.a": head, "zones/sub/db.b": head + "x A 1\n", "zones/c.zone": head, "zones/db.a.bak": head})
	s.steer("check", "zones").expect(t, 1, "a. IN: serial 1, 2 records, OK\na.bak. IN: serial 1, 2 records, OK\n",
		"zones/sub/db.b:4: ", "passed over zones/c.zone", "is taken for a zone named a.bak.")
	s.steer("check", "zones", `(.*)\.zone$`, "{1}").expect(t, 0, "c. IN: serial 1, 2 records, OK\n")
	s.steer("check", "zones", "example").expect(t, 2, "", "a directory takes")
	check(t, os.Mkdir(s.path("empty"), 0o755))
	s.steer("check", "empty").expect(t, 1, "", "no zone file")
	s.steer("check", "Corefile").expect(t, 1, "", "run: coredns -check -conf Corefile")
}
