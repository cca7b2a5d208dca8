// Package keeper is the one writer of a server block's zones. Files, transfers
// and derived reverse zones all come through it to the catalog.
package keeper

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/zone"
)

// largeLoad is the size from which the memory that a load leaves behind is worth a collection.
const largeLoad = 4 << 20

// Keeper writes the catalog of one server block. Only its sources take its lock, never a query.
type Keeper struct {
	config  Config
	log     Log
	catalog *atomic.Pointer[catalog.Catalog]
	// secondaries is by the origin's key, and fixed once the keeper is open.
	secondaries map[string]secondary
	tasks       []func(context.Context)

	mu         sync.Mutex
	held       map[sourceID][]*catalog.Entry
	hints      []*zone.Zone
	derivation derivation
	hadAllData bool
}

// Open reads the sources and stores the first catalog.
func Open(config Config, past *Inherited) (*Keeper, error) {
	k := &Keeper{
		config: config, log: config.Log, catalog: config.Catalog, secondaries: map[string]secondary{},
		held: map[sourceID][]*catalog.Entry{}, derivation: newDerivation(config.Sources),
	}
	all := map[sourceID][]*catalog.Entry{}
	for number, s := range config.Sources {
		updates, err := k.loadFiles(number, past)
		if err != nil {
			return nil, err
		}
		maps.Copy(all, updates)
		if s.Primaries == nil {
			continue
		}
		for _, origin := range s.Origins {
			id, e, err := k.openSecondary(number, origin, past)
			if err != nil {
				return nil, err
			}
			all[id] = []*catalog.Entry{e}
		}
	}
	return k, k.publish(all)
}

// Run keeps the zones fresh until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	for _, task := range k.tasks {
		tasks.Go(func() { task(ctx) })
	}
	tasks.Wait()
}

// identity is a zone's identity. State outlasts a reload of the Corefile only under the same one.
type identity struct {
	origin, view, path string
	// source is zero for a zone that is read from path.
	source replica.Source
}

// sourceID names where some zones come from.
type sourceID struct {
	// listed is set for a file that was found in a directory.
	listed bool
	stanza int
	identity
}

// compare puts first the one that is served if both hold the same zone.
func (id sourceID) compare(other sourceID) int {
	return cmp.Or(cmp.Compare(id.rank(), other.rank()), cmp.Compare(id.stanza, other.stanza), cmp.Compare(id.path, other.path), cmp.Compare(id.origin, other.origin))
}

// rank puts a DBFILE before a secondary, and that before a file in a directory.
func (id sourceID) rank() int {
	switch {
	case id.listed:
		return 2
	case id.source != replica.Source{}:
		return 1
	}
	return 0
}

func (k *Keeper) heldBy(id sourceID) []*catalog.Entry {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.held[id]
}

// Inherited is what the instance that is being replaced holds.
type Inherited struct {
	entries  map[identity][]*catalog.Entry
	replicas map[identity]replica.State
	hints    map[string][]*zone.Zone // by path
}

// ofFile lets a view that is new or renamed go on from the same file in another view, so that its serial does not fall.
func (past *Inherited) ofFile(id sourceID) []*catalog.Entry {
	if entries := past.entries[id.identity]; entries != nil {
		return entries
	}
	return past.entries[id.inAnyView()]
}

func (l identity) inAnyView() identity {
	l.view = "\x00"
	return l
}

// Inherit takes the state of keepers that may still be running.
func Inherit(keepers []*Keeper) *Inherited {
	past := &Inherited{entries: map[identity][]*catalog.Entry{}, replicas: map[identity]replica.State{}, hints: map[string][]*zone.Zone{}}
	for _, k := range keepers {
		k.mu.Lock()
		for id, entries := range k.held {
			past.entries[id.identity], past.entries[id.inAnyView()] = entries, entries
		}
		for _, s := range k.config.Sources {
			if s.Hints != "" {
				past.hints[s.Hints] = k.hints
			}
		}
		k.mu.Unlock()
		for _, z := range k.secondaries {
			past.replicas[z.identity] = z.State()
		}
	}
	return past
}

// HasAllData leaves aside the files of a directory, where one bad file must not hold up the others.
func (k *Keeper) HasAllData() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	for id, entries := range k.held {
		// A server that was ready stays so when a reload names a file that has yet to come.
		counts := !id.listed && (!k.config.Reloaded || entries[0].Policy.Layer == catalog.Secondary)
		if counts && !k.hadAllData && entries[0].Zone == nil {
			return false
		}
	}
	k.hadAllData = true
	return true
}

// Release lets go of all zones, once the tasks have ended and a successor serves.
func (k *Keeper) Release() {
	k.mu.Lock()
	defer k.mu.Unlock()
	held := 0
	for _, e := range k.catalog.Swap(catalog.New(nil)).Entries() {
		if e.Zone != nil {
			held += e.Zone.Size()
		}
	}
	k.held, k.derivation = nil, derivation{}
	for _, z := range k.secondaries {
		z.Forget()
	}
	giveBackMemory(held)
}

func giveBackMemory(zoneBytes int) {
	if zoneBytes >= largeLoad {
		go debug.FreeOSMemory()
	}
}

// publish swaps in a catalog in which the given sources have new entries, or
// none. It returns an error, after the swap, if the Corefile names a zone twice.
func (k *Keeper) publish(updates map[sourceID][]*catalog.Entry) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	var fresh []*catalog.Entry
	loaded := 0 // a load that failed or changed nothing leaves as much garbage as any
	for id, entries := range updates {
		for _, e := range entries {
			if e.Zone == nil {
				continue
			}
			if loaded += e.Zone.Size(); !slices.Contains(k.held[id], e) {
				fresh = append(fresh, e)
			}
		}
		if k.held[id] = entries; entries == nil {
			delete(k.held, id)
		}
	}
	c, err := k.assemble(updates)
	fresh = append(fresh, k.derivation.update(c, k.log)...)
	k.config.Publishing(c)
	k.catalog.Store(c)

	for _, e := range fresh {
		k.config.Announce(e)
	}
	giveBackMemory(loaded)
	return err
}

func (k *Keeper) assemble(updates map[sourceID][]*catalog.Entry) (c *catalog.Catalog, err error) {
	c = catalog.New(k.hints)
	for _, id := range slices.SortedFunc(maps.Keys(k.held), sourceID.compare) {
		for _, e := range k.held[id] {
			switch rival := c.Add(e); {
			case rival == nil:
			case !id.listed:
				err = fmt.Errorf("%s: the zone %s %s is served already by %s", e.Policy.Place, e.Origin, record.ClassString(e.Class), rival.Policy.Place)
			case updates[id] != nil:
				k.log.Warning(fmt.Sprintf("%s is not served, as another file holds the zone %s", printable.String(id.path), e.Origin))
			}
		}
	}
	return c, err
}
