package direct

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/guard"
	"github.com/authority/authority/plugin/socket"
)

// responder answers with AA, leaves MX to the chain, and panics at TXT.
type responder struct{}

func (responder) Expect(*wire.Query) {}
func (responder) EndBatch()          {}

func (responder) Respond(q *wire.Query, _ netip.Addr, buf []byte, limit int) []byte {
	switch q.Type {
	case dns.TypeMX:
		return nil
	case dns.TypeTXT:
		panic("planted")
	}
	var w wire.Writer
	w.Reset(buf, limit)
	w.Question(q.Question)
	return w.Finish(q.ID, wire.QR|wire.AA)
}

func newServer() *Server {
	contain.ReportTo(func(string) {})
	block := &Block{
		Guard:        &guard.Guard{Secrets: cookie.Random(), UDPSize: guard.DefaultUDPSize},
		NewResponder: func() Responder { return responder{} },
	}
	return &Server{Blocks: []*Block{block}, Route: func(q wire.Question) *Block {
		if q.Name.String() == "elsewhere." {
			return nil
		}
		return block
	}}
}

// chain answers without AA.
func chain(w dns.ResponseWriter, query *dns.Msg) {
	_ = w.WriteMsg(new(dns.Msg).SetReply(query)) // the client notices
}

// expectSharing sends all its queries before it reads a reply, so that they come in batches.
func expectSharing(t *testing.T, address net.Addr) {
	t.Helper()
	cases := []struct {
		question string
		isDirect bool
	}{
		{"a A", true}, {"a MX", false}, {"a A +cookie", true}, {"elsewhere A", false},
		{"a ANY", false}, {"a TXT", false}, {"a A +do", true},
	}
	conn, err := dns.Dial(address.Network(), address.String())
	testkit.Check(t, err)
	defer conn.Close()
	testkit.Check(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	for i, c := range cases {
		query := testkit.Query(c.question)
		query.Id = uint16(i)
		testkit.Check(t, conn.WriteMsg(query))
	}
	for range cases {
		reply, err := conn.ReadMsg()
		testkit.Check(t, err)
		if c := cases[reply.Id]; reply.Authoritative != c.isDirect {
			t.Errorf("%s: answered by direct is %t", c.question, reply.Authoritative)
		}
	}
}

func acceptAll(dns.Header) dns.MsgAcceptAction { return dns.MsgAccept }

func TestDatagramsAreAnsweredOrLeftToTheChain(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testkit.Check(t, err)
	udp := &dns.Server{Handler: dns.HandlerFunc(chain), MsgAcceptFunc: acceptAll}
	stops, ended := make(chan func(context.Context), 1), make(chan error, 1)
	go func() { ended <- newServer().ServeUDP(udp, conn, func(stop func(context.Context)) { stops <- stop }) }()
	select {
	case stop := <-stops:
		expectSharing(t, conn.LocalAddr())
		stop(t.Context())
	case err := <-ended:
		if errors.Is(err, errors.ErrUnsupported) {
			t.Skip("this system cannot read packets in batches")
		}
		t.Fatal(err)
	}
}

func TestPipelinedQueriesAreAnsweredOrLeftToTheChain(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	clients := socket.NewClients(func(string) {}, func() {})
	streams := newServer().NewStreams(&dnsserver.Server{IdleTimeout: time.Minute, WriteTimeout: time.Minute})
	tcp := &dns.Server{Listener: clients.Listener(inner), DecorateReader: streams.Reader, Handler: dns.HandlerFunc(chain)}
	ended := make(chan error, 1)
	go func() { ended <- tcp.ActivateAndServe() }()
	expectSharing(t, inner.Addr())
	streams.Stop()
	testkit.Check(t, errors.Join(tcp.Shutdown(), <-ended))
}
