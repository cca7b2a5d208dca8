package resolver

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const (
	anAddress = "NOERROR aa | an $ 300 A 198.51.100.1"
	wwwResult = "NOERROR | an www.test. 300 A 198.51.100.1"
)

func TestTTLsAgeAndRunOut(t *testing.T) {
	t.Parallel()
	w := newWorld(t, map[string]mock{"192.0.2.2": byName(map[string]string{
		"www.test.": anAddress, "gone.test.": "NXDOMAIN aa | " + testSOA, "empty.test.": "NOERROR aa | " + testSOA,
		"bare.test.": "NXDOMAIN aa", "brief.test.": "NOERROR aa | an $ 0 A 198.51.100.1", "long.test.": "NOERROR aa | an $ 99999999 TXT x",
	})})
	w.expect("www.test A", wwwResult)
	w.expect("gone.test A", "NXDOMAIN | ns test. 60 SOA a. b. 1 2 3 4 60")
	w.expect("empty.test A", "NOERROR | ns test. 60 SOA a. b. 1 2 3 4 60")
	w.expectSent(rootAddr, "192.0.2.2", "192.0.2.2", "192.0.2.2")
	w.skipped.Store(50)
	w.expect("WWW.test A", "NOERROR | an www.test. 250 A 198.51.100.1")
	w.expect("gone.test MX", "NXDOMAIN | ns test. 10 SOA a. b. 1 2 3 4 60")
	w.expect("empty.test A", "NOERROR | ns test. 10 SOA a. b. 1 2 3 4 60")
	w.expectSent()
	w.expect("bare.test A", "NXDOMAIN")
	w.expect("brief.test A", "NOERROR | an brief.test. 0 A 198.51.100.1")
	w.expect("long.test TXT", `NOERROR | an long.test. 604800 TXT "x"`)
	w.expectUncached("empty.test MX", "bare.test A", "brief.test A")
	w.skipped.Store(300)
	w.expectUncached("www.test A", "gone.test A", "empty.test A")
}

func TestOnlyWhatWasAskedIsBelieved(t *testing.T) {
	t.Parallel()
	const forged = " A 203.0.113.66"
	w := newWorld(t, map[string]mock{
		rootAddr: byName(map[string]string{"www.bank.": anAddress, "*": toTest}),
		"192.0.2.2": byName(map[string]string{
			"www.test.":   anAddress + " | an www.bank." + forged + " | an other.test." + forged + " | ns bank. NS ns.test. | ad www.bank." + forged,
			"alias.test.": "NOERROR aa | an $ 300 CNAME www.bank. | an www.bank." + forged,
			"mail.test.":  "NOERROR aa | an $ 300 MX 1 www.bank. | an $ 300 MX 2 mx.test. | ad www.bank." + forged + " | ad mx.test. 300 A 198.51.100.2",
			"x.sub.test.": "ns sub.test. NS www.bank. | ad www.bank." + forged,
			"side.test.":  "ns bank. NS ns.test. | ad ns.test. A 192.0.2.2",
			"deny.test.":  "NXDOMAIN aa | ns bank. SOA a. b. 1 2 3 4 60",
			"ns.test.":    "NOERROR aa | an $ 300 A 192.0.2.3",
		}),
		"192.0.2.3": always(anAddress), "198.51.100.1": always(anAddress),
	})
	w.expect("www.test A", wwwResult)
	w.expect("mail.test MX", "NOERROR | an mail.test. 300 MX 1 www.bank. | an mail.test. 300 MX 2 mx.test. | ad mx.test. 300 A 198.51.100.2")
	w.expect("deny.test A", "NXDOMAIN")
	w.expectUncached("www.bank A", "other.test A", "bank NS", "mx.test A", "ns.test A", "ns.test ANY", "test NS")
	w.expect("x.sub.test A", "NOERROR | an x.sub.test. 300 A 198.51.100.1")
	w.expect("alias.test A", "NOERROR | an alias.test. 300 CNAME www.bank. | an www.bank. 300 A 198.51.100.1")

	// An authority's answer outranks the glue.
	w.expect("ns.test A", "NOERROR | an ns.test. 300 A 192.0.2.3")
	w.sent()
	w.expect("new.test A", "NOERROR | an new.test. 300 A 198.51.100.1")
	w.expectSent("192.0.2.3")
	w.skipped.Store(300)
	w.expectFailure("side.test A", "lame", 1)
}

