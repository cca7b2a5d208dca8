// Package publish swaps the database of a server block. It touches no disk and signs nothing, so a swap is always brief.
//
// Zones send their news whenever they have any. The next Publish, whoever calls it, takes in all that has been sent.
package publish

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// Hooks tell others what a block serves. They must be brief, as the first three are called under its lock. None may be nil.
type Hooks struct {
	// Listing sees a database in which zones have come or gone, before the queries do.
	Listing func(*zonedb.DB)
	// Swapped gets the news of the zones that are not derived, once they are served.
	Swapped func(db *zonedb.DB, news []News)
	// Announce gets each version once it is served. It is not new if it was announced before the last reload.
	Announce func(e *zonedb.Entry, isNew bool)
	// SecondariesHave reports whether all that are notified of a zone are known to have a serial, or a later one.
	SecondariesHave func(e *zonedb.Entry, serial uint32) bool
	// Secondaries returns those that are notified of a zone.
	Secondaries func(e *zonedb.Entry) []netip.AddrPort
}

// Block writes the database of one server block. Only changes take its lock, never a query.
type Block struct {
	Hooks
	DB *atomic.Pointer[zonedb.DB]

	mu     sync.Mutex
	isOpen bool
	inbox  []News
	// reverse has the derived reverse zones, which yield to the written ones name by name.
	reverse *zonedb.DB
}

// NewBlock returns one that has no zones, and publishes nothing until Open.
func NewBlock(db *atomic.Pointer[zonedb.DB], hooks Hooks) *Block {
	db.Store(zonedb.New(nil))
	return &Block{Hooks: hooks, DB: db, reverse: zonedb.New(nil)}
}

// Open publishes the first zones, all at once.
func (b *Block) Open() {
	b.mu.Lock()
	b.isOpen = true
	b.mu.Unlock()
	b.Publish()
}

// Close empties the block for good, and returns the database that it had.
func (b *Block) Close() *zonedb.DB {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.isOpen, b.inbox, b.reverse = false, nil, nil
	return b.DB.Swap(zonedb.New(nil))
}

// SetHints replaces the block's hints.
func (b *Block) SetHints(hints []*zone.Zone) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.DB.Store(b.DB.Load().WithHints(hints))
}

// SetUnknownNetworks names those whose reverse names must not be denied.
func (b *Block) SetUnknownNetworks(networks []netip.Prefix) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.DB.Store(b.DB.Load().WithUnknownNetworks(networks))
}

// Publish serves the news that have been sent, and then announces them.
// News that make it panic are kept for the next call, and hold up no others.
func (b *Block) Publish() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.isOpen || b.inbox == nil {
		return
	}
	all := Join(b.inbox)
	b.inbox = nil
	if b.swap(all) == nil {
		return
	}
	for _, n := range all {
		if len(all) == 1 || b.swap([]News{n}) != nil {
			b.inbox = append(b.inbox, n)
			n.output.isStuck.Store(true)
		}
	}
}

// Unpublished returns the zones that would be new to the block, and that it has failed to publish.
func (b *Block) Unpublished() (entries []*zonedb.Entry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, n := range b.inbox {
		if n.Old == nil && n.output.IsStuck() {
			entries = append(entries, n.Next)
		}
	}
	return entries
}

// swap returns an error if the database has stayed as it was.
func (b *Block) swap(all []News) error {
	written := slices.DeleteFunc(slices.Clone(all), func(n News) bool { return n.output.isDerived })
	err := contain.Run("the publishing of zones", func() error {
		db, reverse := b.withDerived(apply(b.DB.Load(), written), all)
		if slices.ContainsFunc(written, News.ComesOrGoes) {
			b.Listing(db)
		}
		b.reverse = reverse
		b.DB.Store(db)
		return nil
	})
	if err != nil {
		return err
	}
	if len(written) > 0 {
		contain.Do("the work that follows a change", func() { b.Swapped(b.DB.Load(), written) })
	}
	for _, n := range all {
		n.output.isStuck.Store(false)
		if n.Next != nil && n.Next.Zone != nil && (n.IsNew || n.Old == nil) {
			contain.Do("the announcing of a zone", func() { b.Announce(n.Next, n.IsNew) })
		}
	}
	return nil
}

// apply returns a database that has the news of zones which are not derived.
func apply(db *zonedb.DB, all []News) *zonedb.DB {
	var entries []*zonedb.Entry
	for _, n := range all {
		if n.Leaves() {
			db = db.Without(n.Old)
		}
		if n.Next != nil {
			entries = append(entries, n.Next)
		}
	}
	if entries == nil {
		return db
	}
	return db.With(entries...)
}

// withDerived returns a database that has the news of the derived zones, and the reverse zones of that.
func (b *Block) withDerived(db *zonedb.DB, all []News) (_, reverse *zonedb.DB) {
	reverse = b.reverse
	for _, n := range all {
		switch {
		case !n.output.isDerived:
		case n.Next.Apex == nil:
			db = db.With(n.Next)
		default:
			reverse = reverse.With(n.Next)
		}
	}
	if reverse != b.reverse {
		db = db.WithDerived(reverse)
	}
	return db, reverse
}
