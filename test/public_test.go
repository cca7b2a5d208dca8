package test

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
)

// bothWays runs a test by the chain and by direct.
func bothWays(t *testing.T, test func(t *testing.T, direct string)) {
	t.Parallel()
	for _, direct := range []string{"", "direct"} {
		t.Run(cmp.Or(direct, "chain"), func(t *testing.T) {
			t.Parallel()
			test(t, direct)
		})
	}
}

func blockWith(plugins, options string) string {
	return "example:{PORT} {\nprometheus {METRICS}\n" + tsigBlock + plugins + "\nauthority db {\n" + options + "\n}\n}"
}

func TestUDPRepliesStopAtOurOwnSize(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		zone := head + lines(70, "fits A 10.0.%") + lines(200, "large A 10.0.%") + lines(3000, "huge A 10.0.%\nh# A 10.9.9.9")
		for plugins, own := range map[string]int{"": 1232, "bufsize": 1232, "bufsize 4096\nnsid x": 4096, "bufsize 600\nany": 600, map[string]string{"": "cache", "direct": "nsid"}[direct]: 1232} {
			s := start(t, blockWith(plugins, "inverse\n"+direct), files{"db": zone})
			for size, m := range map[int]*dns.Msg{
				1200: query("fits.example A +cookie"), 3300: query("large.example A +edns"), 3301: query("large.example A +cookie +nsid"),
				48000: query("huge.example A +edns"), 30000: inverseQuery(t, "A 10.9.9.9").SetEdns0(0, false),
			} {
				m.IsEdns0().SetUDPSize(65535)
				s.tcp().exchange(m) // for a cache to keep
				packet := s.raw(pack(t, m))
				if reply := unpack(t, packet); len(packet) > own || reply.Truncated != (size > own) || int(reply.IsEdns0().UDPSize()) != own {
					t.Errorf("with %q, %v gives %d bytes:\n%.400v", plugins, m.Question, len(packet), reply)
				}
			}
		}
	})
}

// The flags and what is to be seen are those of RFC 8906 section 8.
func TestTheTestsOfRFC8906(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		s := prepare(t, blockWith("", "storage data\nsign keys\n"+direct), files{"db": head})
		s.keygen("-a", "RSASHA256", "-b", "2048", "-f", "KSK")
		s.run()
		const (
			answered = "status: NOERROR|flags: qr aa;|ANSWER: 1,"
			plain    = "|!OPT PSEUDO"
			edns     = "|version: 0, flags:; udp: 1232"
			badVers  = "status: BADVERS|flags: qr;|ANSWER: 0,"
		)
		for flags, want := range map[string]string{
			"+noedns soa":                                 answered + plain,
			"+noedns type1000":                            "status: NOERROR|flags: qr aa;|ANSWER: 0," + plain,
			"+noedns +cd soa":                             "status: NOERROR|flags: qr aa cd;|ANSWER: 1," + plain,
			"+noedns +ad soa":                             answered + plain,
			"+noedns +zflag soa":                          answered + plain + "|!MBZ",
			"+noedns +rec soa":                            "status: NOERROR|flags: qr aa rd;|ANSWER: 1," + plain,
			"+noedns +opcode=15 +header-only":             "opcode: RESERVED15, status: NOTIMP|flags: qr;|QUERY: 0, ANSWER: 0, AUTHORITY: 0, ADDITIONAL: 0",
			"+noedns +tcp soa":                            answered + plain,
			"soa":                                         answered + edns,
			"+edns=1 soa":                                 badVers + edns,
			"+ednsopt=100 soa":                            answered + edns + "|!OPT=100",
			"+ednsflags=0x40 soa":                         answered + edns,
			"+edns=1 +ednsflags=0x40 soa":                 badVers + edns,
			"+edns=1 +ednsopt=100 soa":                    badVers + edns + "|!OPT=100",
			"+dnssec +bufsize=512 +ignore dnskey":         "status: NOERROR|flags: qr aa tc;|version: 0, flags: do;",
			"+dnssec soa":                                 "status: NOERROR|flags: qr aa;|ANSWER: 2,|version: 0, flags: do;",
			"+edns=1 +dnssec soa":                         badVers + "|version: 0, flags: do;",
			"+cookie +nsid +expire +subnet=0.0.0.0/0 soa": answered + edns + "|(good)|EXPIRE: 86400",

			// And their like.
			"+ednsflags=0x4140 +ednsopt=100 -q elsewhere":        "status: REFUSED" + edns + "|!OPT=100",
			"+ednsflags=0x4140 +dnssec -c CH":                    "status: REFUSED|version: 0, flags: do; udp: 1232",
			"+opcode=15 +header-only":                            "status: NOTIMP" + edns,
			"+opcode=15 +ednsflags=0x4000":                       "status: NOTIMP" + edns,
			"+opcode=5 +ednsflags=0x4000 soa":                    "status: NOTIMP" + edns,
			"+ednsopt=100:" + strings.Repeat("00", 600) + " soa": answered + edns,
			"+ednsopt=10:0011 soa":                               "status: FORMERR" + edns,
			"+cookie +header-only":                               "status: NOERROR|(good)",
			"+header-only":                                       "status: FORMERR" + edns,
		} {
			words := strings.Fields("+norec +noad +nocookie +noednsneg " + flags)
			if !strings.Contains(flags, "-q ") {
				words = append(words, "-q", "example")
			}
			out := s.dig(words...)
			for part := range strings.SplitSeq(want, "|") {
				if text, unwanted := strings.CutPrefix(part, "!"); strings.Contains(out, text) == unwanted {
					t.Errorf("dig %.60s fails %q:\n%s", flags, part, out)
				}
			}
		}
	})
}

