// Package alias finds the addresses for the ALIAS records of zones from files: in the server's own zones, or by asking
// resolvers.
//
// It holds what a zone serves against what it should, and hands the zone any difference. It does so again whenever
// something that an alias has led through changes, the alias's own zone among that. So no order of events matters.
package alias

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/zonedb"
)

// Block is a server block.
type Block struct {
	DB      *atomic.Pointer[zonedb.DB]
	View    string
	Sources []*life.Source
	// It Receives the queries for some domains, but for those that Neighbours take away.
	Receives, Neighbours []dnsname.Name
	// AddressesFor returns those of the listeners at which a name's queries may come to it.
	AddressesFor func(dnsname.Name) []string
	// ZoneOf returns the zone that an entry is from, or nil, and SourceOf names its file or primaries.
	ZoneOf   func(*zonedb.Entry) *life.Zone
	SourceOf func(*zonedb.Entry) string
}

// Follower has the ALIAS records of one Corefile. Without any, it has no goroutine and takes no lock.
type Follower struct {
	roster *life.Roster
	// byDomain has the blocks that receive each, by its key. It is fixed once the follower is started.
	byDomain map[string][]*Block
	// viewsOfOthers has, by a domain's key, the views in which another plugin answers for that.
	viewsOfOthers map[string][]string
	lookups       *lookups
	// troubles and endings are bounded, as one resolver may fail for all zones.
	troubles, endings *throttle.Logger
	// isNeeded is set once any zone has had such a record.
	isNeeded atomic.Bool

	// inboxMu guards what has happened since the last pass. It is never held during one.
	inboxMu              sync.Mutex
	inbox                inbox
	isStarted, isRunning bool

	// mu is held during a pass, which does no I/O.
	mu      sync.Mutex
	holders map[holderID]*holder
	// dependents has, by a zone's key, the aliases that have led through it since it last changed.
	dependents map[string]aliasSet
	// workers is by the path of a storage.
	workers map[string]*pace.Pool
}

type inbox struct {
	news map[*Block][]publish.News
	due  aliasSet
}

// aliasSet may be nil.
type aliasSet map[*alias]bool

func (s *aliasSet) add(a *alias) {
	if *s == nil {
		*s = aliasSet{}
	}
	(*s)[a] = true
}

func (s *aliasSet) addAll(others aliasSet) {
	for a := range others {
		s.add(a)
	}
}

// New returns a follower that does nothing until Start. It takes the views in which other plugins answer, by a domain's key.
// It knows what the resolvers have told the previous one, which may be nil.
func New(roster *life.Roster, viewsOfOthers map[string][]string, previous *Follower) *Follower {
	f := &Follower{
		roster: roster, viewsOfOthers: viewsOfOthers, byDomain: map[string][]*Block{},
		holders: map[holderID]*holder{}, dependents: map[string]aliasSet{},
		workers: map[string]*pace.Pool{}, troubles: throttle.New(roster.Log.Warning), endings: throttle.New(roster.Log.Info),
	}
	f.lookups = newLookups(roster.Context, func(wantedBy aliasSet) { f.enqueue(func(in *inbox) { in.due.addAll(wantedBy) }) })
	if previous != nil {
		f.lookups.inherit(previous.lookups)
	}
	return f
}

// AddBlock must be called in the order of the Corefile.
func (f *Follower) AddBlock(b *Block) {
	for _, domain := range b.Receives {
		f.byDomain[domain.Key()] = append(f.byDomain[domain.Key()], b)
	}
}

// Start is for when all blocks serve their zones, so that no target seems to be missing.
func (f *Follower) Start() {
	f.inboxMu.Lock()
	f.isStarted = true
	f.inboxMu.Unlock()
	if f.isNeeded.Load() {
		f.enqueue(func(*inbox) {})
	}
}

// Follow takes the news that a block serves by now. It does not wait for what follows from them.
func (f *Follower) Follow(b *Block, news []publish.News) {
	if slices.ContainsFunc(news, func(n publish.News) bool { return hasAliases(n.Next) }) {
		f.isNeeded.Store(true)
	}
	if !f.isNeeded.Load() {
		return
	}
	f.enqueue(func(in *inbox) {
		if in.news == nil {
			in.news = map[*Block][]publish.News{}
		}
		in.news[b] = append(in.news[b], news...)
	})
}

// hasAliases takes a nil entry for one that has gone. A secondary's copy has its addresses from the primary.
func hasAliases(e *zonedb.Entry) bool { return e != nil && e.Path != "" && e.Zone.MayHaveALIAS() }

func (f *Follower) enqueue(add func(*inbox)) {
	f.inboxMu.Lock()
	defer f.inboxMu.Unlock()
	if f.roster.Context.Err() != nil {
		return
	}
	add(&f.inbox)
	if f.isStarted && !f.isRunning {
		f.isRunning = true
		go f.run()
	}
}

// run rests after each pass, for nine times as long but a second at most, as updates may keep changing a target's zone.
func (f *Follower) run() {
	for f.staysRunning() {
		began := time.Now()
		f.pass()
		sleep(f.roster.Context, min(9*time.Since(began), time.Second))
	}
}

func (f *Follower) staysRunning() bool {
	f.inboxMu.Lock()
	defer f.inboxMu.Unlock()
	f.isRunning = f.inbox.news != nil || f.inbox.due != nil
	return f.isRunning
}

func (f *Follower) takeInbox() (taken inbox) {
	f.inboxMu.Lock()
	defer f.inboxMu.Unlock()
	taken, f.inbox = f.inbox, inbox{}
	return taken
}

// pass deals with all that has happened so far.
func (f *Follower) pass() {
	f.mu.Lock()
	defer f.mu.Unlock()
	in := f.takeInbox()
	if f.roster.Context.Err() != nil {
		return
	}
	contain.Do("the following of ALIAS records", func() {
		f.takeNews(&in)
		for a := range in.due {
			if a.holder != nil {
				f.review(a)
			}
		}
	})
}

// takeNews notes which aliases there are, and adds to those that are due.
func (f *Follower) takeNews(in *inbox) {
	haveZonesChanged := false
	for b, news := range in.news {
		for _, n := range publish.Join(news) {
			haveZonesChanged = haveZonesChanged || n.ComesOrGoes()
			f.takeOne(b, n, &in.due)
		}
	}
	if haveZonesChanged { // any name may be another zone's now
		for _, h := range f.holders {
			for _, a := range h.aliases {
				in.due.add(a)
			}
		}
	}
}

func (f *Follower) takeOne(b *Block, n publish.News, due *aliasSet) {
	e := cmp.Or(n.Next, n.Old)
	if e.Class != dns.ClassINET {
		return
	}
	id := idOf(e)
	due.addAll(f.dependents[id.origin])
	delete(f.dependents, id.origin)
	h := f.holders[id]
	switch {
	case hasAliases(n.Next) && h == nil:
		h = &holder{block: b, entry: n.Old, aliases: map[string]*alias{}}
		f.holders[id] = h
		h.take(e, nil, due)
	case hasAliases(n.Next):
		h.take(e, n.Names, due)
	case h != nil && (n.Next != nil || e.Path == h.entry.Path):
		for _, a := range h.aliases {
			h.drop(a)
		}
		delete(f.holders, id)
	}
}

func (f *Follower) dependOn(origin dnsname.Name, a *alias) {
	dependents := f.dependents[origin.Key()]
	dependents.add(a)
	f.dependents[origin.Key()] = dependents
}

// Forget lets go of all zones, once the roster is closed.
func (f *Follower) Forget() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.takeInbox()
	f.lookups.forget()
	clear(f.holders)
	clear(f.dependents)
}
