package replica

import (
	"context"
	"sync"
	"time"
)

// Beyond so many refreshes at once, another starts only after a pause. A hard
// limit would let the zones that wait for a slow transfer keep all others from their checks.
const (
	crowd      = 512
	crowdPause = 10 * time.Millisecond
)

// Run works until ctx ends. It checks all zones first, as a NOTIFY may have come while the server was down.
func Run(ctx context.Context, replicas []*Replica) {
	var refreshes sync.WaitGroup
	due, running := make(chan *Replica, len(replicas)), make(slots, crowd)
	for _, r := range replicas {
		due <- r
	}
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case r := <-due:
			patience, cancel := context.WithTimeout(ctx, crowdPause)
			counted := running.take(patience) == nil
			cancel()
			refreshes.Go(func() {
				if r.refreshThen(ctx, func() { due <- r }); counted {
					running.release()
				}
			})
		}
	}
	refreshes.Wait()
	for _, r := range replicas {
		r.stop()
	}
}
