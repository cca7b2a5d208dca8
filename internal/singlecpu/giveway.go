package singlecpu

import (
	"os"
	"runtime"
	"sync"
)

// GiveWay lets the packets that have come so far be read, and their goroutines have a turn.
//
// Go has no call for that. Gosched does not look for packets, and a sleep lasts a millisecond if none comes.
// So GiveWay writes a byte to a pipe and waits for it: Go finds that byte in the same look as the packets.
func GiveWay() {
	if runtime.GOMAXPROCS(0) > 1 {
		return
	}
	if found, err := pipe.sendByte(); err == nil { // after an error, queries only wait longer
		<-found
	}
	runtime.Gosched() // the sockets' readers may have been woken after us
}

// pipe is opened at its first use, and stays open.
var pipe signalPipe

// signalPipe carries one byte at a time from the process to itself.
type signalPipe struct {
	mu     sync.Mutex
	writer *os.File
	// found is closed when the byte in the pipe has been read. It is nil while the pipe is empty.
	found chan struct{}
}

// sendByte returns a channel that is closed when the byte has been read. Callers that come meanwhile share that byte.
func (p *signalPipe) sendByte() (found <-chan struct{}, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.found != nil {
		return p.found, nil
	}
	if p.writer == nil {
		reader, writer, err := os.Pipe()
		if err != nil {
			return nil, err
		}
		p.writer = writer
		go p.receive(reader)
	}
	if _, err := p.writer.Write([]byte{0}); err != nil {
		return nil, err
	}
	p.found = make(chan struct{})
	return p.found, nil
}

// receive runs for the life of the process.
func (p *signalPipe) receive(reader *os.File) {
	one := make([]byte, 1)
	for {
		_, _ = reader.Read(one) // it cannot fail while both ends are open
		p.mu.Lock()
		if p.found != nil {
			close(p.found)
			p.found = nil
		}
		p.mu.Unlock()
	}
}
