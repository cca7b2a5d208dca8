// Package derive makes what follows from a server's other zones: reverse zones, the catalog zones that it publishes,
// and the DS records in a local parent.
//
// A change is served first, and what follows from it a moment later. So no zone waits for the signing or the disk of a
// zone that is derived from it.
package derive

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// Block has the derived zones of one server block.
type Block struct {
	Config
	// latest is the database that the zones have been derived from. It and reverse belong to the batch under way.
	latest  *zonedb.DB
	reverse derivation

	mu sync.Mutex
	// These do not change from Claim to Forget. fedBy has the reverse zones that each stanza has addresses in.
	zones    []*derivedZone
	catalogs []*catalog
	byPolicy map[*zonedb.Policy]*derivedZone
	fedBy    map[*zonedb.Policy][]*reverseZone
	// waiting is the batch that has not begun, or nil. derived is closed once the last batch has been offered to its zones.
	waiting *batch
	derived chan struct{}
}

// Config is what a block's derived zones come from.
type Config struct {
	Roster    *life.Roster
	Published *publish.Block
	Stanzas   []*life.Stanza
	// HasWritten reports whether a file or a primary gives the block a zone of that name.
	HasWritten func(origin dnsname.Name) bool
	// DoubtAbout returns an error while a stanza may have more zones than it shows.
	DoubtAbout func(*life.Stanza) error
}

// derivedZone is a reverse zone or a catalog zone.
type derivedZone struct {
	*life.Claim
	owner *life.Stanza
	// empty is its entry without data. The policy of that is the zone's own.
	empty *zonedb.Entry
	// last is the newest offer. Until the first, it leads to the version that the zone was opened with.
	last life.Offer
	// served is closed once the zone has dealt with that offer. The block's lock guards it.
	served <-chan struct{}
}

// batch is what has happened since the zones were last derived.
type batch struct {
	// news lead to db, which is nil if there are none.
	news []publish.News
	db   *zonedb.DB
	// mustRelist is set if the catalog zones may differ. doubts then has an error or nil for each, once the batch has begun.
	mustRelist bool
	doubts     []error
	// filled has a stanza for each of its forward zones that had no data, and whose addresses are served by now.
	filled []*zonedb.Policy
}

// Claim claims the zones that the stanzas' options call for.
func Claim(config Config) *Block {
	b := &Block{Config: config, latest: zonedb.New(nil), byPolicy: map[*zonedb.Policy]*derivedZone{}}
	b.derived = make(chan struct{})
	close(b.derived)
	b.claimReverseZones()
	b.claimCatalogs()
	return b
}

func (b *Block) addZone(claim *life.Claim, owner *life.Stanza, policy *zonedb.Policy, apex *reverse.Apex) *derivedZone {
	empty := &zonedb.Entry{Origin: claim.Origin(), Class: dns.ClassINET, Policy: policy, Apex: apex}
	z := &derivedZone{Claim: claim, owner: owner, empty: empty, served: b.derived}
	b.zones, b.byPolicy[policy] = append(b.zones, z), z
	return z
}

// Open reads what the storage has of the zones.
func (b *Block) Open() error {
	for _, z := range b.zones {
		prospect, err := z.Open(nil, nil)
		if err != nil {
			return z.owner.AtPlace(err)
		}
		if z.empty.Apex == nil {
			z.last.To = prospect.Copy.Zone
		}
	}
	return nil
}

// Review is for a check, after Open. It logs what a start would complain of.
func (b *Block) Review() {
	b.logRemarks()
	for _, z := range b.zones {
		if z.Zone != nil { // or else Open has failed before it
			z.Review(nil)
		}
	}
}

// Start has the zones served with what they have. They are first derived once the block is open.
func (b *Block) Start() {
	b.logRemarks()
	for _, z := range b.zones {
		z.Attach(b.Published.NewDerivedOutput(), z.empty)
	}
}

// Forget lets go of all zones, once the roster is closed.
func (b *Block) Forget() {
	<-b.lastDerived()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.zones, b.catalogs, b.byPolicy, b.fedBy = nil, nil, nil, nil
	b.latest, b.reverse = nil, derivation{}
}