// cookieFor sends a cookie, and returns the reply's with its code.
func (c client) cookieFor(given string) (cookie string, rcode int) {
	m := query("example SOA +cookie")
	m.IsEdns0().Option[0].(*dns.EDNS0_COOKIE).Cookie = given
	reply := new(dns.Msg)
	check(c.tb, reply.Unpack(c.raw(pack(c.tb, m))))
	for _, option := range reply.IsEdns0().Option {
		if found, ok := option.(*dns.EDNS0_COOKIE); ok {
			cookie += found.Cookie
		}
	}
	return cookie, reply.Rcode
}

func TestKnotAndBINDTakeOurCookiesAndWeTheirs(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		const shared, mine = "000102030405060708090a0b0c0d0e0f", "0123456789abcdef"
		knot, bind := peers["knot"], peers["bind"]
		knot.config = strings.Replace(knot.config, "template:\n", "mod-cookies:\n  - id: shared\n    secret: 0x"+shared+"\ntemplate:\n  - id: default\n    global-module: mod-cookies/shared\n", 1)
		bind.config = strings.Replace(bind.config, "/* OPTIONS */", `require-server-cookie yes; cookie-algorithm siphash24; cookie-secret "`+shared+`";`, 1)
		_, atKnot, _ := knot.start(t, "", testkit.Port(t), 1, files{"db": head})
		_, atBIND, _ := bind.start(t, "type primary;", testkit.Port(t), 1, files{"db": head})
		s := start(t, blockWith("", "cookie_secret secret\n"+direct), files{"db": head, "secret": shared + "\n"})
		stranger := serve(t, direct, head)
		own, _ := stranger.cookieFor(mine)
		for _, peer := range []client{atKnot, atBIND} {
			ours, _ := s.cookieFor(mine)
			theirs, _ := peer.cookieFor(mine)
			_, taken := peer.cookieFor(ours)
			if _, refused := peer.cookieFor(own); taken != dns.RcodeSuccess || refused != dns.RcodeBadCookie {
				t.Errorf("%s answers %d to our cookie, and %d to another", peer.address, taken, refused)
			}
			// A valid cookie comes back as it is, and any other with the time of now.
			time.Sleep(1100 * time.Millisecond)
			if back, _ := s.cookieFor(theirs); back != theirs || len(back) != 48 {
				t.Errorf("%s became %s", theirs, back)
			}
		}
		stranger.reloadCorefile()
		if back, _ := stranger.cookieFor(own); back != own {
			t.Error("the random secret did not outlast a reload")
		}
		if back, _ := stranger.from("127.0.0.2").cookieFor(own); back == own {
			t.Error("a cookie holds for another address")
		}
	})
}

