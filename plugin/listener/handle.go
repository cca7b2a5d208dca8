package listener

import (
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/inbound"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/signature"
	"github.com/authority/authority/plugin/socket"
)

// handlePacket takes a request that has come by no socket. It drops one that cannot be read.
func (s *server) handlePacket(w dns.ResponseWriter, packet []byte) {
	if m := new(dns.Msg); m.Unpack(inbound.Wrap(slices.Clone(packet))) == nil {
		s.handle(w, m)
	}
}

// handle takes a request from miekg/dns, in the goroutine that is to answer it.
func (s *server) handle(w dns.ResponseWriter, m *dns.Msg) {
	last := outbound.NewWriter(w, m, s.limited)
	defer func() {
		if value := recover(); value != nil {
			contain.Report(Describe(w, last.Query), fmt.Sprint(value))
			reject(w, last.Query, dns.RcodeServerFailure)
		}
	}()
	ctx, request := s.base, inbound.Request{Msg: m}
	if packet := inbound.Unwrap(m); packet != nil {
		flags := wire.FlagsOf(packet)
		last.Query = &dns.Msg{MsgHdr: wire.MsgHeader(wire.HeaderOf(packet).Id, flags)} // in case reading it panics
		request = inbound.Read(packet, s.readings[flags.Opcode()])
		last.Query, last.Packet = request.Msg, packet
	}
	if request.Signed != nil {
		ctx, last.Signed = signature.With(ctx, request.Signed)
		if s.listener.hasViewByKey {
			last.OnUntaken = func() { s.rejectIfFailed(last) }
		}
	}
	s.route(ctx, last, request)
}

// route answers what CoreDNS would answer wrongly or cannot route, and gives it the rest.
func (s *server) route(ctx context.Context, w *outbound.Writer, request inbound.Request) {
	r := request.Msg
	opt, reading := r.IsEdns0(), s.readings[r.Opcode]
	if r.Opcode == dns.OpcodeUpdate && !request.Malformed {
		s.logIfStray(w, r)
	}
	switch {
	case request.Malformed && reading == inbound.Skim:
		reject(w, r, dns.RcodeNotImplemented)
	case request.Malformed || lacksClass(r) && r.Opcode == dns.OpcodeQuery:
		reject(w, r, dns.RcodeFormatError)
	case opt != nil && opt.Version() != 0: // CoreDNS would drop the DO bit
		reject(w, r, dns.RcodeBadVers)
	case reading == inbound.Standard && len(r.Question) == 0:
		s.serveCookie(w, r)
	case reading == inbound.Old:
		s.serveOld(ctx, w, r)
	case isOldOpcode(r.Opcode), reading != inbound.Standard && !s.routable(r):
		reject(w, r, dns.RcodeNotImplemented)
	case r.Opcode == dns.OpcodeNotify:
		s.serveNotify(ctx, w, r)
	default:
		s.core.ServeDNS(ctx, w, r)
	}
}

// serveCookie answers a query that has no question (RFC 7873 5.4), with the secret of the listener's first stage.
func (s *server) serveCookie(w *outbound.Writer, r *dns.Msg) {
	i := slices.IndexFunc(s.listener.blocks, func(b *block) bool { return b.stage != nil })
	w.EnterBlock(s.base, s.listener.blocks[i].guard(), r)
	if w.HasCookie() && r.Opcode == dns.OpcodeQuery {
		reject(w, r, dns.RcodeSuccess)
	} else {
		reject(w, r, dns.RcodeFormatError)
	}
}

func (s *server) routable(r *dns.Msg) bool {
	if len(r.Question) != 1 {
		return false
	}
	name, err := dnsname.Parse(r.Question[0].Name)
	return err == nil && s.listener.route(name) != nil
}

func reject(w dns.ResponseWriter, r *dns.Msg, rcode int) {
	_ = w.WriteMsg(replyTo(r, rcode)) // a client that is gone needs no reply
}

func replyTo(r *dns.Msg, rcode int) *dns.Msg {
	reply := new(dns.Msg).SetRcode(r, rcode)
	if opt := r.IsEdns0(); opt != nil {
		reply.SetEdns0(opt.UDPSize(), opt.Do())
	}
	return reply
}

// Describe names a request and its client for the log, as in "an update of example.org. from 192.0.2.1".
func Describe(w dns.ResponseWriter, r *dns.Msg) string {
	what := "a request"
	switch {
	case len(r.Question) == 0:
	case r.Opcode == dns.OpcodeUpdate:
		what = "an update of " + r.Question[0].Name
	case r.Opcode == dns.OpcodeNotify:
		what = "a NOTIFY for " + r.Question[0].Name
	default:
		what = fmt.Sprintf("a query for %s %s", r.Question[0].Name, record.TypeString(r.Question[0].Qtype))
	}
	return fmt.Sprintf("%s from %s", what, socket.ClientOf(w))
}
