package keeper

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// garbagePerName is about what a change leaves behind of the trees' old paths.
	garbagePerName = 8 << 10
	leastGarbage   = 4 << 20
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

// churn is what transfers leave whatever their size. While thousands come in a row, collecting it early would only slow them.
var churn struct {
	sync.Mutex
	bytes int
	quiet *time.Timer
}

func noteChurn() {
	const perTransfer, quietPeriod = 32 << 10, 500 * time.Millisecond
	churn.Lock()
	defer churn.Unlock()
	if churn.bytes += perTransfer; churn.quiet != nil {
		churn.quiet.Reset(quietPeriod)
		return
	}
	churn.quiet = time.AfterFunc(quietPeriod, func() {
		churn.Lock()
		defer churn.Unlock()
		noteGarbage(churn.bytes)
		churn.bytes = 0
	})
}
