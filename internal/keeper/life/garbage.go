package life

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

// garbage counts what changes leave behind. Where queries allocate nothing, Go never collects that, and the process
// would keep the memory. So a collection is asked for once the changes have paused. The zero value has none.
type garbage struct {
	mu sync.Mutex
	// changes counts those under way.
	changes   int
	bytes     int
	whenQuiet *time.Timer
}

const (
	quietPeriod = 500 * time.Millisecond
	// garbagePerChange is about what a small change leaves, in bytes.
	garbagePerChange = 32 << 10
	leastGarbage     = 4 << 20
)

// beginChange is called before work on a zone's records, and endChange after it.
func (g *garbage) beginChange() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.changes++
}

func (g *garbage) endChange() {
	g.mu.Lock()
	g.changes--
	g.mu.Unlock()
	g.note(garbagePerChange)
}

// BeginWork is for other work that leaves garbage. It returns what ends that, and takes about how many bytes it has left.
func (r *Roster) BeginWork() (end func(bytes int)) {
	g := &r.process.garbage
	g.beginChange()
	return func(bytes int) {
		g.endChange()
		g.note(bytes)
	}
}

// note counts bytes that are no longer used, and puts off the collection.
func (g *garbage) note(bytes int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.bytes += bytes
	switch {
	case g.bytes < leastGarbage:
	case g.whenQuiet == nil:
		g.whenQuiet = time.AfterFunc(quietPeriod, g.collectIfWorthwhile)
	default:
		g.whenQuiet.Reset(quietPeriod)
	}
}

// collectIfWorthwhile returns the garbage to the system, if no change is under way.
// The garbage must be an eighth of the heap, and at least leastGarbage.
func (g *garbage) collectIfWorthwhile() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.changes > 0 {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	if g.bytes >= max(leastGarbage, int(live[0].Value.Uint64()/8)) {
		g.bytes = 0
		go debug.FreeOSMemory()
	}
}
