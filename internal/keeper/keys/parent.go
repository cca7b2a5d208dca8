package keys

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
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
	// asked is when the parent was last looked at.
	asked time.Time
	// next is when a local parent is to be looked at, or zero for the next round.
	next time.Time
	// serial is one of the local parent's that has the wanted DS, or nil.
	serial *uint32
	// awaitsSecondaries is set while some of the zone's, or of the local parent's, lack a serial.
	awaitsSecondaries bool
}

// nextParentLook returns when the parent is to be looked at, or zero if there is nothing to look for.
func (r *Ring) nextParentLook(now time.Time) time.Time {
	const longestPause = 10 * time.Minute
	switch rollover := r.settings.Rollover; {
	case rollover.ParentIsLocal && r.parent.asked.Before(r.history.OfferChanged):
		return now
	case rollover.ParentIsLocal:
		return r.parent.next
	case rollover.Parents == nil || r.decision.Former == nil && !r.decision.IsOfferHeld:
		return time.Time{}
	case r.parent.asked.After(now): // the clock has been set back
		return now
	}
	return r.parent.asked.Add(min(seconds(r.history.Current.KeyWait)/4, longestPause))
}

// HurryParents makes the next look at the parent due at once.
func (r *Ring) HurryParents() { r.parent.asked = time.Time{} }

// ParentsToAsk returns the servers that are to be asked for the DS now, or nil.
// Once it has returned some, it returns no more until NoteSightings.
func (r *Ring) ParentsToAsk(now time.Time) []netip.AddrPort {
	if r.signer == nil || r.settings.Rollover.ParentIsLocal {
		return nil
	}
	next := r.nextParentLook(now)
	if next.IsZero() {
		r.parent, r.history.DSTTL = parentState{}, 0
		return nil
	}
	if now.Before(next) || r.isAsking {
		return nil
	}
	r.isAsking, r.parent.asked = true, now
	return r.settings.Rollover.Parents
}

// NoteSightings takes the answer of each server from ParentsToAsk, and then does what Follow does.
// It passes over the answers if there are none, or if the settings now name other servers.
func (r *Ring) NoteSightings(servers []netip.AddrPort, sightings []delegation.Sighting, at Moment) Next {
	r.isAsking = false
	if r.isInUse(at) && len(sightings) > 0 && slices.Equal(servers, r.settings.Rollover.Parents) {
		r.judgeSightings(sightings, at.Now)
	}
	return r.Follow(at)
}

// judgeSightings starts the wait for the old DS once all servers show the new one alone, and ends it if any shows the
// old again.
func (r *Ring) judgeSightings(sightings []delegation.Sighting, now time.Time) {
	// The TTL counts from before the offer, as the parent may lower it when it changes the DS.
	for _, seen := range sightings {
		r.history.DSTTL = max(r.history.DSTTL, seen.TTL)
	}
	if r.decision.IsOfferHeld {
		return
	}
	var remarks []string
	var failure error
	hasOldDS, lacksOurDS := false, false
	for i, seen := range sightings {
		server := r.settings.Rollover.Parents[i].String()
		switch hasOffered, hasFormer := r.decision.Judge(seen.DS); {
		case seen.Err != nil:
			failure = errors.Join(failure, fmt.Errorf("the parent %s cannot be asked for its DS: %w", server, seen.Err))
		case hasFormer:
			remarks = append(remarks, server+" has the old one")
			hasOldDS = true
		case len(seen.DS) == 0:
			remarks = append(remarks, server+" has no DS at all; if the zone is to have none, give authq roll its flag --confirm")
			lacksOurDS = true
		case !hasOffered:
			remarks = append(remarks, server+" has only a DS for another key")
			lacksOurDS = true
		}
	}
	r.parent.remark, r.parent.trouble, r.parent.needsPerson = strings.Join(remarks, ", "), nil, lacksOurDS
	switch ttl := seconds(r.history.DSTTL); {
	case hasOldDS:
		r.history.SetDSEnd(time.Time{}, now)
	case !r.decision.DSEnd.IsZero(): // the wait has begun
	case failure != nil:
		r.parent.trouble = failure
	case remarks == nil: // the margin is for the parent's other servers
		r.history.SetDSEnd(now.Add(ttl+ttl/4+time.Second), now)
	}
}
