package keeper

import (
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

const leastGarbage = 4 << 20

// uncollected is in bytes, for the whole process.
var uncollected atomic.Int64

// noteGarbage is for about as many bytes as a load, or a transfer of a whole zone, has left behind.
func noteGarbage(bytes int) { uncollected.Add(int64(bytes)) }

// collectIfDue gives memory back once that is an eighth of the heap's size.
// Go would wait for all of it, and where queries allocate nothing that never comes.
func collectIfDue() {
	total := uncollected.Load()
	if total < leastGarbage {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	if uint64(total) >= live[0].Value.Uint64()/8 && uncollected.CompareAndSwap(total, 0) {
		go debug.FreeOSMemory()
	}
}
