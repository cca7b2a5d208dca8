package authority

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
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
		return s.refuse(ctx, w, query)
	}
	keyName, _ := tsig.ValidatedKeyName(ctx)
	if err := s.zones.Notify(ctx, q.Name, q.Class, socket.ClientOf(w), keyName); err != nil {
		refusedNotifies.Log(fmt.Sprintf("Refused a NOTIFY for %s from %s: %v", q.Name, socket.ClientOf(w), err))
		return s.refuse(ctx, w, query)
	}
	m := newResponse(query, dns.RcodeSuccess)
	m.Authoritative = true
	return send(w, query, m)
}

// noticeOf has no targets for a zone that no secondary is told of.
func (h *handler) noticeOf(e *zonedb.Entry) notify.Notice {
	notice := notify.Notice{Origin: e.Origin, Class: e.Class, Key: h.stanzas[e.Policy.Number].notifyKey}
	if h.registered.Block.Uses("transfer") && e.IsWhole() {
		notice.Targets, notice.IsSigned = h.notifyTargets(e.Origin), e.Zone != nil && e.Zone.IsSigned()
	}
	return notice
}

func (h *handler) secondariesHave(e *zonedb.Entry, serial uint32) bool {
	return h.notifier.AllHave(h.noticeOf(e), serial)
}

func (h *handler) serialOf(notice notify.Notice) (serial uint32, isServed bool) {
	e := h.db.Load().InClassAt(notice.Origin, notice.Class)
	if e == nil || e.Zone == nil {
		return 0, false
	}
	return e.Zone.Serial(), true
}

// notifiedZones is a handler's zones as its notifier sees them.
func (h *handler) notifiedZones() notify.Zones {
	entryOf := func(notice notify.Notice) *zonedb.Entry { return h.db.Load().InClassAt(notice.Origin, notice.Class) }
	return notify.Zones{
		SerialOf: h.serialOf,
		MayRise: func(notice notify.Notice) bool {
			e := entryOf(notice)
			return e != nil && h.zones.MayRise(e)
		},
		IsUnsettled: func(notice notify.Notice, target notify.Target) bool {
			e := entryOf(notice)
			return e != nil && h.zones.IsUnsettled(e, target.To) && !h.registered.ListensAt(target.To)
		},
		GoAbove: func(notice notify.Notice, target notify.Target, serial uint32) bool {
			e := entryOf(notice)
			return e != nil && h.zones.GoAbove(e, target.To, serial)
		},
	}
}

// secondariesAt returns those that are notified of a zone at an address.
func (h *handler) secondariesAt(e *zonedb.Entry, address netip.Addr) (secondaries []netip.AddrPort) {
	for _, target := range h.noticeOf(e).Targets {
		if target.To.Addr().WithZone("") == address && !h.registered.ListensAt(target.To) {
			secondaries = append(secondaries, target.To)
		}
	}
	return secondaries
}

// announce has the secondaries told of a version. One that is not new goes only to those that the last Corefile has not told.
func (h *handler) announce(e *zonedb.Entry, isNew bool) {
	notice := h.noticeOf(e)
	if before := h.predecessors.Load(); before != nil {
		for _, old := range *before {
			h.notifier.Adopt(old.notifier, notice)
		}
		notice.Targets = slices.DeleteFunc(notice.Targets, func(target notify.Target) bool {
			return !isNew && slices.ContainsFunc(*before, func(old *handler) bool { return old.hasTold(notice, target) })
		})
	}
	if len(notice.Targets) > 0 {
		h.notifier.Add(notice)
	}
}

func (h *handler) hasTold(notice notify.Notice, target notify.Target) bool {
	e := h.db.Load().InClassAt(notice.Origin, notice.Class)
	return e != nil && e.IsWhole() && slices.Contains(h.notifyTargets(e.Origin), target) && !h.notifier.Owes(notice, target)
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
