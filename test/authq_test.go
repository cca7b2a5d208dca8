package test

import (
	"bytes"
	"encoding/json"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func (r result) expect(t *testing.T, code int, stdout string, inStderr ...string) {
	t.Helper()
	if r.code != code || r.stdout != stdout {
		t.Errorf("got exit code %d and\n%s%swant %d and\n%s", r.code, r.stdout, r.stderr, code, stdout)
	}
	contains(t, r.stderr, inStderr...)
}

func (r result) expectJSON(t *testing.T, code int, want string) {
	t.Helper()
	var compact bytes.Buffer
	check(t, json.Compact(&compact, []byte(r.stdout)))
	r.stdout = compact.String()
	r.expect(t, code, want)
}

func TestAuthqInverseAndCompletion(t *testing.T) {
	t.Parallel()
	s := serve(t, "inverse\ncompletion", head+"host A 192.0.2.1\n AAAA 2001:db8::1\n MX 5 Mail.other.\n TXT \"a b\\027\"\nhostel MB host\n"+
		lines(100, "n# A 192.0.2.2")+lines(1001, "m# A 192.0.2.3"))
	s.authq("inverse", "192.0.2.1").expect(t, 0, "host.example.\tIN\tA\t192.0.2.1\n")
	s.authq("--tcp", "inverse", "2001:db8::1").expect(t, 0, "host.example.\tIN\tAAAA\t2001:db8::1\n")
	s.authq("inverse", "mx", "5", "mail.other").expect(t, 0, "host.example.\tIN\tMX\t5 mail.other.\n")
	s.authq("inverse", "TXT", `a b\027`).expect(t, 0, "host.example.\tIN\tTXT\t\"a b\\027\"\n")
	s.authq("inverse", "--json", "192.0.2.1").expectJSON(t, 0,
		`{"records":[{"name":"host.example.","class":"IN","type":"A","data":"192.0.2.1"}],"truncated":false}`)
	s.authq("complete", "ho", "example", "--best", "--type", "MB").expect(t, 0, "hostel.example.\t300\tIN\tMB\thost.example.\n")

	if r := s.authq("inverse", "192.0.2.2"); strings.Count(r.stdout, "\n") != 100 || r.stderr != "" {
		t.Errorf("a reply too large for UDP was not fetched whole: %v", r)
	}
	contains(t, s.authq("complete", "m", "example").stderr, "the reply was cut")
	contains(t, s.authq("inverse", "192.0.2.3", "--json").stdout, `"truncated": true`)

	s.authq("inverse", "192.0.2.99").expect(t, 1, "", "no name has A 192.0.2.99")
	s.authq("complete", "zz", "example", "--json").expectJSON(t, 1, `{"records":[],"truncated":false}`)
	s.authq("inverse", "host.example").expect(t, 2, "", "not an IP address", "authq inverse --help")
	s.authq("complete", "a", "example", "--type", "nope").expect(t, 2, "", "not a record type")

	closed := serve(t, "inverse 192.0.2.0/24", head)
	closed.authq("inverse", "192.0.2.1").expect(t, 3, "", "REFUSED", `outside the networks of its "inverse" option`)
	closed.authq("complete", "a", "example").expect(t, 3, "", "NOTIMP", `add "completion"`)
	runIn(t, ".", authqPath, "invers").expect(t, 2, "", `authq: unknown command "invers" (did you mean inverse?); see authq --help`+"\n")
	runIn(t, ".", authqPath, "inverse", "192.0.2.1", "--server", loopback(testkit.Port(t))).expect(t, 3, "", "no reply from 127.0.0.1")
}

func TestAuthqSaysHowToLeaveItsDefaultServer(t *testing.T) {
	t.Parallel()
	if !isolate(t) { // where nothing has the default port
		return
	}
	runIn(t, ".", "env", "-u", "AUTHQ_SERVER", authqPath, "inverse", "192.0.2.1").
		expect(t, 3, "", "no reply from 127.0.0.1:1053", "use --server or $AUTHQ_SERVER")
}

func TestBothProgramsTellTheirVersion(t *testing.T) {
	t.Parallel()
	contains(t, mustRun(t, ".", authqPath, "--version"), "authq version "+testVersion)
	contains(t, mustRun(t, ".", filepath.Join(binDir, "coredns"), "-version"), "CoreDNS-1.15.0\n", "authority "+testVersion)
	s := prepare(t, "example:{PORT} {\nprometheus {METRICS}\nauthority db\n}", files{"db": head})
	s.argv = []string{filepath.Join(binDir, "coredns")}
	s.run().expectLog("Version " + testVersion)
	s.expectMetric(1, "coredns_authority_build_info", testVersion)
}

func TestAuthqConvertsNamesThatAreNotASCII(t *testing.T) {
	t.Parallel()
	const zone = head + "xn--bcher-kva A 192.0.2.1\nshop CNAME xn--bcher-kva\na.xn--bcher-kva MB xn--bcher-kva\n_s SVCB 1 xn--bcher-kva\n"
	s := serve(t, "inverse\ncompletion", zone)
	s.write("other", head)
	for command, want := range map[string]string{
		"refs Bücher.example": "shop.example.", "query bücher.example": "192.0.2.1", "inverse CNAME bücher.example": "shop.example.",
		"inverse SVCB 1 bücher.example": "_s.example.", "complete bücher example": "192.0.2.1", "complete a bücher.example --type MB": "MB",
		"mail a@bücher.example": "(MB) 192.0.2.1", "check other bücher.example": "xn--bcher-kva.example. IN",
	} {
		contains(t, s.authq(strings.Fields(command)...).stdout, want)
	}
}

func TestAuthqSaysWhenItCouldNotLook(t *testing.T) {
	t.Parallel()
	zones := files{"open": head + "mail A 192.0.2.1\nidle A 192.0.2.2\nimap CNAME mail\n", "closed": head + "www CNAME idle.open.\n"}
	s := start(t, "open:{PORT} {\nauthority open"+both+"}\nhidden:{PORT} {\nacl {\nblock\n}\nauthority closed\n}", zones)
	for host, want := range map[string]string{
		"idle.open": "", "192.0.2.9": "", "mial.open": "authq: mial.open. itself does not exist\n", "mail.test": "authq: mail.test. is not served here\n",
		"mail": "authq: mail. is not served here; give the host's full name\n",
	} {
		if r := s.authq("refs", host); r != (result{stderr: want + "authq: nothing points at " + host + "\n", code: 1}) {
			t.Errorf("refs %s gives %+v", host, r)
		}
	}
	s.authq("refs", "mial.open", "--json").expectJSON(t, 1, `{"records":[],"truncated":false,"remarks":["mial.open. itself does not exist"]}`)

	s = start(t, ".:{PORT} {\nauthority open open"+both+"authority closed closed\nauthority empty {\ninverse\ntransfer from 127.0.0.1:1\n}\n}", zones)
	const remark = "at least 2 of the server's zones could not be searched"
	s.authq("refs", "idle.open").expect(t, 1, "", remark, "nothing points at idle.open in the zones that were searched")
	s.authq("refs", "192.0.2.9").expect(t, 1, "", remark)
	s.authq("inverse", "192.0.2.9").expect(t, 1, "", remark)
	s.authq("refs", "mail.open").spaced().expect(t, 0, "imap.open. 300 IN CNAME mail.open.\n", remark)
	s.authq("refs", "x.empty").expect(t, 1, "", "could not tell whether x.empty. exists")
}

func TestAuthqTakesItsServerAsDigDoes(t *testing.T) {
	t.Parallel()
	s := serve(t, "inverse", head+"host A 192.0.2.1\n TXT @home\n")
	run := func(line string) result {
		line = strings.NewReplacer("ADDRESS", s.address, "PORT", strconv.Itoa(s.port)).Replace(line)
		return runIn(t, ".", append([]string{"env", "AUTHQ_SERVER=127.0.0.1:1", authqPath}, strings.Fields(line)...)...)
	}
	for _, line := range []string{
		"refs @ADDRESS 192.0.2.1", "@ADDRESS refs 192.0.2.1", "refs 192.0.2.1 --tcp @127.0.0.1 -p PORT", "refs -p PORT 192.0.2.1",
		"refs 192.0.2.1 --control @socket @ADDRESS", "refs 192.0.2.1 --server @ADDRESS",
	} {
		run(line).spaced().expect(t, 0, "host.example. IN A 192.0.2.1\n")
	}
	run("inverse @ADDRESS -- TXT @home").spaced().expect(t, 0, "host.example. IN TXT \"@home\"\n")
	for line, want := range map[string]string{
		"refs @ADDRESS":                  "NAME or ADDRESS or NETWORK is missing (@127.0.0.1",
		"refs @ADDRESS @127.0.0.1:2 a":   "asks one server",
		"refs @ADDRESS --server [::1] a": "asks one server",
		"refs --server [::1] @ADDRESS a": "asks one server",
		"status @ADDRESS":                "takes --control",
		"status -p PORT":                 "takes --control",
	} {
		run(line).expect(t, 2, "", want)
	}
}

func TestAuthqNamesTheArgumentThatIsMissingOrTooMany(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"inverse": "ADDRESS is missing", "inverse MX": "DATA is missing", "inverse CH A": "DATA is missing",
		"complete": "PARTIAL is missing", "complete we": "TARGET is missing", "mail": "ADDRESS is missing",
		"query": "NAME or ADDRESS is missing", "resolve": "NAME or ADDRESS is missing", "ds": "ZONE is missing",
		"check": "FILE is missing", "diff": "STORAGE is missing", "retransfer": "ZONE is missing",
		"forget example": "NAME is missing", "roll": "ZONE is missing", "completion": "bash or zsh is missing",
		"completion fish": `invalid argument "fish"`, "refs a b c": `"b" is one argument too many`, "hosts a b": `"b" is one`,
	} {
		runIn(t, ".", append([]string{authqPath}, strings.Fields(line)...)...).expect(t, 2, "", want)
	}
}

func TestTheHelpPutsEachCommandInAGroup(t *testing.T) {
	t.Parallel()
	help := mustRun(t, ".", authqPath, "--help")
	contains(t, help, "The queries of 1983:\n  inverse ")
	lacks(t, help, "Additional Commands", "Available Commands")
}