func TestRepliesMustMatchInFull(t *testing.T) {
	t.Parallel()
	var ids, ports sync.Map
	var honest atomic.Bool
	w := newWorld(t, map[string]mock{"192.0.2.2": func(out dns.ResponseWriter, query *dns.Msg) string {
		ids.Store(query.Id, true)
		ports.Store(out.RemoteAddr().String(), true)
		for _, spoil := range []func(*dns.Msg){
			func(m *dns.Msg) { m.Id++ }, func(m *dns.Msg) { m.Question[0].Name = "other.test." }, func(m *dns.Msg) { m.Question[0].Qtype++ },
			func(m *dns.Msg) { m.Question[0].Qclass++ }, func(m *dns.Msg) { m.Question = nil }, func(m *dns.Msg) { m.Response = false },
			func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify },
		} {
			forged := testkit.Reply(query, "NOERROR aa | an $ A 203.0.113.66")
			spoil(forged)
			_ = out.WriteMsg(forged)
		}
		// The right packet, from the wrong port.
		if elsewhere, err := net.Dial("udp", out.RemoteAddr().String()); err == nil {
			_ = (&dns.Conn{Conn: elsewhere}).WriteMsg(testkit.Reply(query, "NOERROR aa | an $ A 203.0.113.66"))
			elsewhere.Close()
		}
		return map[bool]string{true: anAddress}[honest.Load()]
	}})
	w.expectFailure("www.test A", "no reply", 4)
	honest.Store(true)
	for i := range 20 {
		w.expect(fmt.Sprintf("h%d.test A", i), fmt.Sprintf("NOERROR | an h%d.test. 300 A 198.51.100.1", i))
	}
	for what, seen := range map[string]*sync.Map{"ids": &ids, "ports": &ports} {
		count := 0
		for range seen.Range {
			count++
		}
		if count < 19 {
			t.Errorf("only %d different %s", count, what)
		}
	}
}

func repeat(count int, pattern string) string {
	var parts []string
	for i := range count {
		parts = append(parts, strings.ReplaceAll(pattern, "#", fmt.Sprint(i)))
	}
	return strings.Join(parts, " | ")
}

