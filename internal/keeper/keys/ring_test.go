package keys

import (
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestACloneTriesSettingsAndLeavesTheRingAlone(t *testing.T) {
	s := newStory(t)
	s.start()
	if s.ring.Clone().Configure(s.settings) {
		t.Error("the same settings call for signing again")
	}
	moved := s.settings
	moved.Dir = t.TempDir()
	moved.Signing.KeyDir = moved.Dir
	trial := s.ring.Clone()
	if !trial.Configure(moved) {
		t.Error("another directory does not call for signing again")
	}
	s.expectError(trial.Check(s.moment()), "validators may need "+s.offered().Name)
	s.round()
	s.expectAtRest()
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
	slow.ring.Configure(slow.settings) // a reload
	slow.ring.Clone().Leave()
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
			s.ring.Configure(s.settings)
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