// Entries returns those of the zones, without data.
func (b *Block) Entries() (entries []*zonedb.Entry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, z := range b.zones {
		entries = append(entries, z.empty)
	}
	return entries
}

// ZoneOf returns nil for an entry that is not derived.
func (b *Block) ZoneOf(e *zonedb.Entry) *life.Zone {
	b.mu.Lock()
	defer b.mu.Unlock()
	if z := b.byPolicy[e.Policy]; z != nil {
		return z.Zone
	}
	return nil
}

// Follow takes the news that have led to a database. It does not wait for what follows from them.
func (b *Block) Follow(db *zonedb.DB, news []publish.News) {
	b.enqueue(func(next *batch) {
		next.news, next.db = append(next.news, news...), db
		next.mustRelist = next.mustRelist || slices.ContainsFunc(news, publish.News.ComesOrGoes)
	})
}

// Relist is for a stanza that has come into doubt, or out of it.
func (b *Block) Relist() { b.enqueue(func(next *batch) { next.mustRelist = true }) }

// enqueue adds to the batch that has not begun. Each batch has a goroutine, which waits for the one before.
func (b *Block) enqueue(add func(*batch)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.zones == nil || b.Roster.Context.Err() != nil {
		return
	}
	if b.waiting == nil {
		before, done := b.derived, make(chan struct{})
		b.waiting, b.derived = new(batch), done
		go func() {
			defer close(done)
			<-before
			b.derive(b.takeWaiting())
		}()
	}
	add(b.waiting)
}

// takeWaiting notes the doubts while no news can come. A doubt that ends later is about zones that the batch lacks.
func (b *Block) takeWaiting() (next *batch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	next, b.waiting = b.waiting, nil
	if next.mustRelist {
		next.doubts = b.doubts()
	}
	return next
}

func (b *Block) lastDerived() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.derived
}

// derive offers the zones what follows from a batch. After a panic they keep their data, and all is read again later.
func (b *Block) derive(next *batch) {
	before, news := b.latest, publish.Join(next.news)
	if next.db != nil {
		b.latest = next.db.WithDerived(nil)
	}
	ok := contain.Do("the deriving of zones", func() {
		b.deriveReverseZones(before, news, next.filled)
		b.relist(next.doubts)
	})
	if ok {
		return
	}
	b.reverse.isBuilt = false
	for _, z := range b.zones {
		b.offer(z, life.Offer{Step: zone.Step{To: z.last.To}, Kind: z.last.Kind, Doubt: contain.ErrPanic})
	}
	time.AfterFunc(b.Roster.Round(), b.Relist)
}

func (b *Block) offer(z *derivedZone, next life.Offer) {
	served := z.Offer(next)
	z.last = life.Offer{Step: zone.Step{To: next.To}, Kind: next.Kind, Doubt: next.Doubt}
	b.mu.Lock()
	defer b.mu.Unlock()
	z.served = served
}

// Await returns once all that follows from the news so far is served, or ctx has ended.
func (b *Block) Await(ctx context.Context) {
	b.mu.Lock()
	zones := b.zones
	b.mu.Unlock()
	b.await(ctx, zones)
}

// AwaitReverseZones is Await for those that the zones of one stanza have addresses in. It waits for a time at the most.
func (b *Block) AwaitReverseZones(policy *zonedb.Policy, patience time.Duration) {
	if zones := b.zonesFedBy(policy); zones != nil {
		ctx, cancel := context.WithTimeout(b.Roster.Context, patience)
		defer cancel()
		b.await(ctx, zones)
	}
}

func (b *Block) zonesFedBy(policy *zonedb.Policy) (zones []*derivedZone) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, z := range b.fedBy[policy] {
		zones = append(zones, z.derivedZone)
	}
	return zones
}

func (b *Block) await(ctx context.Context, zones []*derivedZone) {
	await := func(done <-chan struct{}) {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
	await(b.lastDerived())
	for _, z := range zones {
		b.mu.Lock()
		served := z.served
		b.mu.Unlock()
		await(served)
	}
}
