package notify

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
)

const (
	// A secondary is asked for its serial right after a NOTIFY. While it lags, the pause before the next look doubles.
	firstLook, longestLookPause = time.Second, time.Minute
	// lookSpacing stretches the longest pause, so that a dead secondary of many zones is asked 50 times a second at most.
	lookSpacing = 20 * time.Millisecond
	// grace is how long a secondary may take for a change before it counts as lagging.
	grace = 5 * time.Second
)

// follower learns which serials one secondary has of the zones that it has been told of.
type follower struct {
	notifier *Notifier
	running  sync.WaitGroup

	mu    sync.Mutex
	zones map[string]*sighting
	due   []*sighting
	// askers has a turn for each goroutine that works off due.
	askers pace.Turns
	// behind counts the zones that are awaited.
	behind int
	// pruneAt is the number of zones at which those that are gone are next dropped.
	pruneAt int
	// silentUntil is set for a secondary that asks for transfers and answers no query, so that not each of them waits.
	silentUntil time.Time
	isStopped   bool
}

// sighting is what is known of one zone at the secondary.
type sighting struct {
	Notice
	target Target
	// serial is the last that it has told, at the time seen. err is why it has told none since.
	serial uint32
	seen   time.Time
	err    error
	// isAcknowledged is set if it has answered the last NOTIFY.
	isAcknowledged bool
	// awaited is the serial that it should have had since then. The time is zero while it is in step.
	awaited uint32
	since   time.Time
	// looksAhead counts the looks in a row at which it was ahead,
	// and rises how often we have gone above it since it was in step.
	looksAhead, rises int
	// wasWithinReach is set once it has been seen since the last NOTIFY with a serial that is not above ours.
	// If it is ahead later, it has not missed our change, but has taken a newer one from another primary.
	wasWithinReach bool
	// timer is set from when a look is planned until that has ended, and pause is the wait before it.
	timer *time.Timer
	pause time.Duration
}

// noteTold takes the outcome of a NOTIFY, and plans a look.
func (f *follower) noteTold(notice Notice, target Target, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	ours, isServed := f.notifier.zones.SerialOf(notice)
	if !isServed || f.isStopped {
		return
	}
	s := f.zones[notice.id()]
	if s == nil {
		f.prune()
		s = new(sighting)
		f.zones[notice.id()] = s
	}
	s.Notice, s.target = notice.withoutTargets(), target
	s.isAcknowledged, s.wasWithinReach = err == nil, false
	if s.since.IsZero() {
		s.awaited, s.since = ours, time.Now()
		f.behind++
	}
	// A look that is near stays as it is, or a stream of updates would put it off for ever.
	if s.timer == nil || err == nil && s.pause > firstLook && s.timer.Stop() {
		f.planLook(s, 0)
	}
}

// adopt goes on from what the follower before a reload has known.
func (f *follower) adopt(notice Notice, known sighting) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.zones[notice.id()] != nil {
		return
	}
	known.Notice, known.timer = notice.withoutTargets(), nil
	f.zones[notice.id()] = &known
	if !known.since.IsZero() {
		f.behind++
		f.planLook(&known, firstLook)
	}
}

// prune drops the zones that are no longer served, each time that their number has doubled. It needs the lock.
func (f *follower) prune() {
	if len(f.zones) < f.pruneAt {
		return
	}
	for id, s := range f.zones {
		if _, isServed := f.notifier.zones.SerialOf(s.Notice); !isServed && s.timer == nil {
			delete(f.zones, id)
		}
	}
	f.pruneAt = 2*len(f.zones) + 1
}

// planLook has the secondary asked after a pause. It needs the lock.
func (f *follower) planLook(s *sighting, pause time.Duration) {
	s.pause = pause
	s.timer = time.AfterFunc(pause, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.isStopped {
			return
		}
		f.due = append(f.due, s)
		if f.askers.TryTake() {
			f.running.Go(f.askAll)
		}
	})
}

// askAll works off the looks that are due.
func (f *follower) askAll() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.due) > 0 {
		s := f.due[0]
		f.due[0], f.due = nil, f.due[1:]
		notice, target, mayRise := s.Notice, s.target, s.rises < mostRises && !s.wasWithinReach
		f.mu.Unlock()
		serial, hasRisen, err := f.notifier.look(notice, target, mayRise)
		f.mu.Lock()
		if hasRisen {
			s.rises++
			s.awaited, _ = f.notifier.zones.SerialOf(notice)
		}
		if !errors.Is(err, context.Canceled) {
			f.settle(s, serial, err)
		}
	}
	f.askers.Release()
}

// look asks a secondary for its serial and, if that is ahead and ours may rise, tries to go above it.
func (n *Notifier) look(notice Notice, target Target, mayRise bool) (serial uint32, hasRisen bool, err error) {
	serial, err = n.askSerialSafely(n.ctx, notice, target, "udp")
	if err != nil {
		return 0, false, err
	}
	n.lookAgain(notice, target, serial)
	return serial, mayRise && n.isAhead(notice, serial) && n.tryToGoAbove(notice, target, serial), nil
}

// settle takes the outcome of a look, and plans the next unless nothing is left to wait for. It needs the lock.
func (f *follower) settle(s *sighting, serial uint32, err error) {
	s.err, s.timer = err, nil
	if err == nil {
		s.serial, s.seen = serial, time.Now()
	}
	ours, isServed := f.notifier.zones.SerialOf(s.Notice)
	f.noteIfAhead(s, ours)
	// One that has serials of its own cannot be followed, nor one that takes NOTIFY and refuses our queries.
	isSecretive := errors.Is(err, errSignsItself) || s.isAcknowledged && errors.As(err, new(refusal))
	isInStep := err == nil && (serial == ours || s.wasWithinReach && record.SerialAfter(serial, ours))
	switch {
	case !isServed || isSecretive || isInStep:
		s.since, s.rises = time.Time{}, 0
		f.behind--
	// It keeps up with a zone that keeps changing.
	case err == nil && !record.SerialAfter(s.awaited, serial) && record.SerialAfter(ours, serial):
		s.awaited, s.since = ours, time.Now()
		f.planLook(s, firstLook)
	default:
		pauses := pace.Backoff{First: firstLook, Longest: max(longestLookPause, time.Duration(f.behind)*lookSpacing)}
		f.planLook(s, pauses.After(s.pause))
	}
}

// lookUp reports false for a zone that the secondary has not been told of.
func (f *follower) lookUp(notice Notice) (sighting, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if s := f.zones[notice.id()]; s != nil {
		return *s, true
	}
	return sighting{}, false
}

func (s sighting) describe(target Target) control.Secondary {
	described := control.Secondary{Address: target.To.String(), Seen: s.seen, IsAhead: s.looksAhead > 0}
	described.Lags = !s.since.IsZero() && time.Since(s.since) > grace
	if !s.seen.IsZero() {
		described.Serial = &s.serial
	}
	if s.err != nil {
		described.Error = s.err.Error()
	}
	return described
}

// stop waits for the exchanges under way, which must be ending.
func (f *follower) stop() {
	f.mu.Lock()
	for _, s := range f.zones {
		if s.timer != nil {
			s.timer.Stop()
		}
	}
	f.isStopped, f.due = true, nil
	f.mu.Unlock()
	f.running.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.zones = nil
}
