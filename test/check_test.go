package test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"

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
		prometheus {METRICS} {
			tls missing.yml
		}
		authority good direct.example {
			direct
		}
	}`, files{"good": head, "bad": head + "www A 1\nftp A 2\n", "worse": head + "x A 1\n", "keys/.keep": "",
		"zones/db.a": head + "x MX mail\n", "zones/db.b": head + "@ MX 10 x\nx CNAME y\n"})
	s.check().expectLines(t, 1, "Corefile:2: this CoreDNS has no plugin lgo; did you mean log?", "Corefile:3", "plugin/cache",
		"Corefile:5: relaod: unknown option; did you mean reload?", "Corefile:6: rate_limit: want", "bad:4: ", "bad:5: ",
		"Corefile:8: authority "+s.path("missing")+", as the user ", "keys has no key for it", "zones/db.a:4: ", "zones/db.b:4: warning",
		"twice.example. IN is served already by Corefile:16", "storage "+s.path("good/below"), "sign needs storage", "worse:4: ",
		"direct", "Corefile:28: plugin/prometheus: open missing.yml", "cannot serve dns://.:", "error(s)")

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
		"}\nloadbalance weighted db {", "}\nloadbalance weighted nothing {\nreload 0s", "}\nautopath @authority\nerrors {",
		"}\nhealth localhost:65536 {",
	} {
		corefile, zones := "example:{PORT} {\nauthority db {\n"+lines+"\n}\n}", files{"db": head}
		s := prepare(t, corefile, zones)
		checked := s.check()
		if lines == "" {
			checked.expectLines(t, 0, "no errors")
			continue
		}
		refusal := strings.Fields(s.refusedStart())
		lastWords := strings.Join(refusal[len(refusal)-3:], " ")
		checked.expectLines(t, 1, lastWords)
	}
}

func TestCheckFailsForAListenerThatCannotServe(t *testing.T) {
	t.Parallel()
	for scheme, want := range map[string]string{"quic": "needs the tls plugin", "unix": "does not serve at a Unix socket"} {
		prepare(t, scheme+"://example:{PORT} {\nauthority db\n}", files{"db": head}).check().expectLines(t, 1, want)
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
	tool(t, "strace")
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
	contains(t, s.traceCheck(0, "Checked 5 zone(s)", "not checked: tls://upstream.invalid"), ".updates", ".private")
}

// traceCheck runs a check that must have no effect outside its process, and returns its system calls.
func (s *server) traceCheck(code int, parts ...string) (calls string) {
	s.t.Helper()
	trace := s.t.TempDir() + "/trace"
	runIn(s.t, s.dir, tool(s.t, "strace"), "-f", "-o", trace, "-e", "trace=%file,%network,flock", corednsPath, "-check", "-pidfile", "pid").
		expectLines(s.t, code, parts...)
	_, calls, _ = strings.Cut(testkit.ReadFile(s.t, trace), "\n") // after its own execve
	forbidden := regexp.MustCompile(`O_WRONLY|O_RDWR|O_CREAT|\b(mkdir|rename|unlink|f?chmod|flock|bind|listen|connect|send|exec)\w*\(`)
	// The bind plugin asks the kernel for the interfaces, and Go tries whether IPv6 works by a bind that never listens.
	allowed := regexp.MustCompile(`AF_NETLINK|bind\(.*sin6_port=htons\(0\)`)
	for call := range strings.Lines(calls) {
		if forbidden.MatchString(call) && !allowed.MatchString(call) {
			s.t.Errorf("the check made this call: %s", call)
		}
	}
	return calls
}

// eagerLines has settings for each plugin of CoreDNS that needs any: those with which it does the most.
var eagerLines = map[string]string{
	"root": ".", "geoip": "nothing.mmdb", "timeouts": "{\nread 1s\n}", "bind": "lo", "trace": "datadog tracer.invalid:8126",
	"ready": "ready.invalid:1", "health": "health.invalid:1", "pprof": "pprof.invalid:1", "prometheus": "metrics.invalid:1",
	"dnstap": "tcp://tap.invalid:1\ndnstap listen tap.sock\ndnstap listen tls://127.0.0.1:1 {\ntls cert key\n}",
	"siit":   "{\nipv6_prefix 64:ff9b::/96\n}", "loadbalance": "weighted weights", "tsig": strings.TrimPrefix(tsigBlock, "tsig"),
	"rewrite": "name a b", "autopath": "@kubernetes", "header": "{\nresponse set ra\n}", "template": "IN A",
	"dnssec": "{ key aws_secretsmanager secret\n}", "tls": "cert key { keylog keys.log\n}", "transfer": "{\nto 127.0.0.1:1\n}",
	"dynupdate": "{ database updates.db\nfile db\nallow key. * *\n}", "hosts": "weights", "route53": "example.:Z1",
	"azure": "group:example", "clouddns": "example.:project:zone", "kubernetes": "{\nendpoint http://cluster.invalid\n}",
	"authority": "db", "file": "db", "auto": "{\ndirectory zones\n}", "secondary": "{\ntransfer from 127.0.0.1:1\n}",
	"etcd": "{\nendpoint http://etcd.invalid:1\n}", "forward": ". a.invalid quic://127.0.0.1 https://127.0.0.1 {\nresolver 127.0.0.1\n}",
	"grpc": ". 127.0.0.1:1", "on": "startup touch started\non shutdown touch stopped", "sign": "db {\ndirectory zones\n}",
	"view": "all {\nexpr true\n}", "nomad": "{\naddress http://nomad.invalid:1\n}",
}

// Under make upstream, this has the plugins for clouds too.
func TestCheckOfACorefileWithEveryPluginHasNoEffect(t *testing.T) {
	t.Parallel()
	tool(t, "strace")
	if !isolate(t) {
		return
	}
	zones := files{"db": head, "zones/db.example": head, "weights": "a.example.\n192.0.2.1 5\n"}
	withCertificate(t, zones)
	var lines string
	built := strings.Fields(mustRun(t, ".", corednsPath, "-plugins"))
	for _, name := range append(slices.Clone(dnsserver.Directives), "authority") {
		if slices.Contains(built, name) {
			lines += name + " " + eagerLines[name] + "\n"
		}
	}
	const acme = "tls://other:{SECOND} {\ntls {\nacme ns.other\nca https://ca.invalid\n}\n}"
	said := []string{
		"nothing.mmdb", ": 1 error(s)", // so every other plugin has read its lines to the end
		"the host health.invalid", "the certificates of dnstap", "the key log of tls", "the database of dynupdate",
		"the zone files of auto", "a.invalid is no address", "the command of on", "the zone file of sign", "get by ACME",
	}
	if slices.Contains(built, "dnssec") {
		said = append(said, "AWS Secrets Manager", "the plugin kubernetes", "the plugin route53")
	}
	prepare(t, "example:{PORT} {\n"+lines+"}\n"+acme, zones).traceCheck(1, said...)
}

func TestAnInterruptedCheckFailsAndLeavesAllAsItWas(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT} {
		// The check waits at the key of sign, which it reads after the line of on.
		s := prepare(t, "example:{PORT} {\non shutdown touch stopped\nsign db {\nkey file pipe\n}\n}", files{"pid": "1\n"})
		check(t, syscall.Mkfifo(s.path("pipe.key"), 0o600))
		p := launch(t, s.dir, corednsPath, "-pidfile", "pid", "-check")
		var pipe *os.File
		eventually(t, "the check reads the key", func() bool {
			pipe, _ = os.OpenFile(s.path("pipe.key"), os.O_WRONLY|syscall.O_NONBLOCK, 0) // it fails until then
			return pipe != nil
		})
		eventually(t, "the check ends", func() bool { // a shell may have it ignore SIGINT until caddy listens for that
			return p.cmd.Process.Signal(signal) != nil
		})
		<-p.exited
		pipe.Close()
		_, noCommand := os.Stat(s.path("stopped"))
		_, noPID := os.Stat(s.path("pid"))
		if state := p.cmd.ProcessState; state.Success() || noCommand == nil || noPID != nil {
			t.Errorf("%v: %v; the command has run: %t; the pid file is gone: %t", signal, state, noCommand == nil, noPID != nil)
		}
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
