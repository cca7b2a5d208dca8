// Package pace lets long work share a single processor with queries. Go looks for packets only when it has nothing else
// to run, or every 10 ms, and runtime.Gosched does not make it. A sleep would, but lasts a millisecond if none comes.
package pace

import (
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"
)

const (
	slice = 250 * time.Microsecond
	// stepsPerLook spares most steps the clock.
	stepsPerLook = 64
)

// Pacer is for one loop. The zero value is ready.
type Pacer struct {
	steps int
	until time.Time
}

// Step is called for each small piece of work. However many queries come, the work keeps a quarter of the time.
func (p *Pacer) Step() {
	if p.steps++; p.steps%stepsPerLook == 0 {
		p.Leap()
	}
}

// Leap is Step for a piece that takes many microseconds.
func (p *Pacer) Leap() {
	switch now := time.Now(); {
	case p.until.IsZero():
		p.until = now.Add(slice)
	case now.After(p.until):
		GiveWay()
		p.until = time.Now().Add(max(slice, time.Since(now)/3))
	}
}

type pipe struct {
	sync.Mutex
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

// GiveWay returns once the packets that have come have been seen. It waits for a byte of its own, which Go finds in the same look.
func GiveWay() {
	if runtime.GOMAXPROCS(0) > 1 || runtime.GOOS == "windows" { // another processor is looking
		return
	}
	p := thePipe()
	if p == nil || !p.TryLock() {
		runtime.Gosched()
		return
	}
	defer p.Unlock()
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
