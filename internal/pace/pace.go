// Package pace spaces work out: Backoff for what has failed, Turns and Pool for what must not all run at once, Each for
// what must keep to a rate, and Breather for what must not hold up queries.
package pace

import (
	"context"
	"time"
)

// Backoff gives pauses that double from First up to Longest.
type Backoff struct{ First, Longest time.Duration }

// After returns the pause that follows another. The pause after zero is the first.
func (b Backoff) After(last time.Duration) time.Duration {
	return min(max(2*last, b.First), b.Longest)
}

// Turns is a semaphore. With one turn, it is the lock for work that may wait for a disk or the network:
// unlike the wait for a mutex, the wait for a turn can be given up, and lets a simulated clock run on.
type Turns chan struct{}

// NewTurns returns a semaphore that so many may hold at once.
func NewTurns(count int) Turns { return make(Turns, count) }

// Take waits for a turn.
func (t Turns) Take() { t <- struct{}{} }

// TakeUnless waits for a turn, and returns the cause if ctx ends first.
func (t Turns) TakeUnless(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// TakeWithin waits for a turn, and reports false if none has come in time.
func (t Turns) TakeWithin(patience time.Duration) bool {
	if t.TryTake() {
		return true
	}
	select {
	case t <- struct{}{}:
		return true
	case <-time.After(patience):
		return false
	}
}

// TakeOrBorrow takes a free turn of t, or else waits for one of t or spare. It returns the one to release.
// So each of many users is sure of its own few turns, and all together have a bound.
func (t Turns) TakeOrBorrow(ctx context.Context, spare Turns) (Turns, error) {
	if t.TryTake() {
		return t, nil
	}
	select {
	case t <- struct{}{}:
		return t, nil
	case spare <- struct{}{}:
		return spare, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// TryTake takes a turn if one is free.
func (t Turns) TryTake() bool {
	select {
	case t <- struct{}{}:
		return true
	default:
		return false
	}
}

// Release ends a turn that was taken.
func (t Turns) Release() { <-t }
