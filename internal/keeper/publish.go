package keeper

import (
	"fmt"
	"slices"
	"sync"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zonedb"
)

// inbox has the news that a block's zones have sent, in their order. The zero value is empty.
type inbox struct {
	mu sync.Mutex
	// derived has those of the zones that follow from the others.
	written, derived []news
}

func (i *inbox) add(n news) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if n.output.isDerived {
		i.derived = append(i.derived, n)
	} else {
		i.written = append(i.written, n)
	}
}

// take empties one of the lists, and returns one piece of news for each output.
func (i *inbox) take(list *[]news) []news {
	i.mu.Lock()
	all := *list
	*list = nil
	i.mu.Unlock()
	if len(all) <= 1 {
		return all
	}
	joined, places := all[:0], make(map[*output]int, len(all))
	for _, n := range all {
		place, seen := places[n.output]
		if !seen {
			places[n.output], joined = len(joined), append(joined, n)
			continue
		}
		first := &joined[place]
		first.next, first.isNew = n.next, first.isNew || n.isNew
		if first.names == nil || n.names == nil {
			first.names = nil
		} else {
			first.names = slices.Concat(first.names, n.names)
		}
	}
	return slices.DeleteFunc(joined, func(n news) bool { return n.old == nil && n.next == nil })
}

// arrives reports whether the entry takes a place in the database that was not its own, and leaves whether it gives one up.
func (n news) arrives() bool { return n.next != nil && (n.old == nil || n.old.Compare(n.next) != 0) }
func (n news) leaves() bool  { return n.old != nil && (n.next == nil || n.old.Compare(n.next) != 0) }

// publish swaps in a database that has the news, and what follows from them for the derived zones. It then announces them.
func (b *Block) publish() {
	finish(b.swap()...)
}

// swap returns the derived zones that it has fed.
func (b *Block) swap() (fed []*Zone) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.phase == preparing || b.phase == released {
		return nil
	}
	before := b.DB.Load()
	written := b.inbox.take(&b.inbox.written)
	db := b.reverse.withUnknownNetworks(withNews(before, written), written)
	if b.hintsAreNew {
		db, b.hintsAreNew = db.WithHints(b.hints.zones), false
	}
	b.warnOfRivals(db, written)
	b.warnOfUnreachable(written)
	hasOtherZones := slices.ContainsFunc(written, func(n news) bool { return n.arrives() || n.leaves() })
	if b.phase == current {
		fed = b.reverse.derive(before, db, written)
		fed = append(fed, b.relist(db, hasOtherZones)...)
	}
	derived := b.inbox.take(&b.inbox.derived)
	db = b.withDerived(db, derived)
	if db == before {
		return fed
	}
	if hasOtherZones {
		b.Listing(db)
	}
	b.DB.Store(db)
	for _, n := range slices.Concat(written, derived) {
		if n.next != nil && n.next.Zone != nil && (n.isNew || n.old == nil) {
			b.Announce(n.next, n.isNew)
		}
	}
	return fed
}

func withNews(db *zonedb.DB, all []news) *zonedb.DB {
	var entries []*zonedb.Entry
	for _, n := range all {
		if n.leaves() {
			db = db.Without(n.old)
		}
		if n.next != nil {
			entries = append(entries, n.next)
		}
	}
	if entries == nil {
		return db
	}
	return db.With(entries...)
}

// withDerived keeps the reverse zones apart, as they yield to the written ones name by name.
func (b *Block) withDerived(db *zonedb.DB, all []news) *zonedb.DB {
	for _, n := range all {
		if n.next.Apex == nil {
			db = db.With(n.next)
		} else {
			b.reverse.db = b.reverse.db.With(n.next)
			db = db.WithDerived(b.reverse.db)
		}
	}
	return db
}

// warnOfRivals is for zones that come while another has their name, or take the name from another.
func (b *Block) warnOfRivals(db *zonedb.DB, all []news) {
	for _, n := range all {
		if !n.arrives() {
			continue
		}
		switch e, rival := n.next, db.RivalOf(n.next); {
		case rival == nil:
		case e.Policy.Layer == zonedb.Member:
			b.keeper.log.warning(fmt.Sprintf("The member zone %s is not served, as %s has that zone", e.Origin, rival.Policy.Place))
		case e.Policy.Layer == zonedb.Directory:
			b.keeper.log.warning(source.Spare{Path: e.Path, Origin: e.Origin, InUse: b.sourceOf(rival)}.String())
		default:
			b.keeper.log.errors(errServedAlready(e, rival))
		}
	}
}

// warnOfUnreachable is for zones that come. A catalog zone that is only followed needs no queries.
func (b *Block) warnOfUnreachable(all []news) {
	const mostNamed = 10
	count := 0
	for _, n := range all {
		e := n.next
		if !n.arrives() || e.Partial || e.Policy.Layer == zonedb.Secondary && b.Sources[e.Policy.Number].MembersWithin != nil {
			continue
		}
		why := b.WhyUnreachable(e.Origin)
		if why == "" {
			continue
		}
		if count++; count <= mostNamed {
			b.keeper.log.warning(fmt.Sprintf("%s: no query can reach the zone %s, as %s", e.Policy.Place, e.Origin, why))
		}
	}
	if count > mostNamed {
		b.keeper.log.warning(fmt.Sprintf("No query can reach %d more zones", count-mostNamed))
	}
}

func errServedAlready(e, rival *zonedb.Entry) error {
	return fmt.Errorf("%s: the zone %s %s is served already by %s",
		e.Policy.Place, e.Origin, record.ClassString(e.Class), rival.Policy.Place)
}
