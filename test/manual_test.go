package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func startExample(t *testing.T) *server {
	corefile := testkit.ReadFile(t, testkit.Root()+"/Corefile.example")
	return start(t, strings.NewReplacer(":1053", ":{PORT}", ":1054", ":{SECOND}", "localhost:8053", "{READY}", "examples/", testkit.Root()+"/examples/").Replace(corefile), nil)
}

// startOwnZones serves the README's Corefile.
func startOwnZones(t *testing.T) *server {
	_, section, _ := strings.Cut(testkit.ReadFile(t, testkit.Root()+"/README.md"), "### In a Corefile")
	const zone = "examples/zones/db.example.org"
	corefile := strings.Split(section, "```")[1]
	contains(t, corefile, "example.org:1053 ") // where authq looks
	return start(t, strings.ReplaceAll(corefile, ":1053", ":{PORT}"), files{zone: testkit.ReadFile(t, testkit.Root()+"/"+zone)})
}

func needNamespaces(t *testing.T) {
	tool(t, "ip")
	testkit.Need(t, "the right to make a network namespace", exec.Command(tool(t, "unshare"), "--net", "true").Run())
}

// In a console block each command follows "$ ", and then comes its output, where "..." stands for any lines.
func TestEveryConsoleBlockOfTheREADMEAndTheManual(t *testing.T) {
	t.Parallel()
	pages, err := filepath.Glob(testkit.Root() + "/docs/*.md")
	check(t, err)
	blocks := 0
	for _, page := range append(pages, testkit.Root()+"/README.md") {
		if name := filepath.Base(page); name == "tutorial.md" || name == "dialect.md" { // which have their own servers and tests
			continue
		}
		for _, rest := range strings.Split(testkit.ReadFile(t, page), "```console\n")[1:] {
			blocks++
			t.Run(filepath.Base(page), func(t *testing.T) {
				begin := startExample
				if filepath.Base(page) == "tasks.md" {
					begin = startOwnZones
				}
				s := begin(t)
				s.followConsole(testkit.Root(), rest)
				if strings.Contains(s.log(), "WARNING") {
					t.Error("the example's zones draw warnings")
				}
			})
		}
	}
	if blocks < 4 {
		t.Errorf("found only %d blocks", blocks)
	}
}

// fileOfPage returns the block of a page that follows a comment with the name.
func fileOfPage(t *testing.T, page, name string) string {
	t.Helper()
	_, rest, found := strings.Cut(testkit.ReadFile(t, testkit.Root()+"/docs/"+page), "<!-- "+name+" -->\n```\n")
	if !found {
		t.Fatalf("%s has no %s", page, name)
	}
	text, _, _ := strings.Cut(rest, "```")
	return text
}

func TestTheTutorial(t *testing.T) {
	t.Parallel()
	page := testkit.ReadFile(t, testkit.Root()+"/docs/tutorial.md")
	file := func(name string) string { return fileOfPage(t, "tutorial.md", name) }
	s := start(t, strings.ReplaceAll(file("Corefile"), ":1053", ":{PORT}"), files{"db.example.org": file("db.example.org")})
	for _, rest := range strings.Split(page, "```console\n")[1:] {
		s.followConsole(s.dir, rest)
	}
	contains(t, s.says("www.example.org A"), "192.0.2.80")
}

// followConsole runs in dir the commands of the console block at the start of text.
func (s *server) followConsole(dir, text string) {
	s.t.Helper()
	block, _, _ := strings.Cut("\n"+text, "```")
	for _, step := range strings.Split(block, "\n$ ")[1:] {
		command, want, _ := strings.Cut(step, "\n")
		s.expectOutput(dir, command, want)
	}
}

// varying matches a duration, a time, a serial that is the clock's, and a user.
var varying = regexp.MustCompile(`[0-9.]+ ms|20[0-9-]+T[0-9:]+Z|serial [0-9]{10}|by user [^ ,]+`)

