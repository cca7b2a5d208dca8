package test

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/legacy"
)

// client sends each query once, and never falls back to TCP.
type client struct {
	tb      testing.TB
	address string
	network string
	source  string
	timeout time.Duration
}

func clientOf(t testing.TB, port int) client {
	return client{tb: t, address: loopback(port), network: "udp", timeout: 20 * time.Second}
}

func (c client) tcp() client { c.network = "tcp"; return c }

// from sends from another loopback address.
func (c client) from(source string) client {
	c.source = c.local(source)
	return c
}

// local makes sure that an address is this machine's own.
func (c client) local(host string) string {
	conn, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
	testkit.Need(c.tb, "the local address "+host, err)
	conn.Close()
	return host
}

func (c client) at(host string) client {
	_, port, _ := net.SplitHostPort(c.address)
	c.address = net.JoinHostPort(c.local(host), port)
	return c
}

func (c client) dial() (*dns.Conn, error) {
	dialer := net.Dialer{Timeout: c.timeout}
	if c.source != "" && c.network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(c.source)}
	} else if c.source != "" {
		dialer.LocalAddr = &net.UDPAddr{IP: net.ParseIP(c.source)}
	}
	conn, err := dialer.Dial(c.network, c.address)
	if err != nil {
		return nil, err
	}
	return &dns.Conn{Conn: conn, UDPSize: dns.MaxMsgSize}, conn.SetDeadline(time.Now().Add(c.timeout))
}

func (c client) tryRaw(packet []byte) ([]byte, error) {
	conn, err := c.dial()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if _, err := conn.Write(packet); err != nil {
		return nil, err
	}
	return conn.ReadMsgHeader(nil)
}

func (c client) raw(packet []byte) []byte {
	c.tb.Helper()
	reply, err := c.tryRaw(packet)
	check(c.tb, err)
	return reply
}

func pack(t testing.TB, m *dns.Msg) []byte {
	t.Helper()
	packet, err := m.Pack()
	check(t, err)
	return packet
}

func unpack(t testing.TB, packet []byte) *dns.Msg {
	t.Helper()
	m, err := legacy.Unpack(packet)
	check(t, err)
	return m
}

func (c client) exchange(m *dns.Msg) *dns.Msg {
	c.tb.Helper()
	packet := c.raw(pack(c.tb, m))
	reply, limit := unpack(c.tb, packet), dns.MinMsgSize
	if opt := m.IsEdns0(); opt != nil {
		limit = max(limit, int(opt.UDPSize()))
	}
	if reply.Id != m.Id || !reply.Response || reply.Opcode != m.Opcode || c.network == "udp" && len(packet) > limit {
		c.tb.Errorf("a reply of %d bytes does not fit its query:\n%v", len(packet), reply)
	}
	return reply
}

func (c client) ask(question string) *dns.Msg {
	c.tb.Helper()
	return c.exchange(query(question))
}

func (c client) expect(question, want string) {
	c.tb.Helper()
	expect(c.tb, c.ask(question), want)
}

// says gives the summary of the reply, or the error if the server is not up.
func (c client) says(question string) string {
	c.timeout = time.Second
	reply, err := c.tryRaw(pack(c.tb, query(question)))
	if err != nil {
		return err.Error()
	}
	return testkit.Summary(unpack(c.tb, reply))
}

func (c client) await(question, part string) {
	c.tb.Helper()
	eventually(c.tb, question+" gives "+part+" at "+c.address, func() bool { return strings.Contains(c.says(question), part) })
}

// inverseQuery builds a query from "[CLASS] TYPE DATA".
func inverseQuery(t testing.TB, text string) *dns.Msg {
	t.Helper()
	word, data, _ := strings.Cut(text, " ")
	class, hasClass := dns.StringToClass[word]
	if hasClass {
		word, data, _ = strings.Cut(data, " ")
	} else {
		class = dns.ClassINET
	}
	rtype, _ := record.ParseType([]byte(word))
	rr, err := legacy.ParseData(class, rtype, data)
	check(t, err)
	return legacy.NewInverse(rr)
}

func (c client) inverse(text string) *dns.Msg {
	c.tb.Helper()
	return c.exchange(inverseQuery(c.tb, text))
}

// completionQuery builds a query from "PARTIAL TARGET TYPE [best]".
func completionQuery(text string) *dns.Msg {
	words := strings.Fields(text)
	qtype, _ := record.ParseType([]byte(words[2]))
	return legacy.NewCompletion(legacy.Completion{Partial: words[0], Target: words[1], Type: qtype, Best: len(words) > 3})
}

func (c client) complete(text string) *dns.Msg {
	c.tb.Helper()
	return c.exchange(completionQuery(text))
}

// expectNames checks the owners that an inverse or completion query found, in order.
func expectNames(t testing.TB, m *dns.Msg, want ...string) {
	t.Helper()
	if got := namesIn(m); m.Rcode != dns.RcodeSuccess || !slices.Equal(got, want) {
		t.Errorf("got %s with %q, want %q", dns.RcodeToString[m.Rcode], got, want)
	}
}

func namesIn(m *dns.Msg) (names []string) {
	if m.Opcode == dns.OpcodeIQuery {
		for _, q := range m.Question {
			names = append(names, q.Name)
		}
		return names
	}
	for _, rr := range m.Answer {
		names = append(names, rr.Header().Name)
	}
	return names
}

func expectRcode(t testing.TB, m *dns.Msg, want int) {
	t.Helper()
	if m.Rcode != want {
		t.Errorf("got\n%s\nwant %s", testkit.Summary(m), dns.RcodeToString[want])
	}
}

func (s *server) dig(args ...string) string {
	s.t.Helper()
	return mustRun(s.t, s.dir, append([]string{tool(s.t, "dig"), "-r", "@127.0.0.1", "-p", strconv.Itoa(s.port)}, args...)...)
}

func (s *server) authq(args ...string) result {
	s.t.Helper()
	return runIn(s.t, s.dir, append(append([]string{authqPath}, args...), "--server", s.address)...)
}

// lines repeats a pattern with each number below count in it.
func lines(count int, pattern string) string {
	var out strings.Builder
	for i := range count {
		out.WriteString(strings.NewReplacer("#", strconv.Itoa(i), "%", fmt.Sprintf("%d.%d", i/256%256, i%256)).Replace(pattern) + "\n")
	}
	return out.String()
}