// burst sends 60 packets in turn, and waits a little for each reply.
func (c client) burst(packet func(i int) []byte) (whole, slipped int) {
	const count = 60
	conn, err := c.dial()
	check(c.tb, err)
	defer conn.Close()
	for i := range count {
		_, err := conn.Write(packet(i))
		check(c.tb, err)
	}
	for whole+slipped < count {
		reply, err := conn.ReadMsgHeader(nil)
		if err != nil {
			break
		}
		if m := unpack(c.tb, reply); m.Truncated && len(m.Answer)+len(m.Ns) == 0 {
			slipped++
		} else {
			whole++
		}
		check(c.tb, conn.SetReadDeadline(time.Now().Add(time.Second)))
	}
	return whole, slipped
}

func TestLikeRepliesAreLimited(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		zone := head + "*.wild A 192.0.2.1\nalias CNAME h1\nold DNAME wild\ncut NS ns.other.\n" + lines(60, "h# A 10.0.%")
		plugins := map[string]string{"": "cache\nrewrite name suffix .outer.example. .wild.example."}[direct]
		s := start(t, blockWith(plugins, "rate_limit 4\ninverse\ncompletion\n"+direct), files{"db": zone})
		ask := func(pattern string) func(int) []byte {
			return func(i int) []byte { return pack(t, query(strings.ReplaceAll(pattern, "#", strconv.Itoa(i)))) }
		}
		valid, _ := s.from("127.0.99.1").cookieFor("0123456789abcdef")
		withCookie := func(int) []byte {
			m := query("example SOA +cookie")
			m.IsEdns0().Option[0].(*dns.EDNS0_COOKIE).Cookie = valid
			return pack(t, m)
		}
		signed := func(key string) func(int) []byte {
			return func(int) []byte { packet, _ := signedWith(key, query("example SOA")); return packet }
		}
		var bursts sync.WaitGroup
		var slipped, dropped atomic.Int32
		for i, packet := range []func(int) []byte{
			ask("h1.example A"), ask("h1.example A +cookie"), ask("x#.example A"), ask("h#.example TYPE100#"), ask("x#.wild.example A"), ask("x#.wild.example A ANY"),
			ask("x#.outer.example A"), ask("alias.example TYPE100#"), ask("x#.old.example A"), ask("x#.cut.example A"), ask("x#.example A CH"), withCookie, signed("unknown."), signed("key."),
			func(i int) []byte { return pack(t, inverseQuery(t, fmt.Sprint("A 10.0.0.", i))) },
			func(i int) []byte { return pack(t, completionQuery(fmt.Sprint("h", i, " example A"))) },
		} {
			c := s.from(fmt.Sprintf("127.0.%d.1", i+1))
			// The server has read the earlier bursts once it answers, so its socket does not overflow.
			time.Sleep(50 * time.Millisecond)
			s.from(fmt.Sprintf("127.1.%d.1", i)).ask("example SOA")
			bursts.Go(func() {
				// The burst may fall into several seconds, each with its four.
				whole, cut := c.burst(packet)
				if lost := 60 - whole - cut; whole < 4 || whole > 16 || cut < lost-4 || cut > lost {
					t.Errorf("burst %d gives %d whole replies and %d empty ones", i, whole, cut)
				}
				slipped.Add(int32(cut))
				dropped.Add(int32(60 - whole - cut))
			})
		}
		bursts.Wait()
		exempt := s.from("127.0.99.1")
		for what, count := range map[string]func() (int, int){
			"TCP":          func() (int, int) { return exempt.tcp().burst(ask("h1.example A")) },
			"cookie":       func() (int, int) { return exempt.burst(withCookie) },
			"unlike names": func() (int, int) { return exempt.burst(ask("h#.example A")) },
		} {
			if whole, _ := count(); whole != 60 {
				t.Errorf("with %s, %d replies came", what, whole)
			}
		}
		s.expectMetric(float64(slipped.Load()), "coredns_authority_rate_limited_total", `"truncated"`)
		s.expectMetric(float64(dropped.Load()), "coredns_authority_rate_limited_total", `"dropped"`)
	})
}

