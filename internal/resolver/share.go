package resolver

import (
	"context"
	"fmt"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
)

// share is one zone's part of the resolutions, so that a silent zone cannot take them all.
type share struct {
	// turns are held by the resolutions that are asking the zone's servers.
	turns pace.Turns
	// reserved are for the first few of those. The others need one of the resolver's spare turns,
	// so that several silent zones together cannot take all either.
	reserved pace.Turns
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
			turns:    pace.NewTurns(r.Budget.ZoneResolutions),
			reserved: pace.NewTurns(max(1, r.Budget.ZoneResolutions/8)),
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
func (s *share) wait(ctx context.Context, spare pace.Turns) (giveBack func()) {
	if s.turns.TakeUnless(ctx) != nil {
		return nil
	}
	taken, err := s.reserved.TakeOrBorrow(ctx, spare)
	if err != nil {
		s.turns.Release()
		return nil
	}
	return func() {
		taken.Release()
		s.turns.Release()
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