func TestHostileServersEndWithinTheBudget(t *testing.T) {
	t.Parallel()
	var steps atomic.Int32
	deepName := strings.Repeat("a.", 100) + "test."
	for name, c := range map[string]struct {
		server          mock
		question, cause string
		packets         int
	}{
		"a referral to itself": {always(toTest), "www.test", "gets no closer", 2},
		"a referral upwards":   {always("ns . NS root. | ad root. A " + rootAddr), "www.test", "lame", 2},
		"ever deeper referrals": {func(dns.ResponseWriter, *dns.Msg) string {
			zone := strings.Repeat("a.", int(steps.Add(1))) + "test."
			return fmt.Sprintf("ns %s NS ns.%[1]s | ad ns.%[1]s A 192.0.2.2", zone)
		}, deepName, "more than 20 referrals", 21},
		"servers that need each other": {byName(map[string]string{"ns.b.test.": "ns b.test. NS ns.a.test.", "*": "ns a.test. NS ns.b.test."}),
			"www.a.test", "no server has a usable address", 8},
		"an alias loop": {byName(map[string]string{"a.test.": "NOERROR aa | an $ CNAME b.test.", "b.test.": "NOERROR aa | an $ CNAME a.test."}),
			"a.test", "the aliases loop", 3},
		"endless aliases": {always("NOERROR aa | an $ CNAME x.$"), "a.test", "more than 16 aliases", 18},
		"hundreds of servers without glue": {func(out dns.ResponseWriter, query *dns.Msg) string {
			switch {
			case query.Question[0].Name != "www.sub.test.":
				return "NOERROR aa | " + testSOA
			case out.LocalAddr().Network() == "udp":
				return "NOERROR tc"
			}
			return repeat(500, "ns sub.test. NS ns#.victim.test.")
		}, "www.sub.test", "more than 32 lookups", 35},
		"ever more servers without glue": {func(_ dns.ResponseWriter, query *dns.Msg) string {
			return repeat(5, "ns $ NS n#x"+query.Question[0].Name)
		}, "www.test", "more than 32 lookups", 34},
		"forbidden addresses": {always("ns sub.test. NS ns.sub.test. | ad ns.sub.test. A 127.0.0.1 | ad ns.sub.test. A 169.254.1.1 | ad ns.sub.test. A 0.0.0.0" +
			" | ad ns.sub.test. A 224.0.0.1 | ad ns.sub.test. AAAA ::1 | ad ns.sub.test. AAAA ::ffff:127.0.0.1 | ad ns.sub.test. AAAA fe80::1 | ad ns.sub.test. AAAA ff02::1"),
			"www.sub.test", "no server has a usable address", 2},
		"a forbidden address without glue": {byName(map[string]string{"ns.test.": "NOERROR aa | an $ A 127.0.0.53 | an $ AAAA ::", "*": "ns sub.test. NS ns.test."}),
			"www.sub.test", "no server has a usable address", 4},
		"silence":      {always(""), "www.test", "192.0.2.2: no reply", 4},
		"nobody there": {nil, "www.test", "unreachable", 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newWorld(t, map[string]mock{"192.0.2.2": c.server}).expectFailure(c.question+" A", c.cause, c.packets)
		})
	}
}

func TestTheBudgetsForPacketsAndTime(t *testing.T) {
	t.Parallel()
	mocks := map[string]mock{rootAddr: always(repeat(8, "ns test. NS ns#.test. | ad ns#.test. A 192.0.2.1#"))}
	for i := range 8 {
		mocks[fmt.Sprint("192.0.2.1", i)] = byName(map[string]string{"refused.test.": "REFUSED"})
	}
	w := newWorld(t, mocks)
	w.Budget.Packets, w.Budget.Time = 5, time.Second
	w.expectFailure("refused.test A", "more than 5 packets", 5)
	w.expectFailure("silent.test A", "no answer within 1s", 3)
}

func TestGoodServersComeFirstAfterOneTry(t *testing.T) {
	t.Parallel()
	slow := func(dns.ResponseWriter, *dns.Msg) string { time.Sleep(400 * time.Millisecond); return anAddress }
	w := newWorld(t, map[string]mock{
		rootAddr:     always(repeat(4, "ns test. NS ns#.test. | ad ns#.test. A 192.0.2.1#") + " | ns test. NS six.test. | ad six.test. AAAA 2001:db8::1"),
		"192.0.2.10": always("REFUSED"), "192.0.2.11": always(""), "192.0.2.12": nil, "192.0.2.13": slow, "2001:db8::1": always(anAddress),
	})
	for i := range 12 {
		w.expect(fmt.Sprintf("h%d.test A", i), fmt.Sprintf("NOERROR | an h%d.test. 300 A 198.51.100.1", i))
	}
	sent := w.sent()
	if others := slices.DeleteFunc(slices.Clone(sent), func(addr string) bool { return addr == "2001:db8::1" }); len(others) > 5 || sent[len(sent)-1] != "2001:db8::1" {
		t.Errorf("asked %q", sent)
	}
}

