package listener

import (
	"cmp"
	"context"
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
)

// replyWriter has the last word on each reply that goes through the chain, after CoreDNS has sized it.
type replyWriter struct {
	dns.ResponseWriter
	server *server
	query  *dns.Msg
	opt    *dns.OPT // the query's
	// inBlock is set once the query has come to a block, and guard if that has a stage.
	inBlock bool
	guard   *Guard

	// asked is the question as the client sent it, and arrived as it came to the stage, perhaps in a cache's prefetch.
	asked     dns.Question
	arrived   atomic.Pointer[dns.Question]
	cookie    [cookie.Len]byte
	hasCookie bool
	// isProven is set if the client's address cannot be forged.
	isProven bool
	room     int
}

type replyKey struct{}

// writerBeneath returns nil for a query that is not a client's own, or came another way.
func writerBeneath(w dns.ResponseWriter) *replyWriter {
	if scrubber, ok := w.(*request.ScrubWriter); ok {
		w = scrubber.ResponseWriter
	}
	if restorer, ok := w.(questionRestorer); ok {
		w = restorer.ResponseWriter
	}
	last, _ := w.(*replyWriter)
	return last
}

// enter prepares a query for a block's plugins as bufsize would, and takes its cookie off, which is no concern of
// a server that it is forwarded to. It reports false if the cookie is malformed.
func (w *replyWriter) enter(ctx context.Context, g *Guard, r *dns.Msg) (_ context.Context, ok bool) {
	w.guard, ok = g, true
	if opt := r.IsEdns0(); opt != nil {
		w.opt = opt
		opt.SetUDPSize(min(opt.UDPSize(), g.UDPSize))
		opt.Option = slices.DeleteFunc(opt.Option, func(option dns.EDNS0) bool {
			given, isCookie := option.(*dns.EDNS0_COOKIE)
			if isCookie && !w.hasCookie && ok {
				ok = w.takeCookie(given)
			} else if option.Option() == dns.EDNS0NSID {
				w.room += g.nsidRoom
			}
			return isCookie
		})
	}
	if g.Limiter != nil {
		state := request.Request{W: w}
		w.isProven = w.isProven || state.Proto() == "tcp" || r.IsTsig() != nil && w.TsigStatus() == nil
		if r.Opcode == dns.OpcodeQuery && len(r.Question) > 0 {
			w.asked = r.Question[0]
		}
	}
	if w.room > 0 || g.Limiter != nil {
		ctx = context.WithValue(ctx, replyKey{}, w)
	}
	return ctx, ok
}

func (w *replyWriter) takeCookie(given *dns.EDNS0_COOKIE) bool {
	option, err := hex.DecodeString(given.Cookie)
	if w.hasCookie = err == nil && cookie.WellFormed(option); w.hasCookie {
		w.cookie, w.isProven = w.guard.Secrets.Answer(option, ClientOf(w), time.Now())
		w.room += cookieRoom
	}
	return w.hasCookie
}

// OptionRoom is what the options take that will be added to the reply to the query of ctx.
func OptionRoom(ctx context.Context) int {
	if w, ok := ctx.Value(replyKey{}).(*replyWriter); ok {
		return w.room
	}
	return 0
}

// noteArrival has the rate limit go by the question that the stage gets, which rewrite may have changed.
func noteArrival(ctx context.Context, r *dns.Msg) {
	if w, ok := ctx.Value(replyKey{}).(*replyWriter); ok && r.Opcode == dns.OpcodeQuery {
		w.arrived.CompareAndSwap(nil, new(r.Question[0]))
	}
}

// WriteMsg implements dns.ResponseWriter.
func (w *replyWriter) WriteMsg(m *dns.Msg) error {
	m.RecursionDesired = m.RecursionDesired || owesRD(w.query)
	switch opt := m.IsEdns0(); {
	case opt == nil:
	case w.guard != nil:
		w.finish(m, opt)
	case !w.inBlock: // CoreDNS has answered with the query's own record
		opt.Hdr.Class, opt.Hdr.Ttl, opt.Option = defaultUDPSize, opt.Hdr.Ttl&wire.DO, nil
	}
	// The replies to NOTIFY and UPDATE are no larger than those.
	if g := w.guard; g != nil && g.Limiter != nil && !w.isProven && m.Opcode != dns.OpcodeNotify && m.Opcode != dns.OpcodeUpdate {
		asked := cmp.Or(w.arrived.Load(), &w.asked)
		q := wire.Question{Type: asked.Qtype, Class: asked.Qclass}
		if asked.Name != "" {
			q.Name, _ = dnsname.Parse(asked.Name) // nil counts with the errors
		}
		switch g.judge(w.server.limited, ClientOf(w), q, m.Opcode, m.Rcode, len(m.Answer) > 0, time.Now()) {
		case ratelimit.Drop:
			return nil
		case ratelimit.Slip:
			m = w.emptied(m)
		}
	}
	return w.ResponseWriter.WriteMsg(m)
}

func (w *replyWriter) finish(m *dns.Msg, opt *dns.OPT) {
	limit := dns.MaxMsgSize
	if state := (request.Request{W: w}); w.hasCookie && state.Proto() == "udp" {
		limit = w.guard.DatagramLimit(w.opt.UDPSize())
	}
	opt.Hdr.Class, opt.Hdr.Ttl = w.guard.UDPSize, opt.Hdr.Ttl&wire.DO
	opt.Option = slices.DeleteFunc(opt.Option, func(option dns.EDNS0) bool { return option.Option() == dns.EDNS0COOKIE })
	if w.hasCookie {
		opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: hex.EncodeToString(w.cookie[:])})
		m.Truncate(limit) // the stage has left room, but a cache or another plugin has not
	}
}

func (w *replyWriter) emptied(m *dns.Msg) *dns.Msg {
	empty := &dns.Msg{MsgHdr: m.MsgHdr, Question: m.Question[:min(len(m.Question), len(w.query.Question), 1)]}
	if empty.Truncated = true; m.IsEdns0() != nil {
		empty.Extra = []dns.RR{m.IsEdns0()}
	}
	return empty
}
