package pace

import (
	"runtime"
	"time"
)

// Breather lets queries in between the steps of a long computation. A process with one processor looks at its sockets only
// when it has nothing else to do, or else every 10 ms. The zero Breather is ready, and is for one goroutine.
type Breather struct {
	steps int
	last  time.Time
}

// Step is to be called every few microseconds.
func (b *Breather) Step() {
	const stepsPerLook, longestRun = 256, time.Millisecond
	if b.steps++; b.steps%stepsPerLook != 0 || time.Since(b.last) < longestRun {
		return
	}
	if runtime.GOMAXPROCS(0) == 1 {
		time.Sleep(20 * time.Microsecond) // unlike Gosched, this leaves the processor nothing else to do
	}
	b.last = time.Now()
}
