package test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// mockTransfer writes the messages of one transfer.
type mockTransfer struct {
	w     dns.ResponseWriter
	query *dns.Msg
}

// send writes a signed message. "SOA n" stands for the zone's SOA with that serial.
func (x mockTransfer) send(records ...string) bool { return x.sendAs(func(*dns.Msg) {}, records...) }

func (x mockTransfer) sendAs(change func(*dns.Msg), records ...string) bool {
	m := new(dns.Msg).SetReply(x.query)
	m.Authoritative = true
	for _, text := range records {
		if serial, ok := strings.CutPrefix(text, "SOA "); ok {
			text = "example. SOA ns.other. admin.other. " + serial + " 1 1 600 60"
		}
		rr, err := dns.NewRR(text)
		if err != nil {
			panic(err)
		}
		m.Answer = append(m.Answer, rr)
	}
	change(m.SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()))
	err := x.w.WriteMsg(m)
	x.w.TsigTimersOnly(true)
	return err == nil
}

// startMockPrimary serves serial 1 properly. Once told to go on, it offers serial 2 and leaves the transfers to second.
func startMockPrimary(t *testing.T, second func(mockTransfer)) (address string, goOn func()) {
	var moved atomic.Bool
	address = serveMock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		defer w.Close()
		switch x, asksSerial := (mockTransfer{w, query}), query.Question[0].Qtype == dns.TypeSOA; {
		case w.TsigStatus() != nil || query.IsTsig() == nil:
			t.Errorf("the secondary's query is not signed: %v", w.TsigStatus())
		case asksSerial && moved.Load():
			x.send("SOA 2")
		case asksSerial:
			x.send("SOA 1")
		case moved.Load():
			second(x)
		default:
			x.send("SOA 1", "a.example. A 192.0.2.1", "SOA 1")
		}
	})
	return address, func() { moved.Store(true) }
}

var mockSecrets = map[string]string{"key.": secret, "other.": secret, "inside.": secret, "outside.": secret}

// serveMockAtBoth listens by UDP too.
func serveMockAtBoth(t *testing.T, handler dns.HandlerFunc) (port int) {
	address := netip.MustParseAddrPort(serveMock(t, handler))
	serveMockPackets(t, address.String(), handler)
	return int(address.Port())
}

func serveMockPackets(t *testing.T, address string, handler dns.HandlerFunc) {
	conn, err := net.ListenPacket("udp", address)
	check(t, err)
	go func() {
		_ = (&dns.Server{PacketConn: conn, Handler: handler, TsigSecret: mockSecrets}).ActivateAndServe()
	}() // it ends with the socket
	t.Cleanup(func() { conn.Close() })
}

func serveMock(t *testing.T, handler dns.HandlerFunc) (address string) {
	listener, err := net.Listen("tcp", loopback(testkit.Port(t)))
	check(t, err)
	mock := &dns.Server{Listener: listener, Handler: handler, TsigSecret: mockSecrets}
	go func() { _ = mock.ActivateAndServe() }() // it ends with the listener
	t.Cleanup(func() { listener.Close() })
	return listener.Addr().String()
}

func TestABadTransferChangesNothing(t *testing.T) {
	t.Parallel()
	const changed = "a.example. A 192.0.2.2"
	secondOf := func(change func(*dns.Msg)) func(mockTransfer) {
		return func(x mockTransfer) {
			x.send("SOA 2")
			x.sendAs(change, changed)
			x.send("SOA 2")
		}
	}
	for message, second := range map[string]func(mockTransfer){
		"it was cut off":                   func(x mockTransfer) { x.send("SOA 2", changed) },
		"SOA record of a.example. is none": func(x mockTransfer) { x.send("SOA 2", "a.example. SOA a. b. 2 2 2 2 2", "SOA 2") },
		"does not end with the SOA":        func(x mockTransfer) { x.send("SOA 2", changed, "SOA 3") },
		"does not begin with":              func(x mockTransfer) { x.send(changed, "SOA 2") },
		"serial 1 is not above":            func(x mockTransfer) { x.send("SOA 1", changed, "SOA 1") },
		"CNAME beside other data":          func(x mockTransfer) { x.send("SOA 2", changed, "a.example. CNAME b.example.", "SOA 2") },
		"message 3 is wrongly signed":      secondOf(func(m *dns.Msg) { m.Extra = nil }), // the next signature leaves it out
		"message 1 is not signed":          func(x mockTransfer) { x.sendAs(func(m *dns.Msg) { m.Extra = nil }, "SOA 2", changed, "SOA 2") },
		"its last message is not signed": func(x mockTransfer) {
			x.send("SOA 2")
			x.sendAs(func(m *dns.Msg) { m.Extra = nil }, changed, "SOA 2")
		},
		"not signed with the key":  secondOf(func(m *dns.Msg) { m.Extra[0].Header().Name = "other." }),
		"answered SERVFAIL":        secondOf(func(m *dns.Msg) { m.Rcode = dns.RcodeServerFailure }),
		"does not match the query": secondOf(func(m *dns.Msg) { m.Id++; m.IsTsig().OrigId++ }),
		"message 2 is wrongly signed": func(x mockTransfer) {
			x.send("SOA 2")
			x.w.TsigTimersOnly(false)
			x.send(changed, "SOA 2")
		},
		"larger than the limit of 65536": func(x mockTransfer) {
			for i := 0; i < 1_000_000 && x.send([]string{"SOA 2", fmt.Sprintf("h%d.example. A 192.0.2.2", i)}[min(i, 1)]); {
				i++
			}
		},
		"too slow": func(x mockTransfer) {
			for i := 0; i < 300 && x.query.Question[0].Qtype == dns.TypeAXFR && x.send([]string{"SOA 2", changed}[min(i, 1)]); i++ {
				time.Sleep(200 * time.Millisecond)
			}
		},
	} {
		t.Run(message, func(t *testing.T) {
			t.Parallel()
			address, goOn := startMockPrimary(t, second)
			s := prepareSecondary(t, "primary "+address+"\nkey key\nmax_transfer 64K").run()
			s.await("a.example A", "192.0.2.1")
			before := testkit.ReadFile(t, s.path("copies/example"))
			goOn()
			s.awaitLog(message, 1)
			s.expect("a.example A", "NOERROR aa | an a.example. 3600 A 192.0.2.1")
			if testkit.ReadFile(t, s.path("copies/example")) != before || s.metric("coredns_authority_secondary_failures_total") < 1 {
				t.Error("the copy has changed, or the failure was not counted")
			}
		})
	}
}

