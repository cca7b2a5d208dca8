// Package socket keeps a listener's sockets working when the system is short of something.
package socket

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/pace"
)

var backoff = pace.Backoff{First: time.Millisecond, Longest: 100 * time.Millisecond}

// runGap is the time without a failure that ends a run of them.
const runGap = time.Second

// IsFailure reports whether the error of a read or an accept is the system's, rather than a deadline or our own closing.
// No such error need last, whatever its number, and the server of miekg/dns would give up the socket for most.
func IsFailure(err error) bool {
	return err != nil && !errors.Is(err, net.ErrClosed) && !errors.Is(err, os.ErrDeadlineExceeded)
}

// Pauser keeps a loop from spinning on a call that fails. The zero value is ready, for one goroutine.
type Pauser struct {
	pause    time.Duration
	failedAt time.Time
}

// Pause sleeps after a failure, twice as long for each one in a run.
func (p *Pauser) Pause() {
	if time.Since(p.failedAt) > runGap {
		p.pause = 0
	}
	p.pause = backoff.After(p.pause)
	p.failedAt = time.Now()
	time.Sleep(p.pause)
}

// FailReadOnPanic is deferred. The timeout that it gives ends a connection, but only the one read of a UDP socket.
func FailReadOnPanic(err *error) {
	if value := recover(); value != nil {
		contain.Report("the reading of a packet", fmt.Sprint(value))
		*err = os.ErrDeadlineExceeded
	}
}
