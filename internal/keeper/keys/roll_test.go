package keys

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestARolloverTakesEachStepAtTheLookThatItAsksFor(t *testing.T) {
	s := newStory(t)
	s.start()
	old := s.offered()
	s.expectError(s.order(RollOrder{Step: ConfirmDS}), "no change of its DS")
	s.beginRoll()
	s.expectKeys(2, "at first")
	s.expectAwaited("learn the new key")
	s.expectError(s.order(RollOrder{}), "under way")
	s.expectError(s.order(RollOrder{Step: ConfirmDS}), "too early")

	s.now = s.next.Look
	s.round()
	s.expectTrouble("replace the DS of "+old.Name, "authq roll --confirm")
	testkit.Check(t, s.order(RollOrder{Step: ConfirmDS, DSTTL: day}))
	if want := s.now.Add(day); !s.next.Look.Equal(want) {
		t.Fatalf("the next look is at %v, want %v", s.next.Look, want)
	}
	s.now = s.next.Look.Add(-time.Second)
	s.round()
	s.expectKeys(2, "while caches may have the old DS")
	s.now = s.next.Look
	s.round()
	s.expectKeys(1, "in the end")
	s.expectAtRest()
	testkit.Contains(t, testkit.ReadFile(t, s.pathOf(old)+".private"), "Delete: "+s.now.Format("20060102150405"))
}

func TestAKeyIsRolledAtItsAge(t *testing.T) {
	s := newStory(t)
	s.settings.Rollover.Lifetime = 30 * day
	s.start()
	due := s.now.Add(30 * day)
	if next := s.ring.Report().NextRoll; !next.Equal(due) {
		t.Errorf("the next rollover is at %v, want %v", next, due)
	}
	s.now = due
	s.round()
	s.expectKeys(1, "in its last second")
	s.now = s.next.Look
	s.round()
	s.expectKeys(2, "after its lifetime")
}

func TestTheCachesTimeCountsFromWhenTheSecondariesHaveTheKey(t *testing.T) {
	s := newStory(t)
	s.start()
	old := s.tags(dns.TypeCDNSKEY)
	s.secondariesLag = true
	s.beginRoll()
	s.wait(day)
	s.expectAwaited("its secondaries to take serial")
	s.secondariesLag = false
	s.wait(time.Hour)
	if offered := s.tags(dns.TypeCDNSKEY); !slices.Equal(offered, old) {
		t.Errorf("it offers %v too soon", offered)
	}
	s.finishRoll()
}

func TestACancelledRolloverKeepsTheOldKey(t *testing.T) {
	for _, before := range []time.Duration{0, 5 * time.Hour} {
		s := newStory(t)
		s.settings.Rollover.Lifetime = 30 * day
		s.start()
		s.expectError(s.order(RollOrder{Step: Cancel}), "no rollover to cancel")
		old := s.tags(dns.TypeDNSKEY)
		s.wait(30*day + 20*time.Minute + before)
		s.expectKeys(2, "in the rollover")
		testkit.Check(t, s.order(RollOrder{Step: Cancel}))
		s.start()
		if wasOffered := before > 0; wasOffered {
			s.wait(5 * day)
			s.expectKeys(2, "while the parent may have the new DS")
			s.finishRoll()
		}
		s.wait(day)
		if !slices.Equal(s.tags(dns.TypeDNSKEY), old) || !slices.Equal(s.tags(dns.TypeCDNSKEY), old) {
			t.Errorf("the keys are %v, not %v", s.ring.Signer().Plan, old)
		}
		s.expectAtRest()
		s.beginRoll()
		s.finishRoll()
	}
}

func TestKeysThatAreSetBackAreWrittenAgain(t *testing.T) {
	s := newStory(t)
	s.start()
	path := s.pathOf(s.offered()) + ".private"
	backup := testkit.ReadFile(t, path)
	s.beginRoll()
	s.finishRoll()
	testkit.Check(t, os.WriteFile(path, []byte(backup), 0o600))
	s.round()
	s.start()
	s.expectKeys(1, "after a backup has been copied over them")
}
