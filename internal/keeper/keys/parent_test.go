package keys

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/authority/authority/internal/delegation"
)

// parents is never asked: the story answers in its place.
var parents = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1")}

// rollUnderParent returns a zone that has offered a new key to a parent which gives the old DS that TTL.
func rollUnderParent(t *testing.T, ttl time.Duration) *story {
	s := newStory(t)
	s.settings.Rollover.Parents = parents
	s.start()
	s.updateParent(ttl)
	s.beginRoll()
	s.wait(5 * time.Hour)
	s.expectAwaited("has the DS that is to go")
	return s
}

func TestTheTTLOfTheOldDSOutlastsARestart(t *testing.T) {
	s := rollUnderParent(t, 2*day)
	s.start()
	s.updateParent(time.Minute)
	s.wait(2 * day)
	s.expectKeys(2, "within the old TTL")
	s.wait(day)
	s.expectKeys(1, "after the old TTL")
}

func TestOnlyTheNewDSAloneLetsTheOldKeyGo(t *testing.T) {
	s := rollUnderParent(t, day)
	old := s.parent
	s.parent = delegation.Sighting{Err: errors.New("timeout")}
	s.wait(2 * day)
	s.expectTrouble("cannot be asked", "timeout")
	s.parent = delegation.Sighting{}
	s.wait(2 * day)
	s.expectTrouble("has no DS at all")
	s.updateParent(day)
	s.wait(time.Hour)
	s.expectAwaited("the old DS to leave the caches")
	s.parent = old
	s.wait(2 * day)
	s.expectKeys(2, "with the old DS back")
}

func TestALookThatNeverEndsIsMadeAgain(t *testing.T) {
	s := rollUnderParent(t, time.Hour)
	s.ring.HurryParents()
	if s.ring.ParentsToAsk(s.now) == nil || s.ring.ParentsToAsk(s.now.Add(time.Hour)) == nil {
		t.Error("the parent is not asked")
	}
}

func TestAnAnswerFromAFormerParentDoesNotCount(t *testing.T) {
	s := rollUnderParent(t, time.Hour)
	s.ring.HurryParents()
	servers := s.ring.ParentsToAsk(s.now)
	if again := s.ring.ParentsToAsk(s.now.Add(30 * time.Minute)); servers == nil || again != nil {
		t.Fatalf("it asks %v, and before the answer %v", servers, again)
	}
	s.settings.Rollover.Parents = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:2")}
	s.reload()
	s.updateParent(time.Hour)
	s.obey(s.ring.NoteSightings(servers, []delegation.Sighting{s.parent}, s.moment()))
	s.expectAwaited("the parent to replace the DS")
}

func TestALocalParentGetsEachDSInItsTime(t *testing.T) {
	s := newStory(t)
	s.settings.Rollover.ParentIsLocal = true
	s.start()
	s.round()
	place := func(placed Placement) {
		s.obey(s.ring.NotePlacement(s.ring.WishOfParent(s.moment()), placed, s.moment()))
	}
	if s.ring.WishOfParent(s.moment()).IsReady {
		t.Error("it wants a DS while caches may have the unsigned zone")
	}
	place(Placement{})
	s.expectAwaited("forget the unsigned zone")
	s.wait(5 * time.Hour)
	first := s.ring.WishOfParent(s.moment())
	if !first.IsReady || len(first.DS) != 1 {
		t.Fatalf("the wish is %+v", first)
	}
	place(Placement{IsInPlace: true})
	s.expectAtRest()

	s.beginRoll()
	s.wait(5 * time.Hour)
	s.obey(s.ring.NotePlacement(first, Placement{IsInPlace: true}, s.moment()))
	s.expectAwaited("the parent zone to take the new DS")
	place(Placement{Err: errors.New("it does not delegate")})
	s.expectTrouble("it does not delegate")
	place(Placement{IsInPlace: true, Wait: 7200})
	s.wait(2 * time.Hour)
	s.expectKeys(2, "while caches may have the old DS")
	s.round()
	s.expectKeys(1, "in the end")
}
