package keeper

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// change is an entry's coming, going or next version in the catalog.
type change struct {
	// Either may be nil.
	old, next *zonedb.Entry
	names     []dnsname.Name
}

// isNews reports whether there are records to tell secondaries of.
func (c change) isNews() bool {
	return c.next != nil && c.next.Zone != nil && (c.old == nil || c.old.Revision != c.next.Revision)
}

func ofClass(entries []*zonedb.Entry, class uint16) *zonedb.Entry {
	for _, e := range entries {
		if e.Class == class {
			return e
		}
	}
	return nil
}

// publish swaps in a catalog in which the sources have new entries, or none.
// It returns an error, after the swap, if the Corefile names a zone twice.
func (k *Keeper) publish(deliveries ...delivery) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.swapIn(deliveries)
}

// publishLatest is publish for an outlet's new entry. Before the outlet's first delivery there is nothing to do, as that will bring the latest.
func (k *Keeper) publishLatest(o *outlet, names []dnsname.Name) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if h := k.held[o.id]; h != nil && h.outlet == o {
		return k.swapIn([]delivery{{o.id, *h, names}})
	}
	return nil
}

func (k *Keeper) swapIn(deliveries []delivery) error {
	changes, garbage := k.hold(deliveries)
	c, othersNow := k.config.Catalog.Load().WithHints(k.hints.zones), false
	var entries []*zonedb.Entry
	for _, change := range changes {
		if change.next == nil {
			c = c.Without(change.old)
		} else {
			entries = append(entries, change.next)
		}
		othersNow = othersNow || change.old == nil || change.next == nil
	}
	c = c.With(entries...)
	err := k.checkRivals(c, changes)
	c, derived := k.derive(c, changes)
	c, lists, listErr := k.relist(c, othersNow)
	if othersNow {
		k.config.Listing(c)
	}
	k.config.Catalog.Store(c)

	for _, change := range slices.Concat(changes, derived, lists) {
		if change.isNews() {
			k.config.Announce(change.next)
		}
	}
	noteGarbage(garbage)
	return cmp.Or(err, listErr)
}

// hold notes the deliveries. It also returns about how many bytes their making has left behind.
func (k *Keeper) hold(deliveries []delivery) (changes []change, garbage int) {
	for _, u := range deliveries {
		before := cmp.Or(k.held[u.sourceID], new(held)).entries
		if u.outlet != nil {
			u.entries = slices.Clone(u.entries)
			u.entries[slices.Index(u.entries, ofClass(u.entries, dns.ClassINET))] = u.outlet.entry.Load()
		}
		for _, old := range before {
			if ofClass(u.entries, old.Class) == nil {
				changes = append(changes, change{old: old})
			}
		}
		for _, e := range u.entries {
			if old := ofClass(before, e.Class); old != e {
				changes = append(changes, change{old, e, u.names})
			}
			if old := ofClass(before, e.Class); u.names != nil || u.outlet != nil && old != nil && old != e && old.Revision == e.Revision {
				noteChurn(garbagePerName * len(u.names))
			} else if e.Zone != nil { // a load that failed leaves as much as any
				garbage += e.Zone.Size()
			}
		}
		if k.held[u.sourceID] = new(u.held); u.entries == nil {
			delete(k.held, u.sourceID)
		}
	}
	return changes, garbage
}

func (k *Keeper) checkRivals(c *zonedb.DB, changes []change) (err error) {
	for _, change := range changes {
		e := change.next
		if e == nil {
			continue
		}
		switch rival := c.RivalOf(e); {
		case rival == nil:
		case e.Policy.Layer == zonedb.Member:
			if change.old == nil {
				k.log.Warning(fmt.Sprintf("The member zone %s is not served, as %s has that zone", e.Origin, rival.Policy.Place))
			}
		case e.Policy.Layer != zonedb.Directory:
			err = fmt.Errorf("%s: the zone %s %s is served already by %s", e.Policy.Place, e.Origin, record.ClassString(e.Class), rival.Policy.Place)
		default:
			k.log.Warning(fmt.Sprintf("%s is not served, as another file holds the zone %s", printable.String(e.Path), e.Origin))
		}
	}
	return err
}
