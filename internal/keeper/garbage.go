package keeper

import (
	"math"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/authority/authority/internal/singlecpu"
)

// Where queries allocate nothing, Go never collects what changes leave behind, and the process would keep that memory.
// So the keeper asks for a collection once the changes have paused.

const (
	quietPeriod = 500 * time.Millisecond
	// garbagePerChange is about what a small change leaves, in bytes.
	garbagePerChange = 32 << 10
	leastGarbage     = 4 << 20
)

// activity is that of all zones in the process.
var activity struct {
	sync.Mutex
	// changes counts those under way.
	changes int
	garbage int
}

var whenQuiet = time.AfterFunc(math.MaxInt64, collectIfWorthwhile)

// beginChange is called before work on a zone's records, and endChange after it.
func beginChange() {
	activity.Lock()
	defer activity.Unlock()
	activity.changes++
}

func endChange() {
	activity.Lock()
	activity.changes--
	activity.Unlock()
	noteGarbage(garbagePerChange)
}

// noteGarbage counts bytes that are no longer used, and puts off the collection.
func noteGarbage(bytes int) {
	activity.Lock()
	defer activity.Unlock()
	activity.garbage += bytes
	whenQuiet.Reset(quietPeriod)
}

// collectIfWorthwhile returns the garbage to the system, if no change is under way.
// The garbage must be an eighth of the heap, and at least leastGarbage.
func collectIfWorthwhile() {
	activity.Lock()
	defer activity.Unlock()
	if activity.changes > 0 {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	if activity.garbage >= max(leastGarbage, int(live[0].Value.Uint64()/8)) {
		activity.garbage = 0
		go freeMemory()
	}
}

// freeMemory borrows a processor for the queries. While Go returns pages to the system, the processor
// that does so runs nothing else, and that takes long enough for a busy socket to overflow.
func freeMemory() {
	giveBack := singlecpu.Borrow()
	defer giveBack()
	debug.FreeOSMemory()
}
