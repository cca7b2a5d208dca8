package authority

import (
	"cmp"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// largeZone is the size from which the memory that a load leaves behind is worth a collection.
const largeZone = 4 << 20

// holdings is what a handler's sources have delivered. Only they take its lock, never a query.
type holdings struct {
	mu    sync.Mutex
	held  map[sourceID][]*entry
	hints []*zone.Zone
}

// sourceID names where some zones come from. Of two sources of one zone, the lesser is served.
type sourceID struct {
	stanza int
	origin string
	path   string
}

func (id sourceID) compare(other sourceID) int {
	return cmp.Or(cmp.Compare(id.stanza, other.stanza), cmp.Compare(id.origin, other.origin), cmp.Compare(id.path, other.path))
}

func (h *handler) heldBy(id sourceID) []*entry {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.held[id]
}

// publish swaps in a catalog in which the given sources have new entries, or
// none. It returns an error, after the swap, if two sources hold the same zone.
func (h *handler) publish(updates map[sourceID][]*entry) (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.held == nil {
		h.held = map[sourceID][]*entry{}
	}
	maps.Copy(h.held, updates)
	maps.DeleteFunc(h.held, func(_ sourceID, entries []*entry) bool { return entries == nil })

	c := newCatalog(h.hints)
	for _, id := range slices.SortedFunc(maps.Keys(h.held), sourceID.compare) {
		for _, e := range h.held[id] {
			if rival := c.add(e); rival != nil {
				err = fmt.Errorf("%s: the zone %s %s is served already by %s", e.stanza.place, e.origin, record.ClassString(e.class), rival.stanza.place)
			}
		}
	}
	h.catalog.Store(c)

	loaded := 0
	for _, entries := range updates {
		for _, e := range entries {
			if e.zone != nil {
				loaded += e.zone.Size()
				h.notifier.announce(e)
			}
		}
	}
	if loaded >= largeZone {
		go debug.FreeOSMemory()
	}
	return err
}