func (s *server) expectOutput(dir, command, want string) {
	s.t.Helper()
	switch program := strings.Fields(command)[0]; {
	case program == "dig":
		tool(s.t, "dig")
	case strings.HasSuffix(program, "/tour"):
		needNamespaces(s.t)
	}
	line := strings.NewReplacer("dig @127.0.0.1 -p 1053", "dig -r @127.0.0.1 -p "+strconv.Itoa(s.port),
		"dig @127.0.0.1 -p 1054", "dig -r @127.0.0.1 -p "+strconv.Itoa(s.second), "bin/authq", "authq").Replace(command)
	got := runIn(s.t, dir, "env", "AUTHQ_SERVER="+s.address, "AUTHQ_CONTROL="+s.path("authority.sock"), "AUTHORITY_BIN="+binDir, "sh", "-c", `PATH="$AUTHORITY_BIN:$PATH"; `+line+" 2>&1").stdout
	got = strings.ReplaceAll(got, testkit.Root()+"/", "")
	even := func(text string) string {
		return varying.ReplaceAllString(strings.Join(strings.Fields(text), " "), "N")
	}
	if !regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(even(want)), `\.\.\.`, ".*") + "$").MatchString(even(got)) {
		s.t.Errorf("%s gives\n%sbut the page has\n%s", command, got, want)
	}
}

func TestTheExamplesOfRFC883AndOfOldNslookup(t *testing.T) {
	t.Parallel()
	s := startExample(t)
	for query, want := range map[string]string{
		"Mockap ISI.ARPA MB": "Mockapetris.ISI.ARPA.", "Smith ISI.ARPA MB": "Smith.ISI.ARPA.", "Smiths ISI.ARPA MB": "Smithsonian.ISI.ARPA.",
		"A ISI.ARPA A best": "A.ISI.ARPA.", "X ISI.ARPA MB best": "XX.ISI.ARPA.",
	} {
		expectNames(t, s.complete(query), want)
	}
	expectNames(t, s.complete("A ISI.ARPA A"), "A.ISI.ARPA.", "A.IBM-PCS.ISI.ARPA.")
	expectNames(t, unpack(t, s.raw(fromHex(t, "0001 0900 0000 0001 0000 0000   00 0001 0001 00000000 0004 7f000001"))), "localhost.")
	s.expect("1.0.0.127.in-addr.arpa PTR +rd", "NOERROR aa | an 1.0.0.127.in-addr.arpa. 60 PTR localhost.")
}

func TestTheTourHasNoWayOut(t *testing.T) {
	t.Parallel()
	needNamespaces(t)
	tour := func(args ...string) result {
		return runIn(t, testkit.Root(), append([]string{"env", "AUTHORITY_BIN=" + binDir, "examples/rfc1034/tour"}, args...)...)
	}
	if links := tour("ip", "-o", "link", "show", "up").stdout; strings.Count(links, "\n") != 1 || !strings.Contains(links, " lo: ") {
		t.Fatalf("the tour has the links\n%s", links)
	}
	tour("authq", "complete", "X", "MIT.EDU", "--hints", "sbelt").expect(t, 3, "", "the servers are ACHILLES.MIT.EDU. XX.LCS.MIT.EDU.")
	tour("authq", "complete", "zz", "ISI.EDU", "--hints", "sbelt").expect(t, 1, "", "no name under ISI.EDU.")
	contains(t, tour("authq", "complete", "V", "ISI.EDU", "--hints", "sbelt", "--trace", "--json").stdout, `"question": "complete V. IN A under ISI.EDU."`, `"data": "10.2.0.27"`)
	contains(t, testkit.ReadFile(t, testkit.Root()+"/docs/resolver.md"), strings.SplitN(testkit.ReadFile(t, testkit.Root()+"/examples/rfc1034/sbelt"), "\n", 2)[1])
}

func TestAPluginThatTheBuildLacksSaysWhereItIs(t *testing.T) {
	t.Parallel()
	if os.Getenv("AUTHORITY_COREDNS") != "" {
		t.Skip("that server may have all plugins")
	}
	const corefile, want = "example:{PORT} {\nkubernetes\n}", "this build has no plugin kubernetes; the archive, the package and the image of `make dist`"
	contains(t, failToStart(t, corefile, nil), "Corefile:2", want)
	checked := runIn(t, prepare(t, corefile, nil).dir, corednsPath, "-check")
	if contains(t, checked.stdout+checked.stderr, want); checked.code != 1 {
		t.Errorf("the check exits with %d", checked.code)
	}
	if plugins := mustRun(t, ".", corednsPath, "-plugins"); strings.Contains(plugins, "kubernetes") || !strings.Contains(plugins, "authority") {
		t.Errorf("the plugins are\n%s", plugins)
	}
}