func TestFallingBack(t *testing.T) {
	t.Parallel()
	unlessEDNS := func(reply string) mock {
		return func(_ dns.ResponseWriter, query *dns.Msg) string {
			return map[bool]string{true: anAddress, false: reply}[query.IsEdns0() == nil]
		}
	}
	for name, c := range map[string]struct {
		server mock
		later  int
	}{
		"from EDNS on FORMERR": {unlessEDNS("FORMERR"), 1},
		"from EDNS on silence": {unlessEDNS(""), 1},
		"to TCP": {func(out dns.ResponseWriter, _ *dns.Msg) string {
			return map[string]string{"udp": "NOERROR aa tc | an $ A 203.0.113.66", "tcp": anAddress}[out.LocalAddr().Network()]
		}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, map[string]mock{"192.0.2.2": c.server})
			w.expect("www.test A", wwwResult)
			w.expectSent(rootAddr, "192.0.2.2", "192.0.2.2")
			w.expect("next.test A", "NOERROR | an next.test. 300 A 198.51.100.1")
			w.expectSent(slices.Repeat([]string{"192.0.2.2"}, c.later)...)
		})
	}
}

func TestDNAMEAndDSAndOtherClasses(t *testing.T) {
	t.Parallel()
	w := newWorld(t, map[string]mock{
		rootAddr: func(_ dns.ResponseWriter, query *dns.Msg) string {
			switch q := query.Question[0]; {
			case q.Qclass == dns.ClassCHAOS:
				return "ns test. CH NS www.test."
			case q.Qtype == dns.TypeDS:
				return "NOERROR aa | an $ 300 DS 1 8 2 ABCD"
			}
			return toTest
		},
		"192.0.2.2":    byName(map[string]string{"www.old.test.": "NOERROR aa | an old.test. 300 DNAME test. | an $ CNAME evil.test.", "*": anAddress}),
		"198.51.100.1": always("NOERROR aa | an $ 300 CH TXT chaos"),
	})
	w.expect("www.old.test A", wwwResult+" | an old.test. 300 DNAME test. | an www.old.test. 300 CNAME www.test.")
	w.expect("test DS", "NOERROR | an test. 300 DS 1 8 2 ABCD")
	w.expect("x.test TXT CH", `NOERROR | an x.test. 300 CH TXT "chaos"`)
	w.sent()
	w.expectFailure("x.test TXT HS", "the hints have no name server", 0)
}

func TestConcurrentQueriesShareOneResolution(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	w := newWorld(t, map[string]mock{"192.0.2.2": func(dns.ResponseWriter, *dns.Msg) string { <-release; return anAddress }})
	w.Budget.Resolutions, w.Budget.Waiters = 1, 50
	var clients sync.WaitGroup
	wait := func(more, total int) {
		for range more {
			clients.Go(func() { w.expect("www.test A", wwwResult) })
		}
		testkit.Eventually(t, "all wait", func() bool {
			w.Resolver.mu.Lock()
			defer w.Resolver.mu.Unlock()
			return w.waiters == total
		})
	}
	turnedAway := func(question string) {
		testkit.Contains(t, fmt.Sprint(w.Resolve(t.Context(), questionOf(question), new(Result))), "too many resolutions")
	}
	wait(49, 49)
	turnedAway("other.test A")
	wait(1, 50)
	turnedAway("www.test A")
	close(release)
	clients.Wait()
	w.expectSent(rootAddr, "192.0.2.2")
}

func TestTheCacheKeepsToItsSize(t *testing.T) {
	t.Parallel()
	w := newWorld(t, map[string]mock{"192.0.2.2": always(anAddress)})
	w.cache.limit = 20_000
	for i := range 300 {
		w.expect("www.test A", wwwResult)
		testkit.Check(t, w.Resolve(t.Context(), questionOf(fmt.Sprintf("h%d.test A", i)), new(Result)))
	}
	if sent := len(w.sent()); w.cache.size > w.cache.limit || w.cache.nodes.Len() < 10 || w.cache.nodes.Len() > 50 || sent != 302 {
		t.Errorf("%d bytes in %d names, after %d packets", w.cache.size, w.cache.nodes.Len(), sent)
	}
	w.expectUncached("h0.test A")
}

