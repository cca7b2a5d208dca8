// Package outbound has the writers that finish a reply after the chain: its size, cookie, signature and rate limit.
package outbound

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/hex"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/guard"
	"github.com/authority/authority/plugin/signature"
	"github.com/authority/authority/plugin/socket"
)

// Writer has the last word on each reply that goes through the chain, after CoreDNS has sized it.
type Writer struct {
	dns.ResponseWriter
	// Query is the request that is to be answered.
	Query *dns.Msg
	// Packet is the request as it came, or nil for a plain query.
	Packet []byte
	// Signed is nil unless the query is.
	Signed *signature.Request
	// OnUntaken, if set, is called before the reply to a request that has come to no block, and is turned down for that.
	OnUntaken func()

	// relayed is nil unless another server's reply is to be sent.
	relayed []byte
	limited *guard.Counters
	exact   exactWriter
	// inBlock is set once the query has come to a block, and guard if that has a stage.
	inBlock bool
	guard   *guard.Guard
	// takesPacked is set by AllowPacked.
	takesPacked bool

	// asked is the question as the client sent it, and arrived as it came to the stage, perhaps in a cache's prefetch.
	asked     dns.Question
	arrived   atomic.Pointer[dns.Question]
	cookie    [cookie.Len]byte
	hasCookie bool
	// isProven is set if the client's address cannot be forged.
	isProven bool
	// room is what options will take in the reply, and clientSize the UDP size that the client has stated, if any.
	room       int
	clientSize uint16
}

type replyKey struct{}

// NewWriter returns the writer for a request that has been read from w. The counters may be nil if no block has a rate limit.
func NewWriter(w dns.ResponseWriter, query *dns.Msg, limited *guard.Counters) *Writer {
	return &Writer{ResponseWriter: w, Query: query, limited: limited}
}

// EnterBlock is called when the client's own request comes to a block, whose guard may be nil. With a guard, it prepares
// the request for the block's plugins as bufsize would, and takes its cookie off, which is no concern of a server that
// it is forwarded to. It reports false if the cookie is malformed.
func (w *Writer) EnterBlock(ctx context.Context, g *guard.Guard, r *dns.Msg) (_ context.Context, ok bool) {
	w.inBlock = true
	opt := r.IsEdns0()
	if opt != nil {
		w.clientSize = opt.UDPSize()
	}
	if g == nil {
		return ctx, true
	}
	w.guard, ok = g, true
	if opt != nil {
		opt.SetUDPSize(min(opt.UDPSize(), g.UDPSize))
		opt.Option = slices.DeleteFunc(opt.Option, func(option dns.EDNS0) bool {
			given, isCookie := option.(*dns.EDNS0_COOKIE)
			if isCookie && !w.hasCookie && ok {
				ok = w.takeCookie(given)
			} else if option.Option() == dns.EDNS0NSID {
				w.room += g.NSIDRoom
			}
			return isCookie
		})
	}
	if g.Limiter != nil {
		w.isProven = w.isProven || w.overTCP() // a signature proves no address, as it can be replayed from any
		if r.Opcode == dns.OpcodeQuery && len(r.Question) > 0 {
			w.asked = r.Question[0]
		}
	}
	if w.room > 0 || g.Limiter != nil {
		ctx = context.WithValue(ctx, replyKey{}, w)
	}
	return ctx, ok
}

// HasCookie reports whether the request has entered a block with a well-formed cookie.
func (w *Writer) HasCookie() bool { return w.hasCookie }

func (w *Writer) takeCookie(given *dns.EDNS0_COOKIE) bool {
	option, err := hex.DecodeString(given.Cookie)
	if w.hasCookie = err == nil && cookie.WellFormed(option); w.hasCookie {
		w.cookie, w.isProven = w.guard.Secrets.Answer(option, socket.ClientOf(w), time.Now())
		w.room += guard.CookieRoom
	}
	return w.hasCookie
}

// OptionRoom is what the options take that will be added to the reply to the query of ctx.
func OptionRoom(ctx context.Context) int {
	if w, ok := ctx.Value(replyKey{}).(*Writer); ok {
		return w.room
	}
	return 0
}

// NoteArrival has the rate limit go by the question that the stage gets, which rewrite may have changed.
func NoteArrival(ctx context.Context, r *dns.Msg) {
	if w, ok := ctx.Value(replyKey{}).(*Writer); ok && r.Opcode == dns.OpcodeQuery {
		w.arrived.CompareAndSwap(nil, new(r.Question[0]))
	}
}

// WriteMsg implements dns.ResponseWriter.
func (w *Writer) WriteMsg(m *dns.Msg) error {
	m.RecursionDesired = m.RecursionDesired || owesRD(w.Query)
	switch opt := m.IsEdns0(); {
	case opt == nil:
	case w.guard != nil:
		w.finish(m, opt)
	case !w.inBlock: // CoreDNS has answered with the query's own record
		opt.Hdr.Class, opt.Hdr.Ttl, opt.Option = guard.DefaultUDPSize, opt.Hdr.Ttl&wire.DO, nil
	}
	if w.OnUntaken != nil && !w.inBlock && (m.Rcode == dns.RcodeRefused || m.Rcode == dns.RcodeNotImplemented) {
		w.OnUntaken()
	}
	m, wantsSigning := w.Signed.TakeOff(m)
	switch w.judge(m) {
	case ratelimit.Drop:
		return nil
	case ratelimit.Slip:
		m = w.emptied(m)
	}
	if w.relayed != nil && !m.Truncated {
		return w.writeRelayed(m)
	}
	if wantsSigning {
		return w.writeSigned(m)
	}
	return w.ResponseWriter.WriteMsg(m)
}

