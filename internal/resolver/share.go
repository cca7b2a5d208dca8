package resolver

import (
	"context"
	"fmt"

	"github.com/authority/authority/internal/dnsname"
)

// share is one zone's part of the resolutions, so that a silent zone cannot take them all.
type share struct {
	// turns has a value for each resolution that is asking the zone's servers.
	turns chan struct{}
	// users counts those, and the ones that wait for a turn. The resolver's lock guards it.
	users int
}

// takeTurn waits until the zone has room for a resolution. While it waits, that does not count as running.
func (r *Resolver) takeTurn(ctx context.Context, zone dnsname.Name) (release func(), err error) {
	key := zone.Key()
	r.mu.Lock()
	s := r.shares[key]
	if s == nil {
		s = &share{turns: make(chan struct{}, r.Budget.ZoneResolutions)}
		r.shares[key] = s
	}
	if s.users == r.Budget.ZoneResolutions+r.Budget.ZoneWaiters {
		r.mu.Unlock()
		return nil, overBudget(fmt.Sprintf("too many resolutions are waiting for the servers of %s", zone))
	}
	s.users++
	r.queued++
	r.mu.Unlock()

	leave := func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		s.users--
		if s.users == 0 {
			delete(r.shares, key)
		}
	}
	defer r.endQueueing()
	select {
	case s.turns <- struct{}{}:
		return func() {
			<-s.turns
			leave()
		}, nil
	case <-ctx.Done():
		leave()
		return nil, overBudget(fmt.Sprintf("the servers of %s are too slow for so many resolutions", zone))
	}
}

func (r *Resolver) endQueueing() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queued--
}
