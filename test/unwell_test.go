package test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const (
	mockRoot  = "198.18.255.1"
	mockHints = "$TTL 3600\n. NS a.root.\na.root. A " + mockRoot + "\n"
)

// resolvingPeers neither validate nor minimise names, and know no root but the mock.
var resolvingPeers = map[string]peer{
	"BIND": {command: peers["bind"].command, config: `options {
  directory "{DIR}"; pid-file none; session-keyfile none;
  listen-on port {PORT} { 127.0.0.1; }; listen-on-v6 { none; };
  recursion yes; dnssec-validation no; qname-minimization off; notify no; empty-zones-enable no; querylog no;
};
controls { };
zone "." { type hint; file "hints"; };`},
	"unbound": {command: []string{"unbound", "-d", "-c", "peer.conf"}, config: `server:
  interface: 127.0.0.1@{PORT}
  directory: "{DIR}"
  root-hints: hints
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  module-config: iterator
  qname-minimisation: no
`},
}

// mockCall is one query to a mock server.
type mockCall struct {
	world *mockWorld
	w     dns.ResponseWriter
	query *dns.Msg
	name  string
	qtype uint16
	tcp   bool
	// nth counts the times that this server has had this question.
	nth    int
	edit   func(*dns.Msg)
	garble func([]byte) []byte
}

var serverNumber = regexp.MustCompile(`#\d+`)

func (c *mockCall) send(text string) {
	if text == "" {
		return
	}
	text = serverNumber.ReplaceAllStringFunc(text, func(mark string) string { return c.world.prefix + mark[1:] })
	m := testkit.Reply(c.query, strings.ReplaceAll(text, "~", c.world.top))
	if c.edit != nil {
		c.edit(m)
	}
	packet, err := m.Pack()
	if err != nil {
		panic(err)
	}
	if c.garble != nil {
		packet = c.garble(packet)
	}
	_, _ = c.w.Write(packet) // the resolver may have given up
}

// mockWorld is a top-level domain for one cold start of one resolver. Its own server has the number 0.
type mockWorld struct {
	top, prefix string
	mu          sync.Mutex
	asked       map[string]int
	// packets counts by the server's number.
	packets map[int]int
}

func newMockWorld(t *testing.T, number int, a ailment) *mockWorld {
	world := &mockWorld{top: fmt.Sprintf("w%d.", number), prefix: worldPrefix(number), asked: map[string]int{}, packets: map[int]int{}}
	world.serve(t, 0, func(c *mockCall) string {
		const soa = " aa | ns ~ SOA a. b. 1 2 3 4 60"
		labels := dns.SplitDomainName(c.name)
		if len(labels) < 2 || labels[len(labels)-2] == "ns" {
			return map[bool]string{true: "NOERROR aa | an $ A #0", false: "NOERROR" + soa}[c.qtype == dns.TypeA]
		}
		return cmp.Or(a.parent[labels[len(labels)-2]], "NXDOMAIN"+soa)
	})
	for i, b := range a.servers {
		if b != nil {
			world.serve(t, i+1, b)
		}
	}
	return world
}

// worldPrefix is in 100.64.0.0/10, which the namespace has made its own.
func worldPrefix(number int) string { return fmt.Sprintf("100.%d.%d.", 64+number/256, number%256) }

func (world *mockWorld) serve(t *testing.T, number int, b behaviour) {
	address := world.prefix + strconv.Itoa(number) + ":53"
	udp, udpErr := net.ListenPacket("udp", address)
	tcp, tcpErr := net.Listen("tcp", address)
	check(t, errors.Join(udpErr, tcpErr))
	t.Cleanup(func() { udp.Close(); tcp.Close() })
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		q := query.Question[0]
		c := &mockCall{world: world, w: w, query: query, name: strings.ToLower(q.Name), qtype: q.Qtype, tcp: w.LocalAddr().Network() == "tcp"}
		key := fmt.Sprint(number, c.name, c.qtype)
		world.mu.Lock()
		world.asked[key]++
		world.packets[number]++
		c.nth = world.asked[key]
		world.mu.Unlock()
		c.send(b(c))
	})
	for _, server := range []*dns.Server{{PacketConn: udp, Handler: handler}, {Listener: tcp, Handler: handler}} {
		go func() { _ = server.ActivateAndServe() }() // it ends with its socket
	}
}

