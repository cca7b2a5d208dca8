package singlecpu

import (
	"os"
	"runtime"
	"sync"
)

// turn is held by the caller of GiveWay that is to go on next. It guards pipe.
var turn sync.Mutex

// pipe is opened at its first use, and stays open.
var pipe signalPipe

// GiveWay lets the packets that have come so far be read, and their goroutines have a turn.
// Callers go on one at a time, each after such a turn. So queries keep their share, however many callers there are.
// The price is that a turn takes 10 ms or more beside work that never pauses, such as the reading of a large file.
//
// Go has no call for that. Gosched does not look for packets, and a sleep lasts a millisecond if none comes.
// So GiveWay writes a byte to a pipe and waits for it: Go finds that byte in the same look as the packets.
func GiveWay() {
	if IsOff || Workers() > 1 {
		return
	}
	turn.Lock()
	defer turn.Unlock()
	_ = pipe.roundTrip() // after an error, queries only wait longer
	runtime.Gosched()    // the sockets' readers may have been woken after us
}

// signalPipe carries one byte at a time from the process to itself. It is for one goroutine at a time.
type signalPipe struct {
	writer *os.File
	// arrived gets a value for each byte that has been read.
	arrived chan struct{}
}

// roundTrip sends a byte, and waits until it has been read.
func (p *signalPipe) roundTrip() error {
	if p.writer == nil {
		reader, writer, err := os.Pipe()
		if err != nil {
			return err
		}
		p.writer, p.arrived = writer, make(chan struct{})
		go p.receive(reader)
	}
	if _, err := p.writer.Write([]byte{0}); err != nil {
		return err
	}
	<-p.arrived
	return nil
}

// receive runs for the life of the process. The sender cannot read for itself, as it would find the byte without a wait.
func (p *signalPipe) receive(reader *os.File) {
	one := make([]byte, 1)
	for {
		_, _ = reader.Read(one) // it cannot fail while both ends are open
		p.arrived <- struct{}{}
	}
}
