package keeper

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/alias"
	"github.com/authority/authority/internal/keeper/derive"
	"github.com/authority/authority/internal/keeper/feed"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zonedb"
)

// Block has the zones of one server block.
type Block struct {
	BlockConfig
	keeper    *Keeper
	published *publish.Block
	// stanzas and files have one for each source.
	stanzas     []*life.Stanza
	files       []*feed.Files
	secondaries *feed.Secondaries
	derived     *derive.Block
	followed    *alias.Block
	// isStarted is set once the database has the zones that the block starts with.
	isStarted, hadAllData atomic.Bool
}

func (k *Keeper) addBlock(config BlockConfig) error {
	b := &Block{BlockConfig: config, keeper: k}
	b.published = publish.NewBlock(config.DB, publish.Hooks{
		Listing: config.Listing, Swapped: b.swapped, Announce: config.Announce,
		SecondariesHave: config.SecondariesHave, Secondaries: config.Secondaries,
	})
	b.followed = &alias.Block{
		DB: config.DB, View: config.View, Sources: config.Sources, ZoneOf: b.ZoneOf, SourceOf: b.sourceOf,
		AddressesFor: config.AddressesFor, Receives: config.Receives, Neighbours: config.Neighbours,
	}
	k.aliases.AddBlock(b.followed)
	for number, src := range config.Sources {
		src.Number = number
		stanza, err := k.roster.AddStanza(src, b.View, b.published)
		if err != nil {
			return err
		}
		b.stanzas, b.files = append(b.stanzas, stanza), append(b.files, feed.NewFiles(stanza))
	}
	k.blocks = append(k.blocks, b)
	return nil
}

// claim reads the block's files, and gives all zones but the members of catalogs their places.
func (b *Block) claim() (errs []error) {
	k := b.keeper
	relist := func() { b.derived.Relist() }
	written := map[string]bool{}
	for _, files := range b.files {
		files.OnDoubt = relist
		if err := files.Claim(&k.past); err != nil {
			errs = append(errs, err)
		}
		for _, origin := range files.Selected(zonedb.Selection{}) {
			if reverse.IsName(origin) && slices.Contains(files.ClassesAt(origin), dns.ClassINET) {
				written[origin.Key()] = true
			}
		}
	}
	b.secondaries = feed.ClaimSecondaries(feed.SecondariesConfig{
		Roster: k.roster, Stanzas: b.stanzas, Replicas: k.replicas, Scheduler: k.scheduler,
		Receives: b.Receives, OnMembersKnown: relist,
	})
	b.derived = derive.Claim(derive.Config{
		Roster: k.roster, Published: b.published, Stanzas: b.stanzas,
		HasWritten: func(origin dnsname.Name) bool {
			return written[origin.Key()] || b.secondaries.At(origin, dns.ClassINET) != nil
		},
		DoubtAbout: func(s *life.Stanza) error { return cmp.Or(b.files[s.Number].Doubt(), b.secondaries.DoubtAbout(s)) },
	})
	return errs
}

// open reads what the storage has of the block's zones, and returns an error unless all can be served.
func (b *Block) open() error {
	for _, files := range b.files {
		if err := files.Open(b.keeper.isReload); err != nil {
			return err
		}
	}
	return b.openOthers()
}

// openOthers is open for all zones but those of files.
func (b *Block) openOthers() error {
	if err := b.secondaries.Open(); err != nil {
		return err
	}
	if err := b.derived.Open(); err != nil {
		return err
	}
	if err := b.checkNames(); err != nil {
		return err
	}
	named := slices.Clone(b.Others)
	for _, e := range b.derived.Entries() {
		named = append(named, e.Origin)
	}
	return b.secondaries.OpenMembers(named, b.keeper.mustAwaitMembers)
}

// start makes and publishes the first version of each zone.
func (b *Block) start() {
	var zones []*life.Zone
	for _, files := range b.files {
		zones = append(zones, files.Start()...)
	}
	zones = append(zones, b.secondaries.Start()...)
	b.derived.Start()
	b.published.Open()
	b.derived.Relist()
	for _, z := range zones {
		z.Settle()
	}
	b.derived.Await(b.keeper.roster.Context)
	b.isStarted.Store(true)
}

// run keeps the zones fresh until the keeper is closed or replaced.
func (b *Block) run() {
	for _, files := range b.files {
		files.Run()
	}
	b.secondaries.Run()
}

// swapped gets the news of the written zones, once they are served.
func (b *Block) swapped(db *zonedb.DB, news []publish.News) {
	b.derived.Follow(db, news)
	b.keeper.aliases.Follow(b.followed, news)
	var arrivals []*zonedb.Entry
	for _, n := range news {
		if n.Arrives() {
			arrivals = append(arrivals, n.Next)
		}
	}
	b.warnOfArrivals(db, arrivals)
}

// release drops all that holds a zone, and returns the size of those.
func (b *Block) release() (size int) {
	for _, files := range b.files {
		files.Forget()
	}
	b.secondaries.Forget()
	b.derived.Forget()
	for e := range b.published.Close().Entries() {
		if e.Zone != nil {
			size += e.Zone.Size()
		}
	}
	return size
}

// ZoneOf returns the zone that an entry of the block's is from, or nil if that has gone.
func (b *Block) ZoneOf(e *zonedb.Entry) *life.Zone {
	if e.Path != "" {
		return b.files[e.Policy.Number].ZoneAt(e.Origin, e.Class)
	}
	if s := b.secondaries.Of(e); s != nil {
		return s.Served()
	}
	return b.derived.ZoneOf(e)
}

// Copy returns the state of an entry's secondary zone, and false for any other zone.
func (b *Block) Copy(e *zonedb.Entry) (_ replica.State, isSecondary bool) {
	if s := b.secondaries.Of(e); s != nil {
		return s.State(), true
	}
	return replica.State{}, false
}

// Notify takes a NOTIFY for a zone, or says why not. The key is the one that signed it, if any.
func (b *Block) Notify(ctx context.Context, origin dnsname.Name, class uint16, sender netip.Addr, keyName string) error {
	s := b.secondaries.At(origin, class)
	if s == nil {
		return errors.New("this server is no secondary of that zone")
	}
	return s.Replica.Notify(ctx, sender, keyName)
}

// isFollowedCatalog reports whether an entry is a catalog zone whose members the block serves.
func (b *Block) isFollowedCatalog(e *zonedb.Entry) bool {
	return e.Policy.Layer == zonedb.Secondary && b.Sources[e.Policy.Number].MembersWithin != nil
}