func (world *mockWorld) packetsTo(number int) int {
	world.mu.Lock()
	defer world.mu.Unlock()
	return world.packets[number]
}

func serveMockRoot(t *testing.T) {
	root := &mockWorld{prefix: strings.TrimSuffix(mockRoot, "1"), asked: map[string]int{}, packets: map[int]int{}}
	root.serve(t, 1, func(c *mockCall) string {
		top := c.name[strings.LastIndexByte(strings.TrimSuffix(c.name, "."), '.')+1:]
		number, err := strconv.Atoi(strings.Trim(top, "w."))
		switch {
		case err == nil:
			return fmt.Sprintf("ns %s NS ns.%[1]s | ad ns.%[1]s A %s0", top, worldPrefix(number))
		case c.name == "." && c.qtype == dns.TypeNS:
			return "NOERROR aa | an . NS a.root. | ad a.root. A #1"
		case c.name == "a.root." && c.qtype == dns.TypeA:
			return "NOERROR aa | an $ A #1"
		}
		return "NOERROR aa | ns . SOA a. b. 1 2 3 4 60"
	})
}

// resolve gives the code and the last address of the answer.
func (world *mockWorld) resolve(c client, question string) string {
	name, qtype, _ := strings.Cut(question, " ")
	c.timeout = 12 * time.Second
	packet, err := c.tryRaw(pack(c.tb, query(name+"."+world.top+" "+qtype+" +rd +edns")))
	if err != nil {
		return "silence"
	}
	m := unpack(c.tb, packet)
	outcome := dns.RcodeToString[m.Rcode]
	for _, rr := range m.Answer {
		if a, ok := rr.(*dns.A); ok {
			outcome = dns.RcodeToString[m.Rcode] + " " + a.A.String()
		}
	}
	return outcome
}

func TestUnwellServersBesideBINDAndUnbound(t *testing.T) {
	t.Parallel()
	tool(t, "named")
	tool(t, "unbound")
	if !isolate(t, mockRoot, "100.127.0.1/10") {
		return
	}
	serveMockRoot(t)
	hints := files{"hints": mockHints}
	ours := start(t, ".:{PORT} {\nauthority {\nhints hints\nrecursion 127.0.0.1\n}\n}", hints).client
	resolvers := map[string]client{"authority": ours}
	for name, p := range resolvingPeers {
		port := testkit.Port(t)
		p.launch(t, "", port, 0, hints)
		resolvers[name] = clientOf(t, port)
		resolvers[name].await("a.root A +rd", mockRoot)
	}

	table, worlds := ailments(), 0
	outcomes := map[string]map[string][]string{}
	var trials sync.WaitGroup
	slots := make(chan struct{}, 150)
	for name, a := range table {
		outcomes[name] = map[string][]string{}
		for who, c := range resolvers {
			starts := 1
			if a.chancy {
				starts = map[bool]int{true: 8, false: 2}[who == "authority"]
			}
			results := make([]string, starts)
			outcomes[name][who] = results
			for i := range starts {
				worlds++
				world := newMockWorld(t, worlds, a)
				slots <- struct{}{}
				trials.Go(func() {
					for _, question := range append(slices.Clone(a.before), "www.z A") {
						results[i] = world.resolve(c, question)
					}
					<-slots
				})
			}
		}
	}
	trials.Wait()

	for _, name := range slices.Sorted(maps.Keys(table)) {
		of := func(who string) string {
			return strings.Join(slices.Compact(slices.Sorted(slices.Values(outcomes[name][who]))), " or ")
		}
		line := fmt.Sprintf("%s: authority %s; BIND %s; unbound %s", name, of("authority"), of("BIND"), of("unbound"))
		switch want := table[name].want; {
		case of("authority") != want:
			t.Errorf("%s; want %s", line, want)
		case of("BIND") == of("unbound") && want != found && want != of("BIND") && strings.HasPrefix(of("BIND"), "N"): // NOERROR or NXDOMAIN
			t.Errorf("%s; both peers resolve", line)
		default:
			t.Log(line)
		}
	}

	failing := newMockWorld(t, worlds+1, table["the only server fails"])
	for range 100 {
		failing.resolve(ours, "www.z A")
	}
	if parent, child := failing.packetsTo(0), failing.packetsTo(1); parent > 4 || child > 6 {
		t.Errorf("100 queries for a failing zone sent %d packets to its parent and %d to it", parent, child)
	}
}
