package keys

import (
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestOtherSettingsAreTriedOnAnotherRing(t *testing.T) {
	s := newStory(t)
	s.start()
	if _, signAgain := s.ring.With(s.settings); signAgain {
		t.Error("the same settings call for signing again")
	}
	moved := s.settings
	moved.Dir = t.TempDir()
	moved.Signing.KeyDir = moved.Dir
	trial, signAgain := s.ring.With(moved)
	if !signAgain {
		t.Error("another directory does not call for signing again")
	}
	s.expectError(trial.Check(s.moment()), "validators may need "+s.offered().Name)
	s.round()
	s.expectAtRest()
}

// reload gives the story's ring its settings.
func (s *story) reload() {
	s.ring.Leave()
	s.ring, _ = s.ring.With(s.settings)
	s.ring.Join()
}

// twoViews returns views of one zone that share their keys. The caches of the slow one keep its data for three days.
func twoViews(t *testing.T) (quick, slow *story) {
	quick, slow = newStory(t), newStory(t)
	views := new(Views)
	quick.settings.View, quick.settings.Views = "quick", views
	slow.settings.View, slow.settings.Views, slow.settings.Dir = "slow", views, quick.settings.Dir
	slow.setInput("www 259200 A 10.0.0.1")
	quick.start()
	slow.start()
	testkit.Check(t, quick.order(RollOrder{Algorithm: dns.ED25519}))
	slow.wait(day)
	quick.wait(day)
	quick.expectAwaited("its other views")
	return quick, slow
}

func TestViewsOfferANewKeyTogether(t *testing.T) {
	quick, slow := twoViews(t)
	old := quick.tags(dns.TypeCDNSKEY)
	slow.reload()
	trial, _ := slow.ring.With(slow.settings)
	trial.Leave()
	quick.wait(time.Hour)
	quick.expectAwaited("its other views")
	slow.wait(3 * day)
	quick.wait(3 * day)
	offered := quick.tags(dns.TypeCDNSKEY)
	if slices.Equal(offered, old) || !slices.Equal(offered, slow.tags(dns.TypeCDNSKEY)) {
		t.Errorf("the views offer %v and %v, after %v", offered, slow.tags(dns.TypeCDNSKEY), old)
	}
}

func TestAViewThatHasGoneHoldsNothingBack(t *testing.T) {
	for name, depart := range map[string]func(*story){
		"removed": func(s *story) { s.ring.Leave() },
		"with other keys": func(s *story) {
			s.settings.Dir = s.TempDir()
			s.reload()
		},
	} {
		t.Run(name, func(t *testing.T) {
			quick, slow := twoViews(t)
			depart(slow)
			quick.round()
			quick.expectAwaited("the parent to replace the DS")
		})
	}
}
