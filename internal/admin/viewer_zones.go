package admin

import (
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// seenZone is a zone as a viewer gets it from one listener.
type seenZone struct {
	servedZone
	viewer viewer
	visit  listener.Visit
}

// see returns the zone at the first listener where the viewer could query it.
func (v viewer) see(z servedZone) (seenZone, bool) {
	for _, visit := range v.visits {
		if seen := (seenZone{z, v, visit}); seen.isVisible() {
			return seen, true
		}
	}
	return seenZone{}, false
}

// isVisible reports whether the viewer could query the zone and, unless local, find it with an old query.
func (z seenZone) isVisible() bool {
	address := z.viewer.Address.Addr()
	mayKnow := z.viewer.IsLocal || z.Policy.Inverse.Contains(address) || z.Policy.Completion.Contains(address)
	return mayKnow && z.isReachedBy(wire.Question{Name: z.Origin, Type: dns.TypeSOA, Class: z.Class})
}

func (z seenZone) isReachedBy(q wire.Question) bool { return z.visit.Reaches(&z.block.Stage, q) }

// forPage gives the zone with what the viewer may do with it.
func (z seenZone) forPage(status control.Zone) page.Zone {
	shown := page.Zone{Zone: status}
	if address := z.visit.Address(); address != z.viewer.visits[0].Address() {
		shown.Listener = address
	}
	if z.viewer.mayList(z.Entry) {
		shown.List = z.list
	}
	if z.viewer.IsLocal && !z.block.Zones.ZoneOf(z.Entry).Facts().IsDerived {
		shown.History = z.history
	}
	return shown
}

// Zones implements page.Viewer.
func (v viewer) Zones(isWanted func(name string) bool, skipped, most int) (some []page.Zone, total int) {
	counted := map[control.ID]bool{}
	for status := range v.allStatuses() {
		if counted[status.ID] || !isWanted(status.Name) {
			continue
		}
		seen, isSeen := v.see(status.of)
		if !isSeen {
			continue
		}
		if len(counted) >= skipped && len(some) < most {
			some = append(some, seen.forPage(status.Zone))
		}
		counted[status.ID] = true
	}
	return some, len(counted)
}

// allStatuses gives a viewer who is not local not even an order that tells of trouble.
func (v viewer) allStatuses() iter.Seq[*zoneStatus] {
	if v.IsLocal {
		return slices.Values(v.statuses(zonedb.Selection{}))
	}
	return func(yield func(*zoneStatus) bool) {
		for z := range v.selected(zonedb.Selection{}) {
			if !yield(&zoneStatus{Zone: z.publicStatus(), of: z}) {
				return
			}
		}
	}
}

// publicStatus has only what a query for the SOA tells.
func (z servedZone) publicStatus() control.Zone {
	status := control.Zone{ID: control.ID{Name: z.Origin.String(), Class: record.ClassString(z.Class)}, State: control.Down}
	if z.Zone != nil {
		status.State, status.Serial = control.Serving, new(z.Zone.Serial())
	}
	return status
}

// ZoneOf implements page.Viewer.
func (v viewer) ZoneOf(name dnsname.Name, class uint16, address string) *page.Zone {
	q := wire.Question{Name: name, Type: dns.TypeSOA, Class: class}
	for _, visit := range v.visits {
		if address != "" && address != visit.Address() {
			continue
		}
		for _, b := range v.Blocks {
			z := seenZone{servedZone{entryOf(b.DB.Load(), q), b}, v, visit}
			if z.Entry == nil || !z.isVisible() || !z.isReachedBy(q) {
				continue
			}
			status := z.publicStatus()
			if v.IsLocal {
				status.ID = z.id()
			}
			return new(z.forPage(status))
		}
	}
	return nil
}

// entryOf returns the zone that has a name, or nil. Unlike a query, it finds by its origin one that serves only a part.
func entryOf(db *zonedb.DB, q wire.Question) *zonedb.Entry {
	for e := range db.Selected(zonedb.Selection{Origins: []dnsname.Name{q.Name}}) {
		if e.Class == q.Class {
			return e
		}
	}
	return db.ZoneFor(q)
}

// hides reports whether acl or view keeps the viewer from a name and type, for a record that need not be served.
// Any block will do, as a child zone may have the name.
func (z seenZone) hides(name dnsname.Name, rtype uint16) bool {
	q := wire.Question{Name: name, Type: rtype, Class: z.Class}
	isReached := func(b *block.Block) bool { return z.visit.Reaches(&b.Stage, q) }
	return !z.isReachedBy(q) && !slices.ContainsFunc(z.viewer.Blocks, isReached)
}
