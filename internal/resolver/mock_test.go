package resolver

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

const (
	rootAddr = "192.0.2.1"
	testSOA  = "ns test. 600 SOA a. b. 1 2 3 4 60"
	// toTest is the root's referral to the server that most tests write.
	toTest = "ns test. NS ns.test. | ad ns.test. A 192.0.2.2"
)

// world is a resolver among mock servers. Their addresses are only names for
// loopback ports, and a packet for any other address fails the test unsent.
type world struct {
	*Resolver
	t       *testing.T
	ports   map[netip.Addr]string
	closed  map[netip.Addr]bool
	skipped atomic.Int64 // seconds by which the clock is ahead
	mu      sync.Mutex
	asked   []string
}

// mock gives the reply to a query as testkit.Reply reads it, or nothing for silence.
type mock func(w dns.ResponseWriter, query *dns.Msg) string

func always(reply string) mock { return func(dns.ResponseWriter, *dns.Msg) string { return reply } }

// byName replies by the question's name. In a reply, $ stands for that name.
func byName(replies map[string]string) mock {
	return func(_ dns.ResponseWriter, query *dns.Msg) string {
		return cmp.Or(replies[query.Question[0].Name], replies["*"])
	}
}

func newWorld(t *testing.T, mocks map[string]mock) *world {
	w := &world{t: t, ports: map[netip.Addr]string{}, closed: map[netip.Addr]bool{}}
	if mocks[rootAddr] == nil {
		mocks[rootAddr] = always(toTest)
	}
	for addr, m := range mocks {
		w.serve(addr, m)
	}
	hints := masterfile.Read(strings.NewReader("$TTL 9\n. NS root.\nroot. A "+rootAddr+"\n. CH NS root."), "hints", dnsname.Root, masterfile.Options{Hints: true})
	testkit.Check(t, hints.Err())
	w.Resolver = New(Config{Budget: DefaultBudget, Hints: func() []*zone.Zone { return hints.Zones }, Endpoint: w.endpoint})
	// A busy machine must not look like a silent server.
	w.Budget.FirstWait, w.Budget.ShortestWait = longestWait, longestWait
	w.networks.list = func() ([]net.Addr, error) {
		return []net.Addr{&net.IPNet{IP: net.IP{26, 1, 0, 1}, Mask: net.CIDRMask(16, 32)}}, nil
	}
	start := time.Now()
	w.now = func() time.Time { return start.Add(time.Duration(w.skipped.Load()) * time.Second) }
	return w
}

func (w *world) endpoint(addr netip.Addr) string {
	if w.closed[addr] {
		w.note(addr.String())
	}
	if w.ports[addr] == "" {
		w.t.Errorf("the resolver would have sent a packet to %s", addr)
		return "127.0.0.1:0"
	}
	return w.ports[addr]
}

func (w *world) note(addr string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.asked = append(w.asked, addr)
}

// sent returns the addresses that were asked since the last call.
func (w *world) sent() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	asked := w.asked
	w.asked = nil
	return asked
}

func (w *world) serve(addr string, m mock) {
	port := fmt.Sprint("127.0.0.1:", testkit.Port(w.t))
	w.ports[netip.MustParseAddr(addr)] = port
	if m == nil { // nothing listens
		w.closed[netip.MustParseAddr(addr)] = true
		return
	}
	udp, udpErr := net.ListenPacket("udp", port)
	tcp, tcpErr := net.Listen("tcp", port)
	testkit.Check(w.t, errors.Join(udpErr, tcpErr))
	w.t.Cleanup(func() { udp.Close(); tcp.Close() })
	handler := dns.HandlerFunc(func(out dns.ResponseWriter, query *dns.Msg) {
		w.note(addr)
		if text := m(out, query); text != "" {
			_ = out.WriteMsg(testkit.Reply(query, text)) // the resolver may have given up
		}
	})
	for _, server := range []*dns.Server{{PacketConn: udp, Handler: handler}, {Listener: tcp, Handler: handler}} {
		go func() { _ = server.ActivateAndServe() }() // it ends with its socket
	}
}

func questionOf(text string) wire.Question {
	q := testkit.Query(text).Question[0]
	return wire.Question{Name: dnsname.MustParse(q.Name), Type: q.Qtype, Class: q.Qclass}
}

func (w *world) expect(question, want string) {
	w.t.Helper()
	var result Result
	testkit.Check(w.t, w.Resolve(w.t.Context(), questionOf(question), &result))
	w.AddAddresses(&result)
	testkit.Expect(w.t, result.Message(), want)
}

func (w *world) expectSent(want ...string) {
	w.t.Helper()
	if got := w.sent(); !slices.Equal(got, want) {
		w.t.Errorf("asked %q, want %q", got, want)
	}
}

// expectFailure also checks the packets spent, and that nothing of it can be had from the cache.
func (w *world) expectFailure(question, cause string, mostPackets int) {
	w.t.Helper()
	err := w.Resolve(w.t.Context(), questionOf(question), new(Result))
	if failure, ok := errors.AsType[*Failure](err); !ok || !strings.Contains(failure.Text, cause) {
		w.t.Errorf("got %v, want a failure with %q", err, cause)
	}
	if sent := len(w.sent()); sent > mostPackets {
		w.t.Errorf("%d packets were sent, want at most %d", sent, mostPackets)
	}
	w.expectUncached(question)
	if len(w.flights) != 0 || w.waiters != 0 {
		w.t.Errorf("%d flights and %d waiters are left", len(w.flights), w.waiters)
	}
}

func (w *world) expectUncached(questions ...string) {
	w.t.Helper()
	for _, question := range questions {
		var result Result
		if w.Cached(questionOf(question), &result) {
			w.t.Errorf("the cache has for %s: %s", question, testkit.Summary(result.Message()))
		}
	}
}
