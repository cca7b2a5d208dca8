package keys

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// move restarts the zone under another view or role, in which it has no version.
func (s *story) move(name string) {
	left := s.settings.HistoryPath
	s.relatives, s.served = []Relative{{Path: left, IsLeft: true}}, nil
	s.settings.HistoryPath = filepath.Join(filepath.Dir(left), name)
	s.start()
}

func TestAMoveKeepsTheWaitForASecondary(t *testing.T) {
	s := newStory(t)
	s.start()
	s.wait(day)
	old := s.tags(dns.TypeCDNSKEY)
	s.secondariesLag = true
	s.beginRoll()
	s.wait(day)
	s.move("renamed")
	s.wait(day)
	if got := s.tags(dns.TypeCDNSKEY); !slices.Equal(got, old) {
		t.Errorf("CDS names %v, which a secondary lacks", got)
	}
	s.secondariesLag = false
	s.finishRoll()
}

func TestAMoveBringsNoRetiredKeyBack(t *testing.T) {
	s := newStory(t)
	s.retireKSK()
	inRollover := s.served
	s.finishRoll()
	s.move("promoted")
	s.expectKeys(1, "after a move")

	s.settings.HistoryPath, s.served = s.settings.HistoryPath+"-again", inRollover
	s.start()
	s.expectKeys(1, "with an old stored copy")
	s.expectAtRest()
}

func TestTheCachesOfARemovedViewAreWaitedFor(t *testing.T) {
	s, slow := newStory(t), newStory(t)
	slow.settings.Dir, slow.settings.Directories = s.settings.Dir, s.settings.Directories
	slow.setInput("long 259200 TXT x")
	s.start()
	slow.start()
	old := s.tags(dns.TypeCDNSKEY)
	testkit.Check(t, s.order(RollOrder{Algorithm: dns.ED25519}))
	slow.round()
	if !s.ring.Absorb(slow.settings.HistoryPath, s.now) {
		t.Fatal("the history is not taken in")
	}
	s.wait(2 * day)
	if got := s.tags(dns.TypeCDNSKEY); !slices.Equal(got, old) {
		t.Errorf("CDS names %v while caches have records without its algorithm", got)
	}
	s.wait(2 * day)
	s.expectAwaited("the parent to replace")
}

func TestANameDoesNotGetOtherKeysByAMove(t *testing.T) {
	s := newStory(t)
	s.start()
	s.relatives, s.served = []Relative{{Path: s.settings.HistoryPath, IsLeft: true}}, nil
	s.settings.HistoryPath, s.settings.Dir = s.settings.HistoryPath+"-promoted", t.TempDir()
	s.expectError(s.open(), "it has been signed, and its key is not in")
}
