// Package testkit holds what the tests of several packages share.
package testkit

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
)

// Need skips the test for want of something outside the repository. In CI it fails instead.
func Need(t testing.TB, what string, err error) {
	t.Helper()
	if err == nil {
		return
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("CI needs %s: %v", what, err)
	}
	t.Skipf("this test needs %s: %v", what, err)
}

// Root returns the repository's directory.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Shared returns the path of a file in the directory "shared" beside the repository.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", name)
	_, err := os.Stat(path)
	Need(t, "the shared test data", err)
	return path
}

// Check fails the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Files maps paths to contents.
type Files map[string]string

// Write puts the files in dir, and returns dir.
func (f Files) Write(t testing.TB, dir string) string {
	t.Helper()
	for name, text := range f {
		path := filepath.Join(dir, name)
		Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		Check(t, os.WriteFile(path, []byte(text), 0o644))
	}
	return dir
}

// ReadFile returns a file's content.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	Check(t, err)
	return string(text)
}

const patience = 45 * time.Second

// Eventually waits for a condition, far longer than it should take.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

var portsGiven atomic.Int32

// Port returns a free port below the range of clients' ports, and never the same one twice.
func Port(t testing.TB) int {
	t.Helper()
	const first, count, perProcess = 12000, 20000, 1000
	for range count {
		port := first + (os.Getpid()*perProcess+int(portsGiven.Add(1)))%count
		if isFree(port) {
			return port
		}
	}
	t.Fatal("no port is free")
	return 0
}

// isFree lets no process start meanwhile, as that would hold the sockets open for a moment after they are closed here.
func isFree(port int) bool {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	tcp, err := net.Listen("tcp", fmt.Sprintf(":%d", port))
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", fmt.Sprintf(":%d", port))
	return err == nil && udp.Close() == nil
}

// Line gives a record as "owner ttl [class] type data", with no class for IN.
func Line(rr dns.RR) string {
	r, err := record.FromRR(rr)
	if err != nil {
		return err.Error()
	}
	return strings.ReplaceAll(strings.Replace(r.String(), "\tIN\t", "\t", 1), "\t", " ")
}

// Summary gives a reply's code and flags, then a line for each record under
// "an", "ns" or "ad". A standard reply's sections are sorted, as their order means
// nothing. The other replies keep their order, and show their questions under "qd".
func Summary(m *dns.Msg) string {
	head := dns.RcodeToString[m.Rcode]
	for i, isSet := range []bool{m.Authoritative, m.Truncated, m.RecursionAvailable, m.AuthenticatedData} {
		if isSet {
			head += []string{" aa", " tc", " ra", " ad"}[i]
		}
	}
	lines := []string{head}
	if m.Opcode != dns.OpcodeQuery {
		for _, q := range m.Question {
			lines = append(lines, fmt.Sprintf("qd %s %s %s", q.Name, record.ClassString(q.Qclass), record.TypeString(q.Qtype)))
		}
	}
	for i, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		start := len(lines)
		for _, rr := range section {
			if rtype := rr.Header().Rrtype; rtype != dns.TypeOPT && rtype != dns.TypeTSIG {
				lines = append(lines, []string{"an ", "ns ", "ad "}[i]+Line(rr))
			}
		}
		if m.Opcode == dns.OpcodeQuery {
			slices.Sort(lines[start:])
		}
	}
	return strings.Join(lines, "\n")
}

// Sorted puts the records of each section in order, as the loadbalance plugin shuffles them. It returns m.
func Sorted(m *dns.Msg) *dns.Msg {
	for _, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		slices.SortFunc(section, func(a, b dns.RR) int { return strings.Compare(a.String(), b.String()) })
	}
	return m
}

var cookieTail = regexp.MustCompile(`(COOKIE: [0-9a-f]{24})[0-9a-f]{24}`)

// Timeless gives all of a message as text, but for the part of a server cookie that goes by the clock.
func Timeless(m *dns.Msg) string { return cookieTail.ReplaceAllString(m.String(), "$1...") }

// Expect compares a reply with a summary, which may be indented and have | between its lines.
func Expect(t testing.TB, m *dns.Msg, want string) {
	t.Helper()
	var lines []string
	for line := range strings.FieldsFuncSeq(want, func(c rune) bool { return c == '\n' || c == '|' }) {
		if line = strings.Join(strings.Fields(line), " "); line != "" {
			lines = append(lines, line)
		}
	}
	got := strings.Split(Summary(m), "\n")
	if m.Opcode == dns.OpcodeQuery {
		slices.Sort(lines[1:])
		slices.Sort(got[1:])
	}
	if !slices.Equal(got, lines) {
		t.Errorf("the reply to %v is\n%s\nwant\n%s", m.Question, strings.Join(got, "\n"), strings.Join(lines, "\n"))
	}
}

// Contains checks that text has each of the parts.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// Query builds a standard query from "NAME TYPE [CLASS] [+rd] [+do] [+edns] [+cookie] [+nsid]".
func Query(text string) *dns.Msg {
	words := strings.Fields(text)
	qtype, ok := record.ParseType([]byte(words[1]))
	if !ok {
		panic("no type in " + text)
	}
	m := new(dns.Msg).SetQuestion(dns.Fqdn(words[0]), qtype)
	m.RecursionDesired = false
	for _, word := range words[2:] {
		switch word {
		case "+rd":
			m.RecursionDesired = true
		case "+do", "+edns":
			m.SetEdns0(1232, word == "+do")
		case "+cookie", "+nsid":
			if m.IsEdns0() == nil {
				m.SetEdns0(1232, false)
			}
			options := map[string]dns.EDNS0{"+cookie": &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0011223344556677"}, "+nsid": &dns.EDNS0_NSID{Code: dns.EDNS0NSID}}
			m.IsEdns0().Option = append(m.IsEdns0().Option, options[word])
		default:
			m.Question[0].Qclass = dns.StringToClass[word]
		}
	}
	return m
}

// Reply builds the reply to a query from "[RCODE] [aa] [tc] [ra] | an RR | ns RR | ad RR", where $ is the name that was asked for.
func Reply(query *dns.Msg, text string) *dns.Msg {
	m := new(dns.Msg).SetReply(query)
	m.Compress = true
	sections := map[string]*[]dns.RR{"an": &m.Answer, "ns": &m.Ns, "ad": &m.Extra}
	for part := range strings.SplitSeq(strings.ReplaceAll(text, "$", query.Question[0].Name), "|") {
		words := strings.Fields(part)
		if section := sections[words[0]]; section != nil {
			rr, err := dns.NewRR(strings.Join(words[1:], " "))
			if err != nil {
				panic(err)
			}
			*section = append(*section, rr)
			continue
		}
		m.Rcode, m.Authoritative, m.Truncated = dns.StringToRcode[words[0]], slices.Contains(words, "aa"), slices.Contains(words, "tc")
		m.RecursionAvailable = slices.Contains(words, "ra")
	}
	return m
}
