package resolver

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/wire"
)

// holds are the times for which a failure is remembered while it lasts (RFC 9520 3.2).
var holds = pace.Backoff{First: 5 * time.Second, Longest: time.Minute}

type setback struct {
	failure *Failure
	until   time.Time
	hold    time.Duration
}

// setbacks is the cache of failures. It goes by the whole question, as a server
// may fail for one name or type and answer for the next.
type setbacks struct {
	held *lru.Cache[flightKey, setback]
}

func newSetbacks() *setbacks {
	held, _ := lru.New[flightKey, setback](maxRemembered) // it fails only for a size below one
	return &setbacks{held}
}

func (s *setbacks) of(q wire.Question, now time.Time) *Failure {
	if last, _ := s.held.Get(keyFor(q)); now.Before(last.until) {
		return last.failure
	}
	return nil
}

func (s *setbacks) note(q wire.Question, failure *Failure, now time.Time) {
	hold := holds.First
	if last, _ := s.held.Get(keyFor(q)); now.Sub(last.until) < holds.Longest {
		hold = holds.After(last.hold)
	}
	// The budgets that it may speak of are not the next query's.
	s.held.Add(keyFor(q), setback{&Failure{Code: failure.Code, Text: failure.Text}, now.Add(hold), hold})
}

func (s *setbacks) clear(q wire.Question) { s.held.Remove(keyFor(q)) }
