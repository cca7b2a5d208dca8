package signer

import (
	"maps"
	"slices"
	"time"
)

// What has happened cannot lie in the future. A time that says so was taken while the clock was ahead, and counts as
// now. A wait that had begun then begins anew, as nobody knows how much of it has passed.

// rewind brings back to now the events that the history has in the future.
func (h *History) rewind(now time.Time) {
	h.OfferChanged, h.DSPlaced = earlier(h.OfferChanged, now), earlier(h.DSPlaced, now)
	dataWait := h.Current.DataWait
	for i, p := range h.Past {
		h.Past[i].Left = earlier(p.Left, now)
		dataWait = max(dataWait, p.DataWait)
	}
	dsAhead := max(h.DSChanged.Sub(now), 0)
	h.DSChanged = earlier(h.DSChanged, now)
	all := slices.Collect(maps.Values(h.Keys))
	for id, facts := range h.Keys {
		if !facts.DSEnd.IsZero() {
			facts.DSEnd = facts.DSEnd.Add(-dsAhead)
		}
		facts.GuestEnd = earlier(facts.GuestEnd, now.Add(seconds(dataWait)))
		if since := facts.SignsKeysSince; since.After(now) {
			// The keys keep their order, which tells the successor.
			newer := slices.DeleteFunc(slices.Clone(all), func(f Facts) bool { return !f.SignsKeysSince.After(since) })
			facts.SignsKeysSince = now.Add(-time.Duration(1 + len(newer)))
		}
		h.Keys[id] = facts
	}
}

func earlier(a, b time.Time) time.Time {
	if a.After(b) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// RewindGenerated returns generated keys as they count now: one that was made is active, and one that a rollover has
// ended is over, even if the times that were written then have yet to come. It changes none of the given keys.
func RewindGenerated(keys []*Key, now time.Time) []*Key {
	keys = slices.Clone(keys)
	for i, k := range keys {
		isMadeAhead := k.created.After(now) && k.activate.Equal(k.created)
		isEndedAhead := k.remove.After(now) && k.inactive.Equal(k.remove) && k.successor != 0
		if !isMadeAhead && !isEndedAhead {
			continue
		}
		keys[i] = new(*k)
		if isMadeAhead {
			keys[i].publish, keys[i].activate = always, always
		}
		if isEndedAhead {
			keys[i].inactive, keys[i].remove = now, now
		}
	}
	return keys
}
