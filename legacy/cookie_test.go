package legacy_test

import (
	"net"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/legacy"
)

// clientOfRcodes talks to a server that gives each message the code that rcodeFor chooses.
func clientOfRcodes(t *testing.T, rcodeFor func(*dns.Msg) int) *legacy.Client {
	t.Helper()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	server := &dns.Server{
		PacketConn:    conn,
		MsgAcceptFunc: func(dns.Header) dns.MsgAcceptAction { return dns.MsgAccept },
		Handler:       dns.HandlerFunc(func(w dns.ResponseWriter, m *dns.Msg) { _ = w.WriteMsg(new(dns.Msg).SetRcode(m, rcodeFor(m))) }),
	}
	go func() { _ = server.ActivateAndServe() }() // it ends with the socket
	return &legacy.Client{Server: conn.LocalAddr().String()}
}

func TestAServerThatRejectsOptionsGetsTheCallersOwnEDNS(t *testing.T) {
	client := clientOfRcodes(t, func(m *dns.Msg) int {
		if opt := m.IsEdns0(); opt == nil || len(opt.Option) > 0 {
			return dns.RcodeFormatError
		}
		return dns.RcodeSuccess
	})
	reply, err := client.Exchange(t.Context(), testkit.Query("example A +do"))
	if testkit.Check(t, err); reply.Rcode != dns.RcodeSuccess {
		t.Errorf("the reply is %v", reply)
	}
}

func TestUpdatesAndSignedMessagesGoOnceAndUnchanged(t *testing.T) {
	signed := testkit.Query("example A")
	header := dns.RR_Header{Name: ".", Rrtype: dns.TypeSIG, Class: dns.ClassANY}
	signed.Extra = []dns.RR{&dns.SIG{RRSIG: dns.RRSIG{Hdr: header, SignerName: "key.", Signature: "AAAA"}}}
	for _, m := range []*dns.Msg{new(dns.Msg).SetUpdate("example."), signed} {
		var count atomic.Int32
		client := clientOfRcodes(t, func(got *dns.Msg) int {
			if count.Add(1); got.IsEdns0() != nil {
				t.Errorf("the server got %v", got)
			}
			return dns.RcodeServerFailure
		})
		_, err := client.Exchange(t.Context(), m)
		if testkit.Check(t, err); count.Load() != 1 {
			t.Errorf("%v was sent %d times", m, count.Load())
		}
	}
}
