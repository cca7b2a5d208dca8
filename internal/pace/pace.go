// Package pace lets other work share a single processor with queries. Go looks for packets only when it has nothing else
// to run, or every 10 ms, and runtime.Gosched does not make it. A sleep would, but lasts a millisecond if none comes.
package pace

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	slice = 150 * time.Microsecond
	// stepsPerLook spares most steps the clock.
	stepsPerLook = 16
	// afterWork outlasts the collection that a piece of work may set off.
	afterWork = 100 * time.Millisecond
)

var (
	epoch = time.Now()
	// sliceEnds and workEnds count from the epoch.
	sliceEnds, workEnds atomic.Int64
)

func clock() int64 { return int64(time.Since(epoch)) }

// Pacer is for one loop of steps that are too small for Leap. The zero value is ready.
type Pacer struct{ steps int }

// Step is called for each small piece of work.
func (p *Pacer) Step() {
	if p.steps++; p.steps%stepsPerLook == 0 {
		Leap()
	}
}

// Leap is called for each piece of work of some microseconds. However many queries come, such work keeps a quarter of the time.
func Leap() {
	if clock() > sliceEnds.Load() {
		giveWay(false)
	}
}

// GiveWay returns once the packets that have come have been dealt with.
func GiveWay() { giveWay(true) }

// Patience shortens the time for which a socket's reader waits to be woken, while there is paced work. Go's sweeper
// keeps it from looking for packets for milliseconds after each collection, but timers still fire.
func Patience(usual time.Duration) time.Duration {
	if clock() < workEnds.Load() {
		return 2 * slice
	}
	return usual
}

// isNeeded is false where another processor is looking for packets.
func isNeeded() bool { return runtime.GOMAXPROCS(0) == 1 && runtime.GOOS != "windows" }

var turn sync.Mutex

func giveWay(always bool) {
	if !isNeeded() {
		sliceEnds.Store(clock() + int64(afterWork))
		return
	}
	turn.Lock()
	defer turn.Unlock()
	start := clock()
	if !always && start < sliceEnds.Load() { // we have waited behind another
		return
	}
	workEnds.Store(start + int64(afterWork))
	if p := thePipe(); p != nil {
		p.awaitPoll()
	}
	runtime.Gosched() // the readers may have been woken after us
	now := clock()
	sliceEnds.Store(now + max(int64(slice), (now-start)/3))
}

type pipe struct {
	in, reader *os.File
	out        syscall.RawConn
}

var thePipe = sync.OnceValue(func() *pipe {
	out, in, err := os.Pipe()
	if err != nil {
		return nil
	}
	raw, err := out.SyscallConn()
	if err != nil {
		return nil
	}
	return &pipe{in: in, out: raw, reader: out}
})

// awaitPoll waits for a byte of its own, which Go finds in the same look as any packets.
func (p *pipe) awaitPoll() {
	var one [1]byte
	sent := false
	err := p.out.Read(func(uintptr) (done bool) {
		if sent {
			return true
		}
		_, err := p.in.Write(one[:])
		sent = err == nil
		return !sent
	})
	if err == nil && sent {
		_, _ = p.reader.Read(one[:]) // it is there
	}
}
