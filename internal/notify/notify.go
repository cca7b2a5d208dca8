// Package notify tells secondaries of changed zones (RFC 1996), apart from whoever changed them.
package notify

import (
	"context"
	"sync"
	"time"
)

const (
	parallelNotifies = 8
	// listenDelay lets the server open its sockets before secondaries are told to ask.
	listenDelay = 250 * time.Millisecond
)

// Queue holds the zones that are yet to be announced, once each.
type Queue struct {
	mu      sync.Mutex
	pending map[string]struct{}
	wake    chan struct{}
}

// NewQueue returns an empty queue.
func NewQueue() *Queue {
	return &Queue{pending: map[string]struct{}{}, wake: make(chan struct{}, 1)}
}

// Add never waits.
func (n *Queue) Add(zone string) {
	n.mu.Lock()
	n.pending[zone] = struct{}{}
	n.mu.Unlock()
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// Run calls send, which may block for seconds, for each zone that is added until ctx ends.
func (n *Queue) Run(ctx context.Context, send func(zone string)) {
	select {
	case <-ctx.Done():
	case <-time.After(listenDelay):
	}
	slots := make(chan struct{}, parallelNotifies)
	for ctx.Err() == nil {
		for zone := range n.take() {
			select {
			case <-ctx.Done():
				return
			case slots <- struct{}{}:
			}
			go func() {
				send(zone)
				<-slots
			}()
		}
		select {
		case <-ctx.Done():
		case <-n.wake:
		}
	}
}

func (n *Queue) take() map[string]struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	zones := n.pending
	n.pending = map[string]struct{}{}
	return zones
}
