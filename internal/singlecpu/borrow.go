// Package singlecpu keeps queries answered while zones change, in a process that Go runs on one processor.
// With more processors it does nothing.
//
// With one, Go looks for packets only when it has nothing else to run, or every 10 ms. There are two remedies:
//
//   - Long work calls Borrow. Go then runs two threads, and the system shares the core between them.
//   - Brief work that comes thousands of times a second calls GiveWay between its pieces. With two threads it
//     would run a fifth slower, and queries would wait for the system's time slices of some milliseconds.
//
// Both lean on how Go's scheduler works. After a new release of Go, run the benchmark of updates again.
package singlecpu

import (
	"math"
	"os"
	"runtime"
	"sync"
	"time"
)

// keepFor is how long the second processor stays after the last work on it. Adding or removing
// a processor stops all goroutines for a moment, so a run of changes should do that only once.
const keepFor = 20 * time.Millisecond

// second is the state of the borrowed processor.
var second struct {
	sync.Mutex
	// borrowers counts the calls of Borrow whose work is under way.
	borrowers  int
	isBorrowed bool
	// goChoseOne is set if the process had one processor by Go's own choice, and not by a setting.
	goChoseOne bool
}

var whenUnused = time.AfterFunc(math.MaxInt64, removeSecond)

// Borrow gives the process a second processor, if it has only one. Call giveBack once, when the work is done.
func Borrow() (giveBack func()) {
	second.Lock()
	defer second.Unlock()
	second.borrowers++
	if !second.isBorrowed && runtime.GOMAXPROCS(0) == 1 {
		addSecond()
	}
	return endBorrowing
}

// addSecond needs the lock.
func addSecond() {
	second.goChoseOne = false
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.SetDefaultGOMAXPROCS() // Go tells its choice only by making it
		second.goChoseOne = runtime.GOMAXPROCS(0) == 1
	}
	runtime.GOMAXPROCS(2)
	second.isBorrowed = true
}

func endBorrowing() {
	second.Lock()
	defer second.Unlock()
	second.borrowers--
	if second.isBorrowed {
		whenUnused.Reset(keepFor)
	}
}

func removeSecond() {
	second.Lock()
	defer second.Unlock()
	if !second.isBorrowed || second.borrowers > 0 {
		return
	}
	second.isBorrowed = false
	if second.goChoseOne {
		runtime.SetDefaultGOMAXPROCS() // so that Go uses more cores if the process is given them later
	} else {
		runtime.GOMAXPROCS(1)
	}
}

// Workers returns how many goroutines a piece of work may keep busy. A borrowed processor does not count, as it is for queries.
func Workers() int {
	second.Lock()
	defer second.Unlock()
	if second.isBorrowed {
		return 1
	}
	return runtime.GOMAXPROCS(0)
}
