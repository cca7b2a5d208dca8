package replica

import (
	"context"
	"sync"
	"time"

	"github.com/authority/authority/internal/pace"
)

// Beyond so many refreshes at once, another starts only after a pause. A hard
// limit would let the zones that wait for a slow transfer keep all others from their checks.
const (
	crowd      = 256
	crowdPause = 10 * time.Millisecond
)

// Scheduler runs the refreshes of any number of replicas.
type Scheduler struct {
	wake chan struct{}
	mu   sync.Mutex
	due  []*Replica
}

// NewScheduler returns one that has no replicas.
func NewScheduler() *Scheduler { return &Scheduler{wake: make(chan struct{}, 1)} }

// Add has a replica checked at once, as a NOTIFY may have come while the server was down, and then by its timers until it is stopped.
func (s *Scheduler) Add(r *Replica) {
	s.mu.Lock()
	s.due = append(s.due, r)
	s.mu.Unlock()
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Clear lets go of the replicas that are due, once Run has ended.
func (s *Scheduler) Clear() { s.take() }

func (s *Scheduler) take() (due []*Replica) {
	s.mu.Lock()
	defer s.mu.Unlock()
	due, s.due = s.due, nil
	return due
}

// Run works until ctx ends.
func (s *Scheduler) Run(ctx context.Context) {
	var refreshes sync.WaitGroup
	defer refreshes.Wait()
	running := pace.NewTurns(crowd)
	for {
		for _, r := range s.take() {
			patience, cancel := context.WithTimeout(ctx, crowdPause)
			counted := running.TakeUnless(patience) == nil
			if cancel(); ctx.Err() != nil {
				return
			}
			refreshes.Go(func() {
				if r.refreshThen(ctx, func() { s.Add(r) }); counted {
					running.Release()
				}
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		}
	}
}