func TestFailuresAreRememberedAndTheDelegationKept(t *testing.T) {
	t.Parallel()
	var healed atomic.Bool
	w := newWorld(t, map[string]mock{"192.0.2.2": func(dns.ResponseWriter, *dns.Msg) string {
		return map[bool]string{true: anAddress, false: "SERVFAIL"}[healed.Load()]
	}})
	fail := func(at int64, question string, sent ...string) {
		t.Helper()
		w.skipped.Store(at)
		for range 100 {
			testkit.Contains(t, fmt.Sprint(w.Resolve(t.Context(), questionOf(question), new(Result))), "it answered SERVFAIL")
		}
		w.expectSent(sent...)
	}
	fail(0, "www.test A", rootAddr, "192.0.2.2")
	fail(4, "www.test A")
	fail(4, "other.test A", "192.0.2.2")
	fail(5, "www.test A", "192.0.2.2")
	fail(14, "www.test A")
	fail(60, "www.test A", rootAddr, "192.0.2.2") // the zone may have moved
	fail(61, "third.test A", "192.0.2.2")
	healed.Store(true)
	w.skipped.Store(200)
	w.expect("www.test A", wwwResult)
}

func TestOtherServersAndNearOnesComeFirst(t *testing.T) {
	t.Parallel()
	mocks := map[string]mock{rootAddr: always(`ns test. NS a.test. | ns test. NS b.test. | ns test. NS c.test.
		| ad a.test. A 10.0.0.1 | ad a.test. A 26.1.0.2 | ad a.test. A 26.1.0.3 | ad b.test. A 26.9.0.1 | ad c.test. A 10.0.0.3`)}
	order := []string{"26.1.0.2", "26.9.0.1", "10.0.0.3", "26.1.0.3", "10.0.0.1"}
	for _, addr := range order {
		mocks[addr] = always("REFUSED")
	}
	w := newWorld(t, mocks)
	w.Budget.FirstWait = 2 * longestWait
	testkit.Contains(t, fmt.Sprint(w.Resolve(t.Context(), questionOf("www.test A"), new(Result))), "the servers are a.test. b.test. c.test.")
	w.expectSent(append([]string{rootAddr}, order...)...)
}

func TestATimeOutLengthensTheNextWait(t *testing.T) {
	var p past
	expect := func(want time.Duration) {
		t.Helper()
		if got := p.wait(DefaultBudget); got != want {
			t.Errorf("the wait is %v, want %v", got, want)
		}
	}
	p.succeeded(time.Millisecond, false)
	expect(300 * time.Millisecond)
	p.timedOut()
	expect(600 * time.Millisecond)
	p.succeeded(time.Millisecond, true)
	expect(600 * time.Millisecond)
	p.succeeded(time.Millisecond, false)
	expect(300 * time.Millisecond)
}

func TestAdditionalAddressesKeepTheirRank(t *testing.T) {
	t.Parallel()
	const mx = "NOERROR aa | an $ 300 MX 1 mx.test."
	w := newWorld(t, map[string]mock{"192.0.2.2": byName(map[string]string{
		"a.test.": mx + " | ad mx.test. 100 A 198.51.100.2 | ad unasked.test. A 198.51.100.3", "b.test.": mx, "mx.test.": anAddress,
		"c.test.": mx + " | ad mx.test. 100 A 198.51.100.4", "d.test.": "NOERROR aa | an $ 300 MX 1 unasked.test.",
	})})
	w.expect("a.test MX", "NOERROR | an a.test. 300 MX 1 mx.test. | ad mx.test. 100 A 198.51.100.2")
	w.skipped.Store(10)
	w.expect("b.test MX", "NOERROR | an b.test. 300 MX 1 mx.test. | ad mx.test. 90 A 198.51.100.2")
	w.expect("d.test MX", "NOERROR | an d.test. 300 MX 1 unasked.test.")
	w.expectUncached("mx.test A", "mx.test ANY")
	w.expect("mx.test A", "NOERROR | an mx.test. 300 A 198.51.100.1")
	w.expect("a.test MX", "NOERROR | an a.test. 290 MX 1 mx.test. | ad mx.test. 300 A 198.51.100.1")
	w.expect("c.test MX", "NOERROR | an c.test. 300 MX 1 mx.test. | ad mx.test. 300 A 198.51.100.1")
}
