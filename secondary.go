package authority

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/plugin/listener"
)

// secondary is a zone that comes by transfer.
type secondary struct {
	*replica.Replica
	lineage lineage
}

// openSecondary returns what to serve of the zone until a primary is heard from.
func (h *handler) openSecondary(number int, origin dnsname.Name, past *inherited) (sourceID, *entry, error) {
	s, label := h.stanzas[number], zoneLabel(origin)
	id := sourceID{stanza: number, lineage: lineage{origin: origin.Key(), view: h.registered.View, path: s.file, source: s.source()}}
	failures := failedRefreshes.WithLabelValues(label)
	events := replica.Events{
		Serve: func(z *zone.Zone) {
			logError(h.publish(map[sourceID][]*entry{id: {s.transferred(origin, z, h.heldBy(id))}}))
		},
		Transferred: func(kind string, from netip.AddrPort, z *zone.Zone) {
			transfers.WithLabelValues(label, kind).Inc()
			log.Infof("Transferred %s by %s from %s: serial %d, %d records", origin, kind, from, z.Serial(), z.Len())
		},
		Failed: func(err error) {
			failures.Inc()
			log.Warningf("Zone %s: %s", origin, printable.String(err.Error()))
		},
	}
	config := replica.Config{Origin: origin, Dialect: s.dialect, Primaries: s.primaries, Key: s.key, Path: s.file, Limits: s.limits}
	r, serving, err := replica.Open(config, events, past.replicas[id.lineage])
	if err != nil {
		return id, nil, fmt.Errorf("%s: %w", s.place, err)
	}
	h.secondaries[origin.Key()] = secondary{r, id.lineage}
	h.tasks = append(h.tasks, r.Run)
	return id, s.transferred(origin, serving, past.entries[id.lineage]), nil
}

func (s *stanza) transferred(origin dnsname.Name, z *zone.Zone, before []*entry) *entry {
	if z == nil {
		return s.emptyEntry(origin)
	}
	return s.follow(ofClass(before, dns.ClassINET), z, false)
}

// serveNotify takes a NOTIFY from the zone's primaries alone (RFC 1996 3.10).
func (s *stage) serveNotify(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	if s.catalog.Load().enclosing(q.Name, q.Class) == nil {
		return s.pass(ctx, w, query)
	}
	countQuery(ctx, opNotify)
	z, known := s.secondaries[q.Name.Key()]
	if !known || q.Class != dns.ClassINET || q.Type != dns.TypeSOA || !z.Notify(listener.ClientOf(w)) {
		return dns.RcodeRefused, nil
	}
	m := newResponse(query, dns.RcodeSuccess)
	m.Authoritative = true
	return send(w, query, m)
}
