package keeper

import (
	"math"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// garbagePerName is about what a change leaves behind of the trees' old paths.
	garbagePerName     = 8 << 10
	garbagePerTransfer = 32 << 10
	leastGarbage       = 4 << 20
)

// uncollected is in bytes, for the whole process.
var uncollected atomic.Int64

// noteGarbage gives memory back once changes have left an eighth of the heap's
// size. Go would wait for all of it, and where queries allocate nothing that never comes.
func noteGarbage(bytes int) {
	total := uncollected.Add(int64(bytes))
	if total < leastGarbage {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	if metrics.Read(live); uint64(total) >= live[0].Value.Uint64()/8 && uncollected.CompareAndSwap(total, 0) {
		go debug.FreeOSMemory()
	}
}

// churn is what small changes leave. While thousands come in a row, collecting it early would only slow them.
var churn struct {
	sync.Mutex
	bytes int
	// busy counts the zones that are being tidied, after which their changes will go on.
	busy int
}

const quietPeriod = 500 * time.Millisecond

var whenQuiet = time.AfterFunc(math.MaxInt64, func() {
	churn.Lock()
	defer churn.Unlock()
	if churn.busy == 0 {
		noteGarbage(churn.bytes)
		churn.bytes = 0
	}
})

func noteChurn(bytes int) {
	churn.Lock()
	defer churn.Unlock()
	churn.bytes += bytes
	whenQuiet.Reset(quietPeriod)
}

// whileBusy runs work that leaves garbage, and counts that as churn.
func whileBusy(work func() (garbage int)) {
	churn.Lock()
	churn.busy++
	churn.Unlock()
	garbage := work()
	churn.Lock()
	churn.busy--
	churn.Unlock()
	noteChurn(garbage)
}
