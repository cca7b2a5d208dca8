package replica

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/pace"
)

// Beyond so many refreshes at once in a lane, another starts only after a pause. A hard
// limit would let the zones that wait for a slow transfer keep all others from their checks.
const (
	crowd      = 256
	crowdPause = 10 * time.Millisecond
)

// Scheduler runs the refreshes of any number of replicas.
type Scheduler struct {
	work sync.WaitGroup

	mu sync.Mutex
	// ctx is set while Run runs.
	ctx   context.Context
	lanes map[string]*lane
}

// lane is for the replicas that have the same primaries, so that none queues behind those of a slow one.
type lane struct {
	// due has a goroutine that works it off, unless it is empty or the scheduler does not run.
	due     []*Replica
	running pace.Turns
}

// NewScheduler returns one that has no replicas.
func NewScheduler() *Scheduler { return &Scheduler{lanes: map[string]*lane{}} }

// Add has a replica checked at once, as a NOTIFY may have come while the server was down,
// and then by its timers until it is stopped.
func (s *Scheduler) Add(r *Replica) {
	key := fmt.Sprint(r.Primaries)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lanes[key] == nil {
		s.lanes[key] = &lane{running: pace.NewTurns(crowd)}
	}
	l := s.lanes[key]
	l.due = append(l.due, r)
	if ctx := s.ctx; ctx != nil && len(l.due) == 1 {
		s.work.Go(func() { s.workOff(ctx, l) })
	}
}

// Clear lets go of the replicas that are due, once Run has ended.
func (s *Scheduler) Clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.lanes)
}

// Run works until ctx ends.
func (s *Scheduler) Run(ctx context.Context) {
	s.mu.Lock()
	s.ctx = ctx
	for _, key := range slices.Sorted(maps.Keys(s.lanes)) {
		l := s.lanes[key]
		s.work.Go(func() { s.workOff(ctx, l) })
	}
	s.mu.Unlock()

	<-ctx.Done()
	s.mu.Lock()
	s.ctx = nil
	s.mu.Unlock()
	s.work.Wait()
}

// workOff starts the refreshes that are due in a lane, of which there must be one.
func (s *Scheduler) workOff(ctx context.Context, l *lane) {
	for isLast := false; !isLast; {
		patience, cancel := context.WithTimeout(ctx, crowdPause)
		isCounted := l.running.TakeUnless(patience) == nil
		cancel()
		if ctx.Err() != nil {
			return
		}
		s.mu.Lock()
		r := l.due[0]
		l.due[0], l.due = nil, l.due[1:]
		isLast = len(l.due) == 0
		s.mu.Unlock()
		s.work.Go(func() {
			r.refreshThen(ctx, func() { s.Add(r) })
			if isCounted {
				l.running.Release()
			}
		})
	}
}