// Relay has another server's reply sent as it is, in the place of the message that is written next.
// The plugins on the way see that message, and so can log and count it.
func (w *Writer) Relay(reply []byte) { w.relayed = reply }

func (w *Writer) writeRelayed(standIn *dns.Msg) error {
	if len(w.relayed) > w.sizeLimit() {
		return w.ResponseWriter.WriteMsg(w.emptied(standIn))
	}
	_, err := w.Write(w.relayed)
	return err
}

// judge applies the rate limit.
func (w *Writer) judge(m *dns.Msg) ratelimit.Verdict {
	if !w.isLimited() || w.isAcknowledgement(m) {
		return ratelimit.Send
	}
	return w.judgeByCode(m.Rcode, len(m.Answer) > 0)
}

func (w *Writer) isLimited() bool { return w.guard != nil && w.guard.Limiter != nil && !w.isProven }

// judgeByCode is for a reply to which the rate limit applies.
func (w *Writer) judgeByCode(rcode int, hasAnswer bool) ratelimit.Verdict {
	asked := cmp.Or(w.arrived.Load(), &w.asked)
	q := wire.Question{Type: asked.Qtype, Class: asked.Qclass}
	if asked.Name != "" {
		q.Name, _ = dnsname.Parse(asked.Name) // nil counts with the errors
	}
	return w.guard.Judge(w.limited, socket.ClientOf(w), q, w.Query.Opcode, rcode, hasAnswer, time.Now())
}

// isAcknowledgement holds for a reply to NOTIFY or UPDATE that is larger than its request by a server cookie at most.
// A primary may send thousands of those requests at once. The opcode alone would not do, as many plugins answer any like a query.
func (w *Writer) isAcknowledgement(m *dns.Msg) bool {
	if w.Query.Opcode != dns.OpcodeNotify && w.Query.Opcode != dns.OpcodeUpdate {
		return false
	}
	most := (&dns.Msg{Question: w.Query.Question}).Len()
	if w.Query.IsEdns0() != nil {
		most += wire.OPTLen
	}
	if w.hasCookie {
		most += guard.CookieRoom
	}
	return m.Len() <= most
}

// writeSigned sizes the reply itself, as CoreDNS does not cut one that has a TSIG record (RFC 8945 5.3).
func (w *Writer) writeSigned(m *dns.Msg) error {
	packet, err := m.Pack()
	if err == nil && len(packet)+w.Signed.Own.Room() > w.sizeLimit() {
		packet, err = w.emptied(m).Pack()
	}
	if err == nil {
		_, err = w.Write(w.Signed.Own.Sign(packet))
	}
	return err
}

func (w *Writer) overTCP() bool {
	state := request.Request{W: w}
	return state.Proto() == "tcp"
}

// sizeLimit is the most that the client takes.
func (w *Writer) sizeLimit() int {
	switch {
	case w.overTCP():
		return dns.MaxMsgSize
	case w.guard != nil:
		return w.guard.DatagramLimit(w.clientSize)
	}
	return max(dns.MinMsgSize, int(w.clientSize))
}

// ConnectionState implements dns.ConnectionStater, by which plugins learn of a TLS connection.
func (w *Writer) ConnectionState() *tls.ConnectionState {
	if stater, ok := w.ResponseWriter.(dns.ConnectionStater); ok {
		return stater.ConnectionState()
	}
	return nil
}

// TsigStatus implements dns.ResponseWriter. No signature holds until a block has checked it.
func (w *Writer) TsigStatus() error {
	switch {
	case w.Signed == nil:
		return nil
	case w.Signed.Own == nil:
		return dns.ErrSecret
	}
	return w.Signed.Own.Status()
}

func (w *Writer) finish(m *dns.Msg, opt *dns.OPT) {
	opt.Hdr.Class, opt.Hdr.Ttl = w.guard.UDPSize, opt.Hdr.Ttl&wire.DO
	opt.Option = slices.DeleteFunc(opt.Option, func(option dns.EDNS0) bool { return option.Option() == dns.EDNS0COOKIE })
	if w.hasCookie {
		opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: hex.EncodeToString(w.cookie[:])})
		m.Truncate(w.sizeLimit()) // the stage has left room, but a cache or another plugin has not
	}
}

func (w *Writer) emptied(m *dns.Msg) *dns.Msg {
	empty := &dns.Msg{MsgHdr: m.MsgHdr, Question: m.Question[:min(len(m.Question), len(w.Query.Question), 1)]}
	if empty.Truncated = true; m.IsEdns0() != nil {
		empty.Extra = []dns.RR{m.IsEdns0()}
	}
	return empty
}
