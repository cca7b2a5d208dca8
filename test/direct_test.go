package test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
)

// sameReply compares all but the id: flags, order, case and the OPT record.
func sameReply(t *testing.T, got, want *dns.Msg) {
	t.Helper()
	got.Id = want.Id
	if testkit.Timeless(got) != testkit.Timeless(want) {
		t.Errorf("got\n%v\nwant\n%v", got, want)
	}
}

func TestDirectEqualsTheChainOnFerret(t *testing.T) {
	t.Parallel()
	eachFerretCase(t, "direct", func(c ferretCase, at client) {
		question := c.Qname + " " + c.Qtype
		c.verify(t, at.ask(question))
		c.verify(t, at.tcp().ask(question))
		sameReply(t, at.ask(question+" +edns"), at.ask(question+" +nsid")) // that option takes the chain, where nothing answers it
	})
}

// randomPacket is a query with random flags and EDNS, and at times with a byte changed, added or cut.
func randomPacket(t *testing.T, rng *rand.Rand) []byte {
	m := query(testkit.RandomName(rng, testkit.Pick(rng, "top.", "top.", "TOP.", "big."), 4) + " " + testkit.RandomType(rng))
	m.Id, m.RecursionDesired, m.CheckingDisabled, m.AuthenticatedData = 1, rng.IntN(2) == 0, rng.IntN(2) == 0, rng.IntN(2) == 0
	if rng.IntN(2) == 0 {
		opt := m.SetEdns0(uint16(rng.IntN(3000)), rng.IntN(2) == 0).IsEdns0()
		cookie := []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: strings.Repeat("01", testkit.Pick(rng, 8, 8, 24, 40, 0, 9))}}
		opt.Option = testkit.Pick(rng, nil, nil, cookie, cookie, []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 65001}}, append(cookie, &dns.EDNS0_NSID{Code: dns.EDNS0NSID}))
	}
	packet := pack(t, m)
	switch rng.IntN(8) {
	case 0:
		packet[rng.IntN(len(packet))] ^= 1 << rng.IntN(8)
		packet[2] &^= 0x80 // a response gets no reply
	case 1:
		packet = append(packet, 0)[:wire.HeaderLen+rng.IntN(len(packet)+2-wire.HeaderLen)]
	}
	return packet
}

// zoneOfLargeReplies has answers, referrals and additional addresses that do not all fit in a datagram.
var zoneOfLargeReplies = head + "* CNAME a\n" + lines(40, "a A 10.0.%\nb NS ns#.b\nns#.b A 10.0.%\na MX # MX#\nMX# AAAA ::#")

func TestDirectEqualsTheChainOnRandomZonesAndPackets(t *testing.T) {
	t.Parallel()
	const seeds = 40
	var corefile strings.Builder
	zones := files{"big": zoneOfLargeReplies}
	for seed := range seeds {
		zones[fmt.Sprint(seed)] = strings.Join(testkit.RandomZone(rand.New(rand.NewPCG(uint64(seed), 0)), "top.", "top."), "\n")
		for i, options := range []string{" {\ninverse\ndirect\n}\n", " {\ninverse\n}\n"} {
			fmt.Fprintf(&corefile, ".:{PORT} {\nprometheus {METRICS}\nbind %s\nauthority %d top%sauthority big big%[3]s%[4]s\n}\n", aloneAt(2*seed+i), seed, options,
				[]string{"", "bufsize 700\nnsid a server", "any\nbufsize 4096", "nsid"}[seed%4])
		}
	}
	s, cut := start(t, corefile.String(), zones), 0
	for seed := 0; seed < seeds && !t.Failed(); seed++ {
		rng := rand.New(rand.NewPCG(uint64(seed), 1))
		for range 200 {
			packet, c := randomPacket(t, rng), testkit.Pick(rng, s.client, s.client, s.client, s.tcp())
			chain := unpack(t, c.at(aloneAt(2*seed+1)).raw(packet))
			if sameReply(t, unpack(t, c.at(aloneAt(2*seed)).raw(packet)), chain); chain.Truncated {
				cut++
			}
		}
	}
	if direct := s.metric("coredns_authority_direct_queries_total"); direct < seeds*100 || cut < 50 {
		t.Errorf("only %v packets took the direct way, and %d replies were cut", direct, cut)
	}
}

