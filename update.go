package authority

import (
	"context"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/socket"
)

// serveUpdate is RFC 2136 3.1 and 3.8. The keeper does the rest.
func (s *stage) serveUpdate(ctx context.Context, w dns.ResponseWriter, request *dns.Msg) (int, error) {
	if !listener.IsOurUpdate(ctx) {
		return s.pass(ctx, w, request)
	}
	countQuery(ctx, opUpdate)
	e := s.wholeZoneAt(request.Question[0])
	switch {
	case listener.HasFailedSignature(ctx, w, request) && listener.RelayOf(ctx) == nil: // else the primary judges it
		return s.registered.RejectSignature(ctx, w, request)
	case request.Question[0].Qtype != dns.TypeSOA || hasBadOPT(request):
		return send(w, request, newResponse(request, dns.RcodeFormatError))
	case e == nil:
		listener.LogStrayUpdate(w, request, "this server has no zone of that name; the client must name the zone's apex")
		return send(w, request, newResponse(request, dns.RcodeNotAuth))
	case s.zones.ForwardsUpdates(e):
		return s.forwardUpdate(ctx, w, request, e)
	}
	keyName, _ := tsig.ValidatedKeyName(ctx)
	failure := s.zones.Update(e, request, keyName, socket.ClientOf(w))
	if failure == nil {
		return send(w, request, newResponse(request, dns.RcodeSuccess))
	}
	return send(w, request, newResponse(request, failure.Rcode))
}

func (h *handler) forwardsUpdates(q dns.Question) bool {
	e := h.wholeZoneAt(q)
	return e != nil && h.zones.ForwardsUpdates(e)
}

// forwardUpdate is RFC 2136 6.
func (s *stage) forwardUpdate(ctx context.Context, w dns.ResponseWriter, request *dns.Msg, e *zonedb.Entry) (int, error) {
	u := keeper.ClientsUpdate{Client: socket.ClientOf(w), OverUDP: !listener.OverStream(ctx, w)}
	relay := listener.RelayOf(ctx)
	if relay != nil {
		u.Packet = relay.Packet
	}
	reply, failure := s.zones.Forward(ctx, e, u)
	switch {
	case failure != nil:
		return send(w, request, newResponse(request, failure.Rcode))
	case reply == nil:
		return dns.RcodeSuccess, nil
	}
	relay.Relay(reply)
	return send(w, request, newResponse(request, wire.FlagsOf(reply).Rcode()))
}
