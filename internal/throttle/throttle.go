// Package throttle bounds the rate of log lines that others can cause.
package throttle

import (
	"fmt"
	"sync"
	"time"
)

const (
	period = time.Minute
	burst  = 10
)

// Logger lets ten lines a minute through, and says with the next how many it has dropped.
type Logger struct {
	write func(line string)

	mu               sync.Mutex
	since            time.Time
	written, dropped int
}

// New returns a logger that passes lines to write.
func New(write func(line string)) *Logger { return &Logger{write: write} }

// Log writes the line, or counts it.
func (l *Logger) Log(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.since) >= period {
		l.since, l.written = time.Now(), 0
	}
	if l.written == burst {
		l.dropped++
		return
	}
	if l.dropped > 0 {
		line += fmt.Sprintf(" (%d more of this kind were not logged)", l.dropped)
	}
	l.written, l.dropped = l.written+1, 0
	l.write(line)
}
