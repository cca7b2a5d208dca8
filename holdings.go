package authority

import (
	"cmp"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/zone"
)

// largeLoad is the size from which the memory that a load leaves behind is worth a collection.
const largeLoad = 4 << 20

// holdings is what a handler's sources have delivered. Only they take its lock, never a query.
type holdings struct {
	mu         sync.Mutex
	held       map[sourceID][]*entry
	hints      []*zone.Zone
	derivation derivation
	labels     zoneLabels
	hadAllData bool
	// reloaded is set if the handler came with a reload of the Corefile.
	reloaded bool
}

// lineage is a zone's identity. State outlasts a reload of the Corefile only under the same one.
type lineage struct {
	origin, view, path string
	// source is zero for a zone that is read from path.
	source replica.Source
}

// sourceID names where some zones come from.
type sourceID struct {
	// listed is set for a file that was found in a directory.
	listed bool
	stanza int
	lineage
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

func (h *handler) heldBy(id sourceID) []*entry {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.held[id]
}

// inherited is what the instance that is being replaced holds.
type inherited struct {
	entries  map[lineage][]*entry
	replicas map[lineage]replica.State
	hints    map[string][]*zone.Zone // by path
}

// ofFile lets a view that is new or renamed go on from the same file in another view, so that its serial does not fall.
func (past *inherited) ofFile(id sourceID) []*entry {
	if entries := past.entries[id.lineage]; entries != nil {
		return entries
	}
	return past.entries[id.inAnyView()]
}

func (l lineage) inAnyView() lineage {
	l.view = "\x00"
	return l
}

func inheritance() *inherited {
	past := &inherited{entries: map[lineage][]*entry{}, replicas: map[lineage]replica.State{}, hints: map[string][]*zone.Zone{}}
	for _, h := range runningHandlers() {
		h.mu.Lock()
		for id, entries := range h.held {
			past.entries[id.lineage], past.entries[id.inAnyView()] = entries, entries
		}
		for _, s := range h.stanzas {
			if s.hints != "" {
				past.hints[s.hints] = h.hints
			}
		}
		h.mu.Unlock()
		for _, z := range h.secondaries {
			past.replicas[z.lineage] = z.State()
		}
	}
	return past
}

// hasAllData leaves aside the files of a directory, where one bad file must not hold up the others.
func (h *handler) hasAllData() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	for id, entries := range h.held {
		// A server that was ready stays so when a reload names a file that has yet to come.
		counts := !id.listed && (!h.reloaded || entries[0].stanza.primaries != nil)
		if counts && !h.hadAllData && entries[0].zone == nil {
			return false
		}
	}
	h.hadAllData = true
	return true
}

// release lets go of all zones, once the tasks have ended and a successor serves.
func (h *handler) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	held := 0
	for _, e := range h.catalog.Swap(newCatalog(nil)).entries {
		if e.zone != nil {
			held += e.zone.Size()
		}
	}
	h.held, h.derivation = nil, derivation{}
	for _, z := range h.secondaries {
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
func (h *handler) publish(updates map[sourceID][]*entry) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	var fresh []*entry
	loaded := 0 // a load that failed or changed nothing leaves as much garbage as any
	for id, entries := range updates {
		for _, e := range entries {
			if e.zone == nil {
				continue
			}
			if loaded += e.zone.Size(); !slices.Contains(h.held[id], e) {
				fresh = append(fresh, e)
			}
		}
		if h.held[id] = entries; entries == nil {
			delete(h.held, id)
		}
	}
	c, err := h.assemble(updates)
	fresh = append(fresh, h.derivation.update(c)...)
	h.labels.update(c)
	h.catalog.Store(c)

	for _, e := range fresh {
		h.notifier.announce(e)
	}
	giveBackMemory(loaded)
	return err
}

func (h *handler) assemble(updates map[sourceID][]*entry) (c *catalog, err error) {
	c = newCatalog(h.hints)
	for _, id := range slices.SortedFunc(maps.Keys(h.held), sourceID.compare) {
		for _, e := range h.held[id] {
			switch rival := c.add(e); {
			case rival == nil:
			case !id.listed:
				err = fmt.Errorf("%s: the zone %s %s is served already by %s", e.stanza.place, e.origin, record.ClassString(e.class), rival.stanza.place)
			case updates[id] != nil:
				log.Warningf("%s is not served, as another file holds the zone %s", printable.String(id.path), e.origin)
			}
		}
	}
	return c, err
}