func TestMistakesInGuardsStopTheStart(t *testing.T) {
	t.Parallel()
	for options, want := range map[string]string{
		"rate_limit": "want PER_SECOND", "rate_limit 0": "want PER_SECOND", "rate_limit 5 11": "SLIP from 0 to 10",
		"rate_limit 5\n}\nauthority db sub.example {\nrate_limit 5": "hold for the whole server block",
		"cookie_secret none": "no such file", "cookie_secret db": "32 hex digits",
	} {
		contains(t, failToStart(t, blockWith("", options), files{"db": head}), "Corefile:", want)
	}
}

func TestPipelinedQueriesAreAnsweredInOrder(t *testing.T) {
	t.Parallel()
	const count = 3000
	s, rng := start(t, blockWith("", "direct\ninverse"), files{"db": head + lines(count, "h# A 10.0.%") + lines(3000, "huge A 10.1.%")}), rand.New(rand.NewPCG(17, 17))
	var stream []byte
	for id := range count {
		m := query(fmt.Sprintf("h%d.example A +edns", id))
		switch rng.IntN(100) {
		case 0:
			m = inverseQuery(t, fmt.Sprintf("A 10.0.%d.%d", id/256, id%256))
		case 1:
			m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_PADDING{Padding: make([]byte, rng.IntN(20_000))}}
		case 2:
			m = query("huge.example A")
		case 3:
			stream = append(stream, 0, 0) // a message of no bytes gets no reply
		}
		m.Id = uint16(id)
		stream = record.AppendPacked(stream, pack(t, m))
	}
	conn, err := s.tcp().dial()
	check(t, err)
	defer conn.Close()
	go func() {
		for len(stream) > 0 {
			n, _ := conn.Conn.Write(stream[:min(len(stream), testkit.Pick(rng, 1, 7, 500, 30_000))]) // a failure shows in the replies
			stream = stream[max(n, 1):]
		}
	}()
	for id := range count {
		m, err := conn.ReadMsg()
		if check(t, err); int(m.Id) != id || len(m.Answer) != 3000 && m.Answer[0].Header().Name != fmt.Sprintf("h%d.example.", id) {
			t.Fatalf("reply %d is\n%v", id, m)
		}
	}
	if direct := s.metric("coredns_authority_direct_queries_total"); direct < 0.9*count {
		t.Errorf("%v were answered directly", direct)
	}
}

func TestDirectKeepsTheLimitsOfTCP(t *testing.T) {
	t.Parallel()
	zone := files{"db": head + lines(3000, "huge A 10.1.%")}
	s := start(t, blockWith("timeouts {\nread 1s\nidle 2s\nwrite 1s\n}", "direct"), zone)
	counted := start(t, blockWith("timeouts {\nmaxtcpqueries 5\n}", "direct"), zone)
	repliesUntilClosed := func(at *server, queries []string, pause time.Duration) (replies int) {
		conn, err := at.tcp().dial()
		check(t, err)
		defer conn.Close()
		var stream []byte
		for _, question := range queries {
			stream = record.AppendPacked(stream, pack(t, query(question)))
		}
		_, err = conn.Conn.Write(append(stream, 0)) // and the start of another
		check(t, err)
		for time.Sleep(pause); err == nil; replies++ {
			_, err = conn.ReadMsgHeader(nil)
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the connection stays open after %d queries", len(queries))
		}
		return replies - 1
	}
	mixed := slices.Repeat([]string{"example SOA", "example SOA +nsid"}, 5)
	if silent, idle, most := repliesUntilClosed(s, nil, 0), repliesUntilClosed(s, mixed, 0), repliesUntilClosed(counted, mixed, 0); silent != 0 || idle != 10 || most != 5 {
		t.Errorf("got %d, %d and %d replies", silent, idle, most)
	}
	// A client that does not read gets what the kernel holds, and no more is made for it.
	const asked = 1500
	if got, made := repliesUntilClosed(s, slices.Repeat([]string{"huge.example A"}, asked), 4*time.Second), s.metric("coredns_authority_direct_queries_total"); got >= asked/2 || made >= asked/2 {
		t.Errorf("%v replies were made for a client that did not read, and %d came", made, got)
	}
}
