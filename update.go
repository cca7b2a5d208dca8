package authority

import (
	"context"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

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
	case request.Question[0].Qtype != dns.TypeSOA || hasBadOPT(request):
		return send(w, request, newResponse(request, dns.RcodeFormatError))
	case e == nil:
		return send(w, request, newResponse(request, dns.RcodeNotAuth))
	}
	keyName, _ := tsig.ValidatedKeyName(ctx)
	failure := s.zones.Update(e, request, keyName, socket.ClientOf(w))
	if failure == nil {
		return send(w, request, newResponse(request, dns.RcodeSuccess))
	}
	return send(w, request, newResponse(request, failure.Rcode))
}
