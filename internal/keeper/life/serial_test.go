package life

import (
	"testing"
	"time"
)

func TestAReverseZoneFollowsItsSumAsFarAsTheClock(t *testing.T) {
	const clock = 1_800_000_000
	for _, c := range []struct {
		what      string
		sum, last uint32
		isTooFar  bool
	}{
		{"a small step", 7, 6, false},
		{"a small step beyond the clock", clock + 7, clock + 6, false},
		{"a feed has risen in this second", clock, 1, false},
		{"a feed has risen in the second before", clock - 1, 1, false},
		{"a feed has risen beside one whose serial is small", clock + 1, 1, false},
		{"a second feed has risen", 2 * clock, clock + 1, true},
		{"a feed has risen beside one whose serial is a date", clock + 2026122401, 2026122402, true},
	} {
		if got := leapsTooFar(c.sum, c.last, time.Unix(clock, 0)); got != c.isTooFar {
			t.Errorf("%s: too far is %v", c.what, got)
		}
	}
}
