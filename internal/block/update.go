package block

import (
	"context"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/socket"
)

// ServeUpdate is RFC 2136 3.1 and 3.8. The keeper does the rest.
func (b *Block) ServeUpdate(ctx context.Context, w dns.ResponseWriter, request *dns.Msg) (int, error) {
	e := b.DB.Load().WholeZoneAt(request.Question[0])
	switch {
	case listener.HasFailedSignature(ctx, w, request) && listener.RelayOf(ctx) == nil: // else the primary judges it
		return b.Stage.RejectSignature(ctx, w, request)
	case request.Question[0].Qtype != dns.TypeSOA || answer.HasBadOPT(request):
		return respond(w, request, dns.RcodeFormatError)
	case e == nil:
		b.Stage.LogStrayUpdate(w, request, "this server has no zone of that name; the client must name the zone's apex")
		return respond(w, request, dns.RcodeNotAuth)
	case b.Zones.ForwardsUpdates(e):
		return b.forwardUpdate(ctx, w, request, e)
	}
	keyName, _ := tsig.ValidatedKeyName(ctx)
	failure := b.Zones.Update(e, request, keyName, socket.ClientOf(w))
	if failure == nil {
		return respond(w, request, dns.RcodeSuccess)
	}
	return respond(w, request, failure.Rcode)
}

func respond(w dns.ResponseWriter, request *dns.Msg, rcode int) (int, error) {
	return answer.Send(w, request, answer.NewResponse(request, rcode))
}

func (b *Block) forwardsUpdates(q dns.Question) bool {
	e := b.DB.Load().WholeZoneAt(q)
	return e != nil && b.Zones.ForwardsUpdates(e)
}

// forwardUpdate is RFC 2136 6.
func (b *Block) forwardUpdate(ctx context.Context, w dns.ResponseWriter, request *dns.Msg, e *zonedb.Entry) (int, error) {
	u := keeper.ClientsUpdate{Client: socket.ClientOf(w), OverUDP: !listener.OverStream(ctx, w)}
	relay := listener.RelayOf(ctx)
	if relay != nil {
		u.Packet = relay.Packet
	}
	reply, failure := b.Zones.Forward(ctx, e, u)
	switch {
	case failure != nil:
		return respond(w, request, failure.Rcode)
	case reply == nil:
		return dns.RcodeSuccess, nil
	}
	relay.Relay(reply)
	return respond(w, request, wire.FlagsOf(reply).Rcode())
}
