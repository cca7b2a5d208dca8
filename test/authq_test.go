package test

import (
	"bytes"
	"encoding/json"
	"slices"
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
	runIn(t, ".", authqPath, "inverse", "192.0.2.1", "--server", loopback(testkit.Port(t))).expect(t, 3, "", "no reply from 127.0.0.1")
}

// startExample serves Corefile.example on a port of the test's.
func startExample(t *testing.T) *server {
	corefile := testkit.ReadFile(t, testkit.Root()+"/Corefile.example")
	return start(t, strings.NewReplacer(":1053", ":{PORT}", "examples/", testkit.Root()+"/examples/").Replace(corefile), nil)
}

// The README shows commands after "$ ", each followed by its output.
func TestTheREADMEsExampleQueries(t *testing.T) {
	t.Parallel()
	s := startExample(t)
	_, rest, _ := strings.Cut(testkit.ReadFile(t, testkit.Root()+"/README.md"), "```console\n")
	session, _, _ := strings.Cut(rest, "```")
	steps := strings.Split(session, "$ ")[1:]
	if len(steps) < 4 {
		t.Fatalf("the README shows %d queries", len(steps))
	}
	for _, step := range steps {
		command, want, _ := strings.Cut(step, "\n")
		var got string
		if args, isDig := strings.CutPrefix(command, "dig @127.0.0.1 -p 1053 "); isDig {
			got = s.dig(strings.Fields(args)...)
		} else {
			got = s.authq(strings.Fields(command)[1:]...).stdout
		}
		if !slices.Equal(strings.Fields(got), strings.Fields(want)) {
			t.Errorf("%s gives\n%sbut the README has\n%s", command, got, want)
		}
	}
	if strings.Contains(s.log(), "WARNING") {
		t.Error("the example's zones draw warnings")
	}
}
