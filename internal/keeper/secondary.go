package keeper

import (
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/zone"
)

// secondary is a zone that comes by transfer.
type secondary struct {
	*replica.Replica
	identity identity
}

// openSecondary returns what to serve of the zone until a primary is heard from.
func (k *Keeper) openSecondary(number int, origin dnsname.Name, past *Inherited) (sourceID, *catalog.Entry, error) {
	s, label := k.config.Sources[number], metric.ZoneLabel(origin)
	id := sourceID{stanza: number, identity: identity{origin: origin.Key(), view: k.config.View, path: s.File, source: s.Primary()}}
	failures := failedRefreshes.WithLabelValues(label)
	events := replica.Events{
		Serve: func(z *zone.Zone) {
			k.logError(k.publish(map[sourceID][]*catalog.Entry{id: {s.transferred(origin, z, k.heldBy(id))}}))
		},
		Transferred: func(kind string, from netip.AddrPort, z *zone.Zone) {
			transfers.WithLabelValues(label, kind).Inc()
			k.log.Info(fmt.Sprintf("Transferred %s by %s from %s: serial %d, %d records", origin, kind, from, z.Serial(), z.Len()))
		},
		Failed: func(err error) {
			failures.Inc()
			k.log.Warning(fmt.Sprintf("Zone %s: %s", origin, printable.String(err.Error())))
		},
	}
	config := replica.Config{Origin: origin, Dialect: s.Dialect, Primaries: s.Primaries, Key: s.Key, Path: s.File, Limits: s.Limits}
	r, serving, err := replica.Open(config, events, past.replicas[id.identity])
	if err != nil {
		return id, nil, fmt.Errorf("%s: %w", s.Place, err)
	}
	k.secondaries[origin.Key()] = secondary{r, id.identity}
	k.tasks = append(k.tasks, r.Run)
	return id, s.transferred(origin, serving, past.entries[id.identity]), nil
}

func (s *Source) transferred(origin dnsname.Name, z *zone.Zone, before []*catalog.Entry) *catalog.Entry {
	if z == nil {
		return s.EmptyEntry(origin)
	}
	return s.follow(ofClass(before, dns.ClassINET), z, false)
}

// Notify takes a NOTIFY for a zone. It reports false unless the sender is one of its primaries (RFC 1996 3.10).
func (k *Keeper) Notify(origin dnsname.Name, sender netip.Addr) bool {
	z, known := k.secondaries[origin.Key()]
	return known && z.Notify(sender)
}

// Copy returns a secondary zone's state, which is empty for any other zone.
func (k *Keeper) Copy(origin dnsname.Name) replica.State {
	if z, known := k.secondaries[origin.Key()]; known {
		return z.State()
	}
	return replica.State{}
}
