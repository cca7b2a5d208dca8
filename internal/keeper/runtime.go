package keeper

import (
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

// This file has all that the keeper asks of Go's runtime. Both requests are settled once changes have paused.
//
// With one processor, Go looks for packets only every 10 ms while a goroutine is at work, so queries would wait
// far longer beside updates than they do at BIND. With a second one, the system shares the core between the two.
//
// Where queries allocate nothing, Go never collects what changes leave behind, so the keeper asks it to.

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
	// hasSecondProcessor is set while the process has one that it was not started with.
	hasSecondProcessor bool
}

var whenQuiet = time.AfterFunc(math.MaxInt64, settleRuntime)

// beginChange is called before work on a zone's records, and the function that it returns after that.
func (z *Zone) beginChange() (end func()) {
	activity.Lock()
	defer activity.Unlock()
	activity.changes++
	if z.dynamic != nil && !activity.hasSecondProcessor && runtime.GOMAXPROCS(0) == 1 {
		runtime.GOMAXPROCS(2)
		activity.hasSecondProcessor = true
	}
	return endChange
}

func endChange() {
	activity.Lock()
	activity.changes--
	activity.Unlock()
	noteGarbage(garbagePerChange)
}

// noteGarbage is for the bytes of a whole zone that has been replaced.
func noteGarbage(bytes int) {
	activity.Lock()
	defer activity.Unlock()
	activity.garbage += bytes
	whenQuiet.Reset(quietPeriod)
}

// settleRuntime gives back the second processor, and the garbage if that is an eighth of the heap.
func settleRuntime() {
	activity.Lock()
	defer activity.Unlock()
	if activity.changes > 0 {
		return
	}
	if activity.hasSecondProcessor {
		runtime.GOMAXPROCS(1)
		activity.hasSecondProcessor = false
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	if activity.garbage >= max(leastGarbage, int(live[0].Value.Uint64()/8)) {
		activity.garbage = 0
		go debug.FreeOSMemory()
	}
}
