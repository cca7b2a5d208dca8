package throttle

import (
	"slices"
	"sync"
)

// mostNamed is how many of a group get a line of their own.
const mostNamed = 3

// Groups sorts members by the causes of their failures, so that a log can name the first few of each and sum up the rest.
// It keeps nothing of a member that does not fail. The zero value is ready for use.
type Groups[M comparable] struct {
	mu      sync.Mutex
	byCause map[string]*group
	places  map[M][]place
}

// group has the members with one cause. It ends when the last of them leaves.
type group struct {
	cause string
	// joined counts all that have come, size those that are there, and peak the most that were there at once.
	joined, size, peak int
}

type place struct {
	*group
	isNamed bool
}

// Change is what is to be logged.
type Change struct {
	// Named has the new causes for which the member is one of the first, and Crowded those for which it is the next.
	Named, Crowded []string
	// Ended has the crowded groups that the member was the last to leave.
	Ended []Crowd
}

// Crowd is a group that has had more members than were named. Size is the most that it had at once.
type Crowd struct {
	Cause string
	Size  int
}

// Set takes all causes that a member has now.
func (g *Groups[M]) Set(member M, causes ...string) (change Change) {
	g.mu.Lock()
	defer g.mu.Unlock()
	var places []place
	for _, p := range g.places[member] {
		if slices.Contains(causes, p.cause) {
			places = append(places, p)
		} else {
			g.leave(p.group, &change)
		}
	}
	for _, cause := range causes {
		if !slices.ContainsFunc(places, func(p place) bool { return p.cause == cause }) {
			places = append(places, g.join(cause, &change))
		}
	}
	if places == nil {
		delete(g.places, member)
	} else {
		g.places[member] = places
	}
	return change
}

func (g *Groups[M]) join(cause string, change *Change) place {
	if len(g.byCause) == 0 {
		g.byCause, g.places = map[string]*group{}, map[M][]place{}
	}
	if g.byCause[cause] == nil {
		g.byCause[cause] = &group{cause: cause}
	}
	joined := g.byCause[cause]
	joined.joined++
	joined.size++
	joined.peak = max(joined.peak, joined.size)
	isNamed := joined.joined <= mostNamed
	if isNamed {
		change.Named = append(change.Named, cause)
	} else if joined.joined == mostNamed+1 {
		change.Crowded = append(change.Crowded, cause)
	}
	return place{joined, isNamed}
}

func (g *Groups[M]) leave(left *group, change *Change) {
	if left.size--; left.size > 0 {
		return
	}
	delete(g.byCause, left.cause)
	if left.joined > mostNamed {
		change.Ended = append(change.Ended, Crowd{left.cause, left.peak})
	}
}

// IsNamed reports whether a member is one of the first for any of its causes.
func (g *Groups[M]) IsNamed(member M) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.ContainsFunc(g.places[member], func(p place) bool { return p.isNamed })
}

// Clear lets go of all members.
func (g *Groups[M]) Clear() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.byCause, g.places = nil, nil
}
