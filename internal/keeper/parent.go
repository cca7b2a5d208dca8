package keeper

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/authority/authority/internal/delegation"
)

// parentState is what a signed zone knows of its DS.
type parentState struct {
	// remark says what is awaited of the parent, and trouble why that cannot come.
	remark  string
	trouble error
	// needsPerson is set if the parent has no DS for any key of ours, so that it will not follow CDS.
	needsPerson bool
	// isElsewhere is set for a reverse zone that no local parent delegates.
	isElsewhere bool
	// asked is when the servers were last asked.
	asked time.Time
	// next is when a local parent is to be looked at, or zero for the next round.
	next time.Time
	// serial is one of the local parent's that has the wanted DS, or nil. awaitsSecondaries is set while some lack a serial.
	serial            *uint32
	awaitsSecondaries bool
}

// parentTurns bounds the zones that ask their parents at once.
var parentTurns = make(chan struct{}, 16)

// nextParentLook is zero if there is nothing to look for.
func (z *Zone) nextParentLook() time.Time {
	const longestPause = 10 * time.Minute
	state := &z.dynamic.keys
	switch rollover := z.rollover(); {
	case rollover.ParentIsLocal && state.parent.asked.Before(state.history.OfferChanged):
		return time.Now()
	case rollover.ParentIsLocal:
		return state.parent.next
	case rollover.Parents == nil || state.decision.Former == nil && !state.decision.IsOfferHeld:
		return time.Time{}
	}
	return state.parent.asked.Add(min(time.Duration(state.history.Current.KeyWait)*time.Second/4, longestPause))
}

// followParent looks for the zone's DS, or puts it into a parent that is served here. It takes the lock.
func (z *Zone) followParent() {
	if z.rollover().ParentIsLocal {
		z.followLocalParent()
		return
	}
	isDue := false
	z.locked(func() {
		state := &z.dynamic.keys
		if state.signer == nil {
			return
		}
		next := z.nextParentLook()
		if next.IsZero() {
			state.parent, state.history.DSTTL = parentState{}, 0
		}
		isDue = !next.IsZero() && !time.Now().Before(next) && !z.dynamic.isAskingParent
		if isDue {
			z.dynamic.isAskingParent, state.parent.asked = true, time.Now()
		}
	})
	if isDue {
		go contained("the look for the DS of "+z.origin.String(), z.askParents)
	}
}

// askParents takes the lock.
func (z *Zone) askParents() {
	servers := z.rollover().Parents
	sightings := make([]delegation.Sighting, len(servers))
	parentTurns <- struct{}{}
	var asking sync.WaitGroup
	for i, server := range servers {
		asking.Go(func() { sightings[i] = delegation.Ask(z.keeper.ctx, server, z.origin) })
	}
	asking.Wait()
	<-parentTurns
	z.locked(func() {
		z.dynamic.isAskingParent = false
		if z.keeper.ctx.Err() == nil && z.dynamic.keys.signer != nil && z.input != nil {
			z.noteSightings(sightings)
			z.followKeys()
		}
	})
}

// noteSightings starts the wait for the old DS once all servers show the new one alone, and ends it if any shows the old again.
func (z *Zone) noteSightings(sightings []delegation.Sighting) {
	state := &z.dynamic.keys
	// The TTL counts from before the offer, as the parent may lower it when it changes the DS.
	for _, seen := range sightings {
		state.history.DSTTL = max(state.history.DSTTL, seen.TTL)
	}
	if state.decision.IsOfferHeld {
		return
	}
	var remarks []string
	var failure error
	isBack, isForeign := false, false
	for i, seen := range sightings {
		server := z.rollover().Parents[i]
		switch hasOffered, hasFormer := state.decision.Judge(seen.DS); {
		case seen.Err != nil:
			failure = errors.Join(failure, fmt.Errorf("the parent %s cannot be asked for its DS: %w", server, seen.Err))
		case hasFormer:
			remarks, isBack = append(remarks, server.String()+" has the old one"), true
		case len(seen.DS) == 0:
			remarks = append(remarks,
				server.String()+" has no DS at all; if the zone is to have none, give authq roll its flag --confirm")
			isForeign = true
		case !hasOffered:
			remarks = append(remarks, server.String()+" has only a DS for another key")
			isForeign = true
		}
	}
	isWaiting := !state.decision.DSEnd.IsZero()
	state.parent.remark, state.parent.trouble = strings.Join(remarks, ", "), nil
	state.parent.needsPerson = isForeign
	switch ttl := time.Duration(state.history.DSTTL) * time.Second; {
	case isBack:
		state.history.SetDSEnd(time.Time{})
	case isWaiting:
	case failure != nil:
		state.parent.trouble = failure
	case remarks == nil: // the margin is for the parent's other servers
		state.history.SetDSEnd(time.Now().Add(ttl + ttl/4 + time.Second))
	}
}
