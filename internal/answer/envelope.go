package answer

import (
	"context"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/signature"
)

// tsigRoom is the most that a TSIG record takes beside its key's name.
const tsigRoom = 112

// SizeLimit is the room in a reply for all but its OPT and TSIG records.
func SizeLimit(ctx context.Context, stage *listener.Stage, w dns.ResponseWriter, query *dns.Msg) int {
	limit, opt := dns.MinMsgSize, query.IsEdns0()
	if listener.OverStream(ctx, w) {
		limit = dns.MaxMsgSize - wire.OPTLen
	} else if opt != nil {
		limit = stage.DatagramLimit(opt.UDPSize()) - wire.OPTLen
	}
	if opt != nil {
		if limit -= outbound.OptionRoom(ctx); wire.AsksForExpire(query) {
			limit -= len(wire.ExpireOption(0))
		}
	}
	if signed := signature.Of(ctx); signed.Holds() {
		limit -= len(signed.KeyName()) + tsigRoom
	}
	return limit
}

// HasBadOPT holds a query to RFC 6891 6.1.1: one OPT record at most, owned by the root.
func HasBadOPT(query *dns.Msg) bool {
	count := 0
	for _, rr := range query.Extra {
		if header := rr.Header(); header.Rrtype == dns.TypeOPT {
			if count++; count > 1 || header.Name != "." {
				return true
			}
		}
	}
	return false
}

// Send writes m with an OPT record of our own, as CoreDNS would echo the
// query's with some of its unknown flags. Options need a client that knows EDNS.
func Send(w dns.ResponseWriter, query, m *dns.Msg, options ...dns.EDNS0) (int, error) {
	if opt := query.IsEdns0(); opt != nil {
		m.SetEdns0(opt.UDPSize(), opt.Do()).IsEdns0().Option = options
	}
	return dns.RcodeSuccess, w.WriteMsg(m)
}

// Cause is an extended error (RFC 8914), cut to fit the smallest reply beside the longest question.
func Cause(code uint16, text string) dns.EDNS0 {
	const room = 200
	return &dns.EDNS0_EDE{InfoCode: code, ExtraText: text[:min(len(text), room)]}
}
