package outbound

import (
	"context"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/wire"
)

// Where no plugin would look at a reply, the stage hands it over in wire form. Making the values of miekg/dns
// and packing them again would take over a third of the time of a signed reply.

// AllowPacked says that no plugin between the writer and the block's stage looks at replies.
// It has no effect on a signed request, whose reply the tsig plugin must see.
func (w *Writer) AllowPacked(ctx context.Context) context.Context {
	if w.Signed != nil {
		return ctx
	}
	w.takesPacked = true
	return context.WithValue(ctx, replyKey{}, w)
}

// TakingPacked returns the writer whose WritePacked may answer the query, or nil.
// A query that is made in the client's name has the client's context, but its reply is not for the client.
func TakingPacked(ctx context.Context, query *dns.Msg) *Writer {
	if w, ok := ctx.Value(replyKey{}).(*Writer); ok && w.takesPacked && w.Query == query {
		return w
	}
	return nil
}

// WritePacked is WriteMsg for a reply to the standard query q that has no OPT record yet, and has left room for one.
// It may write into the reply's memory.
func (w *Writer) WritePacked(q wire.Question, reply []byte) error {
	query := wire.Query{Question: q}
	if w.isLimited() {
		header := wire.HeaderOf(reply)
		switch w.judgeByCode(wire.FlagsOf(reply).Rcode(), header.Ancount > 0) {
		case ratelimit.Drop:
			return nil
		case ratelimit.Slip:
			reply = query.Emptied(reply)
		}
	}
	if opt := w.Query.IsEdns0(); opt != nil {
		var cookie []byte
		if w.hasCookie {
			cookie = w.cookie[:]
		}
		query.DO = opt.Do()
		reply = query.AppendOPT(reply, w.guard.UDPSize, cookie)
	}
	_, err := w.Write(reply)
	return err
}