func TestIXFRIsAppliedOrFallsBackToAXFR(t *testing.T) {
	t.Parallel()
	const old, fresh, brief = "a.example. A 192.0.2.1", "a.example. A 192.0.2.2", "a.example. A 192.0.2.3"
	for name, c := range map[string]struct {
		ixfr []string
		kind string
	}{
		"two steps":          {[]string{"SOA 2", "SOA 1", old, "SOA 7", brief, "SOA 7", brief, "SOA 2", fresh, "SOA 2"}, "IXFR"},
		"the whole zone":     {[]string{"SOA 2", fresh, "SOA 2"}, "AXFR"},
		"a record we lack":   {[]string{"SOA 2", "SOA 1", brief, "SOA 2", brief, "SOA 2"}, "AXFR"},
		"from another start": {[]string{"SOA 2", "SOA 0", "SOA 2", brief, "SOA 2"}, "AXFR"},
		"no reply":           {nil, "AXFR"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			address, goOn := startMockPrimary(t, func(x mockTransfer) {
				if x.query.Question[0].Qtype == dns.TypeAXFR {
					x.send("SOA 2", fresh, "SOA 2")
				} else if c.ixfr != nil {
					x.send(c.ixfr...)
				}
			})
			s := prepareSecondary(t, "primary "+address+"\nkey key").run()
			s.await("a.example A", "192.0.2.1")
			goOn()
			s.await("example SOA", " 2 1 1 600")
			s.expect("a.example A", "NOERROR aa | an a.example. 3600 A 192.0.2.2")
			s.expectLog("by " + c.kind + " from " + address + ": serial 2")
		})
	}
}

func TestAtMostEightTransfersRunAtOnce(t *testing.T) {
	t.Parallel()
	var running, most atomic.Int32
	release := make(chan struct{})
	address := serveMock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		x, soa := mockTransfer{w, query}, query.Question[0].Name+" SOA a. b. 1 60 60 600 60"
		if query.Question[0].Qtype == dns.TypeSOA {
			x.send(soa)
			return
		}
		if now := running.Add(1); now > 8 {
			most.Store(now)
		}
		<-release
		running.Add(-1)
		x.send(soa, soa)
	})
	zones := strings.ReplaceAll(lines(30, "z#:{PORT}"), "\n", " ")
	s := start(t, zones+"{\nprometheus {METRICS}\n"+tsigBlock+"authority {\nprimary "+address+"\nkey key\n}\n}", nil)
	eventually(t, "eight are running", func() bool { return running.Load() >= 8 })
	time.Sleep(500 * time.Millisecond) // time for a ninth to come
	close(release)
	if s.expectMetric(30, "coredns_authority_secondary_transfers_total"); most.Load() != 0 {
		t.Errorf("%d transfers ran at once", most.Load())
	}
}

func TestAnIXFRGivesASetItsNewTTLAndKeepsTheCaseOfNewTypes(t *testing.T) {
	t.Parallel()
	address, goOn := startMockPrimary(t, func(x mockTransfer) {
		x.send("SOA 2", "SOA 1", "SOA 2", "a.example. 9000 A 192.0.2.2", "h.example. HTTPS 1 one.other.", "h.example. HTTPS 1 ONE.other.",
			"m.example. MX 1 one.other.", "m.example. MX 1 ONE.other.", "SOA 2")
	})
	s := prepareSecondary(t, "key key\nprimary "+address).run()
	s.await("a.example A", "3600 A 192.0.2.1")
	goOn()
	s.await("a.example A", "192.0.2.2")
	contains(t, s.says("a.example A")+s.says("h.example HTTPS"), "9000 A 192.0.2.1", "9000 A 192.0.2.2", "1 one.other.", "1 ONE.other.")
	if got := s.ask("m.example MX").Answer; len(got) != 1 {
		t.Errorf("the MX records are %v", got)
	}
}

func TestAnEmptyReplyToIXFRLeadsToAXFRAtOnce(t *testing.T) {
	t.Parallel()
	hasAskedForAXFR := make(chan struct{})
	address, goOn := startMockPrimary(t, func(x mockTransfer) {
		if x.query.Question[0].Qtype == dns.TypeAXFR {
			close(hasAskedForAXFR)
			x.send("SOA 2", "a.example. A 192.0.2.2", "SOA 2")
			return
		}
		x.send()
		select { // it keeps the connection open, for less than the secondary would wait for another message
		case <-hasAskedForAXFR:
		case <-time.After(12 * time.Second):
			t.Error("the secondary still waits")
		}
	})
	s := prepareSecondary(t, "key key\nprimary "+address).run()
	s.await("a.example A", "192.0.2.1")
	goOn()
	s.await("a.example A", "192.0.2.2")
}
