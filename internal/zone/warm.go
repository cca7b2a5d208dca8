package zone

import "github.com/authority/authority/internal/dnsname"

// Warmer brings the nodes of several names into the processor's cache. A lookup
// in a large zone waits twice for memory; here the waits of all the names overlap.
type Warmer struct {
	wanted []wantedName
	// sum keeps the compiler from dropping the reads.
	sum byte
}

type wantedName struct {
	store *store
	hash  uint32
}

// Add notes a name that is about to be looked up.
func (w *Warmer) Add(z *Zone, name dnsname.Name) {
	w.wanted = append(w.wanted, wantedName{&z.store, hashOf(name)})
}

// Run reads the slots of the names that were added, then their nodes.
func (w *Warmer) Run() {
	for _, name := range w.wanted {
		w.sum += byte(name.store.slots[name.store.home(name.hash)])
	}
	for _, name := range w.wanted {
		s := name.store
		for i := s.home(name.hash); i < len(s.slots) && s.slots[i] != 0; i++ {
			if ref := Ref(s.slots[i]); uint32(s.slots[i]>>32) == name.hash {
				const cacheLine = 64
				node := s.chunks[ref>>chunkBits][ref%chunkSize:]
				w.sum += node[0] + node[min(cacheLine, len(node)-1)]
				break
			}
		}
	}
	clear(w.wanted)
	w.wanted = w.wanted[:0]
}
