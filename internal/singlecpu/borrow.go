// Package singlecpu lets other work share the processor with queries, in a process that Go runs on only one.
// With more processors it does nothing.
//
// With one, Go looks for packets only when it has nothing else to run, or every 10 ms. There are two remedies:
//
//   - Long work calls Borrow. Go then runs two threads, and the system shares the core between them.
//   - Brief work that comes thousands of times a second calls GiveWay between its pieces. With two threads it
//     would run slower, and queries would wait for the system's time slices of some milliseconds.
//
// Both lean on how Go's scheduler works. After a new release of Go, run the benchmark of updates again.
package singlecpu

import (
	"math"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// keepFor is how long the borrowed processor stays after the last work on it. Adding or removing
// a processor stops all goroutines for a moment, so a run of changes should do that only once.
const keepFor = 20 * time.Millisecond

// IsOff may be set before any work begins, by a test whose clock stands still while a pipe is read.
var IsOff bool

// loan is the state of the borrowed processor.
var loan struct {
	sync.Mutex
	// borrowers counts the calls of Borrow whose work is under way.
	borrowers int
	// isBorrowed may be read without the lock, which is held while Go waits for a garbage collection.
	isBorrowed atomic.Bool
	// goChooses is set once it is known that the number of processors is Go's own choice, and not a setting.
	goChooses bool
}

var whenUnused = time.AfterFunc(math.MaxInt64, removeProcessor)

// Borrow gives the process a second processor, if it has only one. Call giveBack once, when the work is done.
// To add the processor, Borrow must wait for any garbage collection that is under way.
func Borrow() (giveBack func()) {
	loan.Lock()
	defer loan.Unlock()
	loan.borrowers++
	if !IsOff && !loan.isBorrowed.Load() && runtime.GOMAXPROCS(0) == 1 {
		addProcessor()
	}
	return endBorrowing
}

func endBorrowing() {
	loan.Lock()
	defer loan.Unlock()
	loan.borrowers--
	if loan.isBorrowed.Load() {
		whenUnused.Reset(keepFor)
	}
}

// addProcessor needs the lock.
func addProcessor() {
	loan.isBorrowed.Store(true)
	// Without the variable, one processor is Go's choice, or else CoreDNS's under a CPU quota, where Go would choose two.
	// A process that has gained cores within the last second is taken for one with a quota.
	if !loan.goChooses && os.Getenv("GOMAXPROCS") == "" {
		runtime.SetDefaultGOMAXPROCS() // Go tells its choice only by making it
		loan.goChooses = runtime.GOMAXPROCS(0) == 1
	}
	runtime.GOMAXPROCS(2)
}

func removeProcessor() {
	loan.Lock()
	defer loan.Unlock()
	if !loan.isBorrowed.Load() || loan.borrowers > 0 {
		return
	}
	if loan.goChooses {
		runtime.SetDefaultGOMAXPROCS() // so that Go uses more cores if the process is given them later
	} else {
		runtime.GOMAXPROCS(1)
	}
	loan.isBorrowed.Store(false)
}

// Workers returns how many goroutines a piece of work may keep busy.
// A borrowed processor does not count, as it is for queries.
func Workers() int {
	if loan.isBorrowed.Load() {
		return 1
	}
	return runtime.GOMAXPROCS(0)
}
