package resolver

import (
	"time"

	"github.com/miekg/dns"
)

const (
	// strikesToHold is how many questions in a row must fail before a zone or a server is left alone.
	strikesToHold = 5
	// goodForAWhile keeps one that fails only for some names or types from being left alone.
	goodForAWhile = 30 * time.Second
)

// tellsOfAllTypes reports whether the failure of a question counts as a strike. Some servers know no type but A.
func tellsOfAllTypes(req request) bool { return req.Type == dns.TypeA }

// strikes remembers that a zone or a server fails whatever it is asked (RFC 9520 3.2). The zero value has not failed.
type strikes struct {
	count    int
	lastGood time.Time
	// until is the end of the hold, which lasts twice as long each time.
	until time.Time
	hold  time.Duration
}

func (s *strikes) succeeded(now time.Time) { *s = strikes{lastGood: now} }

func (s *strikes) failed(now time.Time) {
	s.count++
	isFirst := s.hold == 0
	if s.count < strikesToHold || now.Sub(s.lastGood) < goodForAWhile || !isFirst {
		return
	}
	s.hold, s.until = holds.First, now.Add(holds.First)
}

func (s *strikes) isHeld(now time.Time) bool { return now.Before(s.until) }

// claimQuestion reports whether a question may be asked. After a hold it lets one through, and holds the rest for twice as long.
func (s *strikes) claimQuestion(now time.Time) bool {
	if s.isHeld(now) {
		return false
	}
	if s.hold != 0 {
		s.hold = holds.After(s.hold)
		s.until = now.Add(s.hold)
	}
	return true
}
