package keys

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/delegation"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
)

// parentState is what a signed zone knows of its DS.
type parentState struct {
	// answers has the DS records of each server that has answered, at the last look at which any has.
	answers [][]record.Record
	// retry is the pause after a look that has found no way to the zone's keys, or zero.
	retry time.Duration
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

var parentRetries = pace.Backoff{First: 2 * time.Second, Longest: 10 * time.Minute}

// nextParentLook returns when the parent is to be looked at, or zero if it is not watched.
func (r *Ring) nextParentLook(now time.Time) time.Time {
	switch rollover := r.settings.Rollover; {
	case rollover.ParentIsLocal && r.parent.asked.Before(r.history.OfferChanged):
		return now
	case rollover.ParentIsLocal:
		return r.parent.next
	case rollover.Parents == nil:
		return time.Time{}
	case r.parent.asked.After(now): // the clock has been set back
		return now
	}
	pause := cmp.Or(r.parent.retry, r.settings.ParentInterval)
	if r.awaitsAChangeOfDS() {
		pause = min(pause, seconds(r.history.Current.KeyWait)/4, parentRetries.Longest)
	}
	return r.parent.asked.Add(pause)
}

func (r *Ring) awaitsAChangeOfDS() bool { return r.decision.Former != nil || r.decision.IsOfferHeld }

func (r *Ring) isAsking() bool { return !r.askingSince.IsZero() }

// HurryParents makes the next look at the parent due at once.
func (r *Ring) HurryParents() { r.parent.asked = time.Time{} }

// ParentsToAsk returns the servers that are to be asked for the DS now, or nil.
// Once it has returned some, it returns no more until NoteSightings, or for an hour if a panic has prevented that.
func (r *Ring) ParentsToAsk(now time.Time) []netip.AddrPort {
	awaitsAnswer := r.isAsking() && now.Sub(r.askingSince) < time.Hour
	if r.signer == nil || r.settings.Rollover.Parents == nil || awaitsAnswer || now.Before(r.nextParentLook(now)) {
		return nil
	}
	r.askingSince, r.parent.asked = now, now
	return r.settings.Rollover.Parents
}

// NoteSightings takes the answer of each server from ParentsToAsk, and then does what Follow does.
// It passes over the answers if there are none, or if the settings now name other servers.
func (r *Ring) NoteSightings(servers []netip.AddrPort, sightings []delegation.Sighting, at Moment) Next {
	r.askingSince = time.Time{}
	if r.isInUse(at) && len(sightings) > 0 && slices.Equal(servers, r.settings.Rollover.Parents) {
		failure := r.keepAnswers(sightings)
		if r.decision.Former != nil && !r.decision.IsOfferHeld {
			r.judgeSightings(sightings, failure, at.Now)
		}
	}
	return r.Follow(at)
}

// keepAnswers returns the errors of the servers that have given none. It is trouble if all have failed.
func (r *Ring) keepAnswers(sightings []delegation.Sighting) (failure error) {
	p := &r.parent
	if !r.awaitsAChangeOfDS() { // or else the longest counts, as the parent may lower it when it changes the DS
		r.history.DSTTL = 0
	}
	var answers [][]record.Record
	for i, seen := range sightings {
		if seen.Err != nil {
			server := r.settings.Rollover.Parents[i]
			failure = errors.Join(failure, fmt.Errorf("the parent %s cannot be asked for its DS: %w", server, seen.Err))
			continue
		}
		answers, r.history.DSTTL = append(answers, seen.DS), max(r.history.DSTTL, seen.TTL)
	}
	p.remark, p.trouble, p.needsPerson = "", failure, false
	if answers != nil {
		p.answers, p.trouble, r.history.DeadEnds = answers, nil, nil
		for _, ds := range r.deadEnds() {
			r.history.DeadEnds = append(r.history.DeadEnds, ds.Data)
		}
	}
	if answers == nil || r.deadEnds() != nil {
		p.retry = parentRetries.After(p.retry)
	} else {
		p.retry = 0
	}
	return failure
}

// judgeSightings starts the wait for the old DS once all servers show the new one alone, and ends it if any shows the
// old again.
func (r *Ring) judgeSightings(sightings []delegation.Sighting, failure error, now time.Time) {
	var remarks []string
	hasOldDS := false
	for i, seen := range sightings {
		server := r.settings.Rollover.Parents[i].String()
		switch hasOffered, hasFormer := r.decision.Judge(seen.DS); {
		case seen.Err != nil:
		case hasFormer:
			remarks = append(remarks, server+" has the DS that is to go")
			hasOldDS = true
		case len(seen.DS) == 0:
			remarks = append(remarks, server+" has no DS at all; if the zone is to have none, give authq roll its flag --confirm")
			r.parent.needsPerson = true
		case !hasOffered:
			remarks = append(remarks, server+" has only a DS for another key")
			r.parent.needsPerson = true
		}
	}
	r.parent.remark = strings.Join(remarks, ", ")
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
