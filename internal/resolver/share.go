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
	// reserved has one for the first few of those. The others need one of the resolver's spare turns,
	// so that several silent zones together cannot take all either.
	reserved chan struct{}
	// users counts those, and the ones that wait for a turn. The resolver's lock guards it.
	users int
}

// takeTurn waits until the zone has room for a resolution. While it waits, that does not count as running.
func (r *Resolver) takeTurn(ctx context.Context, zone dnsname.Name) (release func(), err error) {
	key := zone.Key()
	r.mu.Lock()
	s := r.shares[key]
	if s == nil {
		s = &share{
			turns:    make(chan struct{}, r.Budget.ZoneResolutions),
			reserved: make(chan struct{}, max(1, r.Budget.ZoneResolutions/8)),
		}
		r.shares[key] = s
	}
	if s.users == r.Budget.ZoneResolutions+r.Budget.ZoneWaiters {
		r.mu.Unlock()
		return nil, crowdedOut(fmt.Sprintf("too many resolutions are waiting for the servers of %s", zone))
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
	giveBack := s.wait(ctx, r.spareTurns)
	if giveBack == nil {
		leave()
		return nil, crowdedOut(fmt.Sprintf("the servers of %s are too slow for so many resolutions", zone))
	}
	return func() {
		giveBack()
		leave()
	}, nil
}

// wait returns nil if ctx ends before there is a turn.
func (s *share) wait(ctx context.Context, spare chan struct{}) (giveBack func()) {
	select {
	case s.turns <- struct{}{}:
	case <-ctx.Done():
		return nil
	}
	taken := s.reserved
	select {
	case s.reserved <- struct{}{}:
	default:
		select {
		case s.reserved <- struct{}{}:
		case spare <- struct{}{}:
			taken = spare
		case <-ctx.Done():
			<-s.turns
			return nil
		}
	}
	return func() {
		<-taken
		<-s.turns
	}
}

// crowdedOut is a failure that says nothing of the name which was asked for.
func crowdedOut(text string) *Failure {
	failure := overBudget(text)
	failure.isCrowdedOut = true
	return failure
}

func (r *Resolver) endQueueing() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queued--
}
