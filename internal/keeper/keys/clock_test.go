package keys

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

const clockError = 20 * day

func TestAKeyMadeWhileTheClockWasAheadIsAsGoodAsAny(t *testing.T) {
	s := newStory(t)
	s.served = s.input
	s.settings.Rollover.Lifetime = 10 * day
	s.start()
	s.now = s.now.Add(-clockError)
	due := s.now.Add(10 * day)
	s.wait(5 * time.Hour)
	s.expectAtRest()
	if next := s.ring.Report().NextRoll; !next.Equal(due) {
		t.Errorf("the next rollover is at %v, want %v", next, due)
	}
	if log := strings.Join(s.log, "\n"); strings.Contains(log, "its times say otherwise") {
		t.Errorf("the log has\n%s", log)
	}
}

func TestARolloverGoesOnFromAnyStepWhenTheClockIsSetBack(t *testing.T) {
	for hours := range 8 {
		for _, restarts := range []bool{false, true} {
			s := newStory(t)
			s.settings.Rollover.Parents = parents
			s.start()
			s.updateParent(time.Hour)
			old := s.tags(dns.TypeDNSKEY)
			s.now = s.now.Add(clockError)
			s.beginRoll()
			for hour := range 12 {
				if hour == hours {
					s.now = s.now.Add(-clockError)
					if restarts {
						s.start()
					}
				}
				s.wait(time.Hour)
				s.updateParent(time.Hour)
				if hour < 3 {
					s.expectKeys(2, "while caches may need the old one")
				}
			}
			if keys := s.tags(dns.TypeDNSKEY); len(keys) != 1 || slices.Equal(keys, old) {
				t.Errorf("set back after %d hours, the keys are %v, and were %v; it awaits %s",
					hours, keys, old, s.ring.Report().Awaited)
			}
			s.expectAtRest()
		}
	}
}

func TestTheNewestKeyIsOfferedAfterTheClockIsSetBack(t *testing.T) {
	s := newStory(t)
	s.addKSK()
	s.start()
	s.wait(time.Hour)
	second, _ := s.addKSK()
	s.wait(5 * time.Hour)
	expectOffered := func(path string) {
		t.Helper()
		if offered := s.ring.Signer().Offered(); len(offered) != 1 || s.pathOf(offered[0]) != path {
			t.Errorf("the plan is %v, want %s offered", s.ring.Signer().Plan, path)
		}
	}
	s.now = s.now.Add(-clockError)
	s.wait(5 * time.Hour)
	expectOffered(second)
	third, _ := s.addKSK()
	s.wait(5 * time.Hour)
	expectOffered(third)
}

func TestAnotherSignersKeyGoesInTimeAfterTheClockIsSetBack(t *testing.T) {
	_, public := newStory(t).addKSK()
	_, data, _ := strings.Cut(public, "DNSKEY")
	s := newStory(t)
	s.setInput("@ 3600 DNSKEY " + strings.TrimSpace(data))
	s.start()
	s.setInput("")
	s.sign()
	s.now = s.now.Add(-clockError)
	s.wait(2 * time.Hour)
	s.expectKeys(2, "while caches may have its signatures")
	s.wait(time.Hour)
	s.expectKeys(1, "in the end")
}
