package authority

import (
	"context"
	"fmt"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/socket"
)

// refusedNotifies is for the whole process, as anyone can send them.
var refusedNotifies = throttle.New(keeperLog.Warning)

// serveNotify takes a NOTIFY from the zone's primaries (RFC 1996 3.10), and from anyone who has its key.
func (s *stage) serveNotify(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	if s.db.Load().Enclosing(q.Name, q.Class) == nil {
		return s.pass(ctx, w, query)
	}
	countQuery(ctx, opNotify)
	if q.Type != dns.TypeSOA {
		return dns.RcodeRefused, nil
	}
	keyName, _ := tsig.ValidatedKeyName(ctx)
	if err := s.keeper.Notify(ctx, q.Name, q.Class, socket.ClientOf(w), keyName); err != nil {
		refusedNotifies.Log(fmt.Sprintf("Refused a NOTIFY for %s from %s: %v", q.Name, socket.ClientOf(w), err))
		return dns.RcodeRefused, nil
	}
	m := newResponse(query, dns.RcodeSuccess)
	m.Authoritative = true
	return send(w, query, m)
}

// notifyTargets are those of the transfer plugin's rule for the zone.
func (h *handler) notifyTargets(origin dnsname.Name) (targets []notify.Target) {
	if rule := h.registered.TransferRuleFor(origin.String()); rule != nil {
		for _, to := range rule.To {
			targets = append(targets, notify.Target{To: to, Source: rule.Source})
		}
	}
	return targets
}
