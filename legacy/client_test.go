package legacy_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/legacy"
)

// echoServer answers with each query itself, as a server that knows no extension and has no match would.
func echoServer(t *testing.T, answers func() bool) *legacy.Client {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	go func() {
		buf := make([]byte, dns.MinMsgSize)
		for n, from, err := conn.ReadFrom(buf); err == nil; n, from, err = conn.ReadFrom(buf) {
			buf[2], buf[11] = buf[2]|0x80, 0
			if answers() {
				_, _ = conn.WriteTo(buf[:n], from)
			}
		}
	}()
	return &legacy.Client{Server: conn.LocalAddr().String()}
}

func TestReferencesAreNotTakenFromAPlainInverseReply(t *testing.T) {
	client := echoServer(t, func() bool { return true })
	if _, err := client.References(t.Context(), "host.example", dns.ClassINET); !errors.Is(err, legacy.ErrNoReferences) {
		t.Errorf("got %v", err)
	}
}

func TestAnAddressIsInvertedWhereTheServerListsNoReferencesToIt(t *testing.T) {
	earlier := func(packet []byte) []byte {
		query, err := legacy.Unpack(packet)
		testkit.Check(t, err)
		reply := &dns.Msg{MsgHdr: query.MsgHdr, Extra: query.Extra}
		switch isAddress := query.Answer[0].Header().Rrtype == dns.TypeA; {
		case isAddress && query.IsEdns0() != nil:
			reply.Rcode = dns.RcodeFormatError
		case isAddress:
			reply.Question = []dns.Question{{Name: "host.example.", Qtype: dns.TypeA, Qclass: dns.ClassINET}}
		}
		packet, err = reply.Pack()
		testkit.Check(t, err)
		return packet
	}
	client := legacy.Client{TCP: true}
	found, err := client.References(transport.InProcess(t.Context(), earlier), "192.0.2.1", dns.ClassINET)
	if err != nil || len(found.List) != 1 || found.List[0].Record.Header().Name != "host.example." {
		t.Errorf("got %v, %v", found, err)
	}
}

func TestAQueryEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	client := echoServer(t, func() bool { cancel(); return false })
	if _, err := client.RouteMail(ctx, "a@example.org"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAnOldServerIsAskedWithoutACookie(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	var withCookie atomic.Int32
	old := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		if opt := query.IsEdns0(); opt != nil && opt.Option[0].Option() == dns.EDNS0COOKIE {
			withCookie.Add(1)
			reply.Rcode = dns.RcodeFormatError
		}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = (&dns.Server{PacketConn: conn, Handler: old}).ActivateAndServe() }() // it ends with the socket
	client := legacy.Client{Server: conn.LocalAddr().String()}
	for range 3 {
		reply, err := client.Exchange(t.Context(), testkit.Query("example A"))
		if err != nil || reply.Rcode != dns.RcodeSuccess || withCookie.Load() != 1 {
			t.Fatalf("got %v and %v, after %d queries with a cookie", reply, err, withCookie.Load())
		}
	}
}

// pagingServer answers each query for references with the option that next makes of the query's.
func pagingServer(t *testing.T, next func(option []byte) []byte) context.Context {
	return transport.InProcess(t.Context(), func(packet []byte) []byte {
		query, err := legacy.Unpack(packet)
		testkit.Check(t, err)
		option := query.IsEdns0().Option[0].(*dns.EDNS0_LOCAL)
		reply := &dns.Msg{MsgHdr: query.MsgHdr, Extra: query.Extra}
		reply.Truncated = true
		if option.Data = next(option.Data); option.Data == nil {
			reply.Rcode = dns.RcodeFormatError
		}
		packet, err = reply.Pack()
		testkit.Check(t, err)
		return packet
	})
}

func TestAListingEndsWhereTheServerCannotGoOn(t *testing.T) {
	client, network := legacy.Client{TCP: true}, netip.MustParsePrefix("192.0.2.0/24")
	for what, next := range map[string]func([]byte) []byte{
		"no pages":               func([]byte) []byte { return []byte{} },
		"cursors that come back": func(asked []byte) []byte { return []byte{0, 0, 0, (asked[len(asked)-1] + 1) % 3} },
	} {
		if found, err := client.Network(pagingServer(t, next), network); err != nil || !found.Truncated {
			t.Errorf("with %s, got %+v and %v", what, found, err)
		}
	}
	forgetful := func(asked []byte) []byte { return map[int][]byte{1: {0, 0, 7}}[len(asked)] }
	_, err := client.Network(pagingServer(t, forgetful), network)
	testkit.Contains(t, fmt.Sprint(err), "it has restarted")
	if _, err := client.Network(pagingServer(t, func([]byte) []byte { return nil }), network); !errors.Is(err, legacy.ErrNoNetworks) {
		t.Errorf("got %v", err)
	}
}

func TestFreeRangesReachTheEndsOfTheAddressSpace(t *testing.T) {
	for network, want := range map[string]string{
		"0.0.0.0/0":                             "[{0.0.0.0 255.255.255.255}]",
		"0.0.0.0/0 0.0.0.0 255.255.255.255":     "[{0.0.0.1 255.255.255.254}]",
		"192.0.2.4/30 192.0.2.5 192.0.2.6":      "[{192.0.2.4 192.0.2.4} {192.0.2.7 192.0.2.7}]",
		"2001:db8::/127 2001:db8:: 2001:db8::1": "[]",
	} {
		words := strings.Fields(network)
		n := legacy.Network{Prefix: netip.MustParsePrefix(words[0])}
		for _, used := range words[1:] {
			n.Used = append(n.Used, legacy.UsedAddress{Address: netip.MustParseAddr(used)})
		}
		if got := fmt.Sprint(n.Free()); got != want {
			t.Errorf("%s: got %s", network, got)
		}
	}
}