func TestDirectLeavesTheRestToTheChain(t *testing.T) {
	t.Parallel()
	s := start(t, `.:{PORT} {
		prometheus {METRICS}
		errors
		multisocket 3
		`+strings.Replace(tsigBlock, "}", "require AXFR IXFR\n}", 1)+`
		authority db example {
			direct
			inverse
			fallthrough next.example
		}
		authority db slow
		whoami
	}
	logged.example:{PORT} {
		log
		acl {
			allow
		}
		authority db
	}`, files{"db": head + "a A 192.0.2.1\n"})
	clients := []client{s.client, s.at("127.0.0.2"), s.at("::1")}
	for range 2 {
		for _, c := range clients {
			for range 10 { // from new ports, and so to each socket
				c.expect("a.example A", "NOERROR aa | an a.example. 300 A 192.0.2.1")
			}
			expectNames(t, c.inverse("A 192.0.2.1"), "a.example.")
			contains(t, c.says("x.next.example A"), "_udp.x.next.example.")
			contains(t, c.says("a.slow A")+c.says("a.logged.example A"), "a.slow. 300 A", "a.logged.example. 300 A")
			contains(t, c.tcp().says("a.example A"), "192.0.2.1")
			signer := &dns.Client{TsigSecret: map[string]string{"key.": secret}, Timeout: 20 * time.Second}
			reply, _, err := signer.Exchange(query("a.example A").SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), c.address)
			if check(t, err); reply.IsTsig() == nil {
				t.Error("a signed query got an unsigned reply")
			}
		}
		s.reloadCorefile()
	}
	s.awaitLog("A IN a.logged.example.", 6)
	s.expectMetric(66, "coredns_authority_direct_queries_total")
	s.expectMetric(60+4*6, "coredns_authority_queries_total", `"standard"`)
}

func TestDirectAnswersABurstInFull(t *testing.T) {
	t.Parallel()
	s := serve(t, "direct\ninverse", head+lines(150, "h# A 10.0.%"))
	conn, err := s.dial()
	check(t, err)
	defer conn.Close()
	// Stopped, the server finds more than one batch waiting, with queries for the chain among them.
	check(t, s.cmd.Process.Signal(syscall.SIGSTOP))
	for id := range 150 {
		m := query(fmt.Sprintf("h%d.example A", id))
		if id%7 == 0 {
			m = inverseQuery(t, fmt.Sprint("A 10.0.0.", id))
		}
		m.Id = uint16(id)
		check(t, conn.WriteMsg(m))
	}
	check(t, s.cmd.Process.Signal(syscall.SIGCONT))
	seen := map[uint16]bool{}
	for len(seen) < 150 {
		m, err := conn.ReadMsg()
		check(t, err)
		contains(t, testkit.Summary(m), fmt.Sprintf("an h%d.example. 300 A 10.0.0.%[1]d", m.Id))
		seen[m.Id] = true
	}
}

func TestDirectNeverStepsAroundAPolicy(t *testing.T) {
	t.Parallel()
	const direct, view = "authority db {\ndirect\n}\n", "view v {\nexpr true\n}\n"
	for name, lines := range map[string]string{
		"view": view, "rewrite": "rewrite name a b\n", "log": "log\n", "dnstap": "dnstap /dev/null\n",
		"hosts": "hosts /dev/null\n", "proxyproto": "proxyproto\n",
		"tsig": strings.Replace(tsigBlock, "}", "require all\n}", 1),
	} {
		contains(t, failToStart(t, "example:{PORT} {\n"+direct+lines+"}", files{"db": head}),
			`Corefile:2: direct would answer queries without the plugin "`+name+`" (Corefile:5), which needs them to take the chain`)
	}
	contains(t, failToStart(t, "example:{PORT} {\n"+view+"whoami\n}\nexample:{PORT} {\n"+direct+"}", files{"db": head}), `"view"`)
}
