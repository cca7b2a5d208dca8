package pace

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"time"
)

// longestWait keeps the work going where queries leave the collector no idle time.
const longestWait = 30 * time.Millisecond

var collecting sync.Mutex

// CollectIfDue is for work that makes garbage fast, between its pieces. It waits for a collection that Go
// would soon start anyway. On an idle processor Go marks in short turns, and beside such work in ever longer ones.
func CollectIfDue() {
	if !isNeeded() || !collectionIsNear() || !collecting.TryLock() {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer collecting.Unlock()
		runtime.GC()
	}()
	select {
	case <-done:
	case <-time.After(longestWait):
	}
}

// collectionIsNear holds at seven eighths of the way to the heap's goal. Go starts at up to 95%.
func collectionIsNear() bool {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/heap/goal:bytes"}}
	metrics.Read(heap)
	live, now, goal := heap[0].Value.Uint64(), heap[1].Value.Uint64(), heap[2].Value.Uint64()
	return goal > live && now > live+(goal-live)/8*7
}
