package outbound

import (
	"slices"
	"testing"
	"time"

	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/inbound"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/guard"
	"github.com/authority/authority/plugin/signature"
)

const secret = "c2VjcmV0LWZvci10ZXN0cy1hbG9uZQ=="

// datagrams is a UDP client's socket.
type datagrams struct {
	test.ResponseWriter
	sent [][]byte
}

func (d *datagrams) Write(packet []byte) (int, error) {
	d.sent = append(d.sent, packet)
	return len(packet), nil
}

func (d *datagrams) WriteMsg(m *dns.Msg) error {
	packet, err := m.Pack()
	d.sent = append(d.sent, packet)
	return err
}

func newGuard(limiter *ratelimit.Limiter) *guard.Guard {
	unknown := func(wire.Question) (ratelimit.Bucket, bool) { return ratelimit.Bucket{}, false }
	return &guard.Guard{Secrets: cookie.Random(), UDPSize: guard.DefaultUDPSize, Limiter: limiter, BucketOf: unknown}
}

func enter(t *testing.T, client *datagrams, g *guard.Guard, query *dns.Msg) *Writer {
	w := NewWriter(client, query, guard.CountersOf("test"))
	if _, ok := w.EnterBlock(t.Context(), g, query); !ok {
		t.Fatal("the query is taken for malformed")
	}
	return w
}

func TestTheCookieGoesAroundThePlugins(t *testing.T) {
	client, query := new(datagrams), testkit.Query("a.example A +cookie")
	w := enter(t, client, newGuard(nil), query)
	if options := query.IsEdns0().Option; len(options) > 0 {
		t.Errorf("the plugins see %v", options)
	}
	testkit.Check(t, w.WriteMsg(new(dns.Msg).SetReply(query).SetEdns0(4096, false)))
	reply := new(dns.Msg)
	testkit.Check(t, reply.Unpack(client.sent[0]))
	opt := reply.IsEdns0()
	if len(opt.Option) != 1 || len(opt.Option[0].String()) != 2*cookie.Len || opt.UDPSize() != guard.DefaultUDPSize {
		t.Errorf("the client gets %v", opt)
	}
}

func TestOnlyTheClientsOwnQueryMayGetAPackedReply(t *testing.T) {
	query := testkit.Query("a.example A")
	w := enter(t, new(datagrams), newGuard(nil), query)
	if TakingPacked(t.Context(), query) != nil {
		t.Error("it may before that is allowed")
	}
	ctx := w.AllowPacked(t.Context())
	if TakingPacked(ctx, query) != w || TakingPacked(ctx, query.Copy()) != nil {
		t.Error("the client's query may not, or one that is made in its name may")
	}
}

func TestOnlyABareReplyToNOTIFYPassesTheRateLimit(t *testing.T) {
	const sent = 50
	for answers, isExempt := range map[int]bool{0: true, 1: false} {
		client, g := new(datagrams), newGuard(ratelimit.New(1, 0))
		for range sent {
			query := new(dns.Msg).SetNotify("example.")
			reply := new(dns.Msg).SetReply(query)
			reply.Answer = slices.Repeat([]dns.RR{test.A("example. 60 IN A 192.0.2.1")}, answers)
			testkit.Check(t, enter(t, client, g, query).WriteMsg(reply))
		}
		if (len(client.sent) == sent) != isExempt {
			t.Errorf("with %d records, %d replies went out", answers, len(client.sent))
		}
	}
}

func TestASignedReplyIsSignedLastAndFitsTheClient(t *testing.T) {
	for addresses, wantCut := range map[int]bool{2: false, 100: true} {
		query := testkit.Query("example MX").SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix())
		packet, mac, err := dns.TsigGenerate(query, secret, "", false)
		testkit.Check(t, err)
		request, client := inbound.Read(packet, inbound.Standard), new(datagrams)
		w := enter(t, client, newGuard(nil), request.Msg)
		_, w.Signed = signature.With(t.Context(), request.Signed)
		w.Signed.Settle(signature.Secrets{"key.": secret})

		reply := new(dns.Msg).SetReply(query).SetTsig("key.", dns.HmacSHA256, 300, 0)
		reply.Extra = append(reply.Extra, slices.Repeat([]dns.RR{test.A("example. 60 IN A 192.0.2.1")}, addresses)...)
		testkit.Check(t, w.WriteMsg(reply))
		got := client.sent[0]
		if isCut := wire.FlagsOf(got)&wire.TC != 0; isCut != wantCut || len(got) > dns.MinMsgSize {
			t.Errorf("%d addresses give %d bytes, and TC is %t", addresses, len(got), isCut)
		}
		testkit.Check(t, dns.TsigVerify(got, secret, mac, false))
	}
}
