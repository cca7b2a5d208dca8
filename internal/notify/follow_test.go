package notify

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/dnsname"
)

// followed is a notifier with one zone and one secondary.
type followed struct {
	*Notifier
	t            *testing.T
	notice       Notice
	ours, theirs atomic.Uint32
	failure      atomic.Pointer[error]
	asked        atomic.Int32
	// mayRise is set if our serial can go above the secondary's, and isForged if only replies over UDP have that.
	mayRise, isForged atomic.Bool
}

func follow(t *testing.T) *followed {
	f := &followed{t: t, notice: Notice{Origin: dnsname.MustParse("example"), Targets: []Target{{To: netip.MustParseAddrPort("[::1]:1")}}}}
	f.Notifier = New(t.Context(), func(string) {}, Zones{
		SerialOf:   func(Notice) (uint32, bool) { return f.ours.Load(), f.ours.Load() != 0 },
		MayRise:    func(Notice) bool { return f.mayRise.Load() },
		Examine:    func(Notice, Target, Probe) error { return nil },
		IsWithheld: func(Notice, Target) bool { return false },
		NoteAhead:  func(Notice, Target, uint32) {},
		GoAbove: func(_ Notice, _ Target, serial uint32) bool {
			f.ours.Store(serial + 1)
			return true
		},
	})
	f.exchange = func(Notice, context.Context, Target) error { return nil }
	f.askSerial = func(_ Notice, _ context.Context, _ Target, network string) (uint32, error) {
		f.asked.Add(1)
		if f.isForged.Load() && network == "tcp" {
			return 1, nil
		}
		if err := f.failure.Load(); err != nil {
			return 0, *err
		}
		return f.theirs.Load(), nil
	}
	go f.Run(t.Context())
	return f
}

func (f *followed) change(ours, theirs uint32) {
	f.ours.Store(ours)
	f.theirs.Store(theirs)
	f.Add(f.notice)
}

func (f *followed) expectAfter(wait time.Duration, want string) {
	f.t.Helper()
	time.Sleep(wait)
	seen, serial := f.Secondaries(f.notice)[0], "none"
	if seen.Serial != nil {
		serial = fmt.Sprint(*seen.Serial)
	}
	if got := fmt.Sprintf("%s %v %q", serial, seen.Lags, seen.Error); got != want {
		f.t.Errorf("got %s, want %s", got, want)
	}
}

func TestASecondaryIsAskedUntilItHasOurSerial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := follow(t)
		f.change(2, 1)
		f.expectAfter(2*time.Second, `1 false ""`)
		f.expectAfter(time.Hour, `1 true ""`)
		f.theirs.Store(2)
		f.expectAfter(longestLookPause, `2 false ""`)
		asked := f.asked.Load()
		if time.Sleep(time.Hour); asked > 70 || f.asked.Load() != asked {
			t.Errorf("it was asked %d times in the first hour, and %d in all", asked, f.asked.Load())
		}
		f.change(3, 9)
		f.expectAfter(10*time.Second, `9 true ""`)
		f.failure.Store(new(errUnanswered))
		f.expectAfter(time.Minute, `9 true "there is no reply"`)
		f.failure.Store(new(error(refusal{errors.New("refused")})))
		f.expectAfter(time.Minute, `9 false "refused"`)
	})
}

func TestASecondaryThatSignsDoesNotLagAfterAMissedNotify(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := follow(t)
		f.exchange = func(Notice, context.Context, Target) error { return errUnanswered }
		f.failure.Store(new(error(errSignsItself)))
		f.change(2, 1)
		f.expectAfter(time.Hour, fmt.Sprintf("none false %q", errSignsItself))
	})
}

func TestOnlyASecondaryThatStandsStillLagsBehindAStreamOfUpdates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := follow(t)
		for serial := uint32(10); serial < 400; serial++ {
			f.change(serial, min(serial-3, 200))
			time.Sleep(100 * time.Millisecond)
			if lags := f.Secondaries(f.notice)[0].Lags; lags && serial < 200 || !lags && serial > 300 {
				t.Fatalf("at serial %d, lags is %v", serial, lags)
			}
		}
	})
}

func TestWhatIsKnownOutlastsAReloadAndNotItsZone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next := follow(t), follow(t)
		old.change(2, 1)
		time.Sleep(time.Minute)
		next.ours.Store(2)
		next.theirs.Store(1)
		next.Adopt(old.Notifier, next.notice)
		next.expectAfter(0, `1 true ""`)
		next.ours.Store(0)
		if time.Sleep(time.Hour); next.asked.Load() != 1 {
			t.Errorf("a zone that has gone was asked for %d times", next.asked.Load())
		}
	})
}

func TestOurSerialGoesAboveOnlyOneThatCannotBeForged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := follow(t)
		f.mayRise.Store(true)
		f.isForged.Store(true)
		f.change(2, 900)
		time.Sleep(time.Hour)
		forged := f.ours.Load()
		f.isForged.Store(false)
		time.Sleep(time.Hour)
		if forged != 2 || f.ours.Load() != 901 {
			t.Errorf("the serial is %d after replies over UDP, and %d after one over TCP", forged, f.ours.Load())
		}
	})
}

func TestTwoPrimariesDoNotOutbidEachOtherForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := follow(t)
		f.mayRise.Store(true)
		f.change(1, 10)
		for range 100 {
			f.change(f.ours.Load(), f.ours.Load()+9)
			time.Sleep(listenDelay + firstLook/10)
		}
		if seen := f.Secondaries(f.notice)[0]; f.ours.Load() != 1+10*mostRises || !seen.IsAhead || !seen.Lags {
			t.Errorf("the serial is %d, and the secondary is seen as %+v", f.ours.Load(), seen)
		}
	})
}

func TestASecondaryThatHasMovedOnWithAnotherPrimaryIsLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := follow(t)
		f.mayRise.Store(true)
		f.change(2, 1)
		time.Sleep(listenDelay + firstLook/2)
		f.theirs.Store(3)
		f.expectAfter(time.Minute, `3 false ""`)
		if f.ours.Load() != 2 {
			t.Errorf("the serial has risen to %d", f.ours.Load())
		}
	})
}
