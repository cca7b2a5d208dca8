package life

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/authority/authority/internal/contain"
)

// event is something that happens to a zone. Those that are due together run in this order.
type event uint8

const (
	keepKeys event = iota
	load
	expire
	applyUpdates
	renew
	resolve
	followParent
	openHistory
	save
	fold
	remove
	eventCount
)

// row says how an event is handled, and what kind of fault its failure is. A failure is tried again by the same event.
type row struct {
	name   string
	handle func(*Zone) error
	fault  faultKind
}

var events [eventCount]row

func init() { // which the handlers need, as they plan events themselves
	events = [eventCount]row{
		keepKeys:     {"the look at the keys", (*Zone).maintainKeys, ofUpkeep},
		load:         {"the making of a version", (*Zone).loadInput, ofBuild},
		expire:       {"the expiry", (*Zone).expireCopy, ofUpkeep},
		applyUpdates: {"the commit of updates", (*Zone).commitUpdates, ofNothing},
		renew:        {"the renewal of signatures", (*Zone).renewSignatures, ofRenewal},
		resolve:      {"the change of addresses", (*Zone).applyResolutions, ofUpkeep},
		followParent: {"the look at the parent", (*Zone).followParent, ofUpkeep},
		openHistory:  {"the opening of the history", (*Zone).openHistory, ofUpkeep},
		save:         {"the saving", (*Zone).saveAll, ofStorage},
		fold:         {"the folding", (*Zone).fold, ofNothing},
		remove:       {"the closing", (*Zone).saveAndClose, ofNothing},
	}
}

// agenda is what a zone waits for. Its one timer runs whatever is due, so an idle zone has no goroutine.
type agenda struct {
	// due has the times by process.clock, or zero for an event that is not planned.
	due   [eventCount]time.Duration
	timer *time.Timer
	// What has been handed in for the events applyUpdates and load. Either may be nil.
	updates *updateQueue
	offer   *offer
}

// plan has an event run after a pause at the latest. It does not need the turn.
func (z *Zone) plan(e event, pause time.Duration) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.planLocked(e, pause)
}

// planLocked is plan for one who holds z.mu.
func (z *Zone) planLocked(e event, pause time.Duration) {
	a, at := z.needAgenda(), z.report.process().clock()+max(pause, 0)
	if a.due[e] == 0 || at < a.due[e] {
		a.due[e] = at
		z.setTimer()
	}
}

// needAgenda makes one if there is none. It needs z.mu.
func (z *Zone) needAgenda() *agenda {
	if z.agenda == nil {
		z.agenda = new(agenda)
	}
	return z.agenda
}

// setTimer sets it for the next event, or drops an agenda that is empty. It needs z.mu.
func (z *Zone) setTimer() {
	a := z.agenda
	if a == nil || z.isRunning {
		return
	}
	var first time.Duration
	for _, at := range a.due {
		if at != 0 && (first == 0 || at < first) {
			first = at
		}
	}
	switch pause := first - z.report.process().clock(); {
	case first == 0 || z.report.isClosed:
		if a.timer != nil {
			a.timer.Stop()
		}
		z.agenda = nil
	case a.timer == nil:
		a.timer = time.AfterFunc(pause, z.Settle)
	default:
		a.timer.Reset(pause)
	}
}

// takeIfDue reports whether it is time for an event, which is then no longer planned.
func (z *Zone) takeIfDue(e event) bool {
	z.mu.Lock()
	defer z.mu.Unlock()
	a := z.agenda
	if a == nil || a.due[e] == 0 || a.due[e] > z.process().clock() {
		return false
	}
	a.due[e] = 0
	return true
}

// Settle runs the events that are due, has the zone's version served, and saves what the storage lacks.
func (z *Zone) Settle() { z.runAndSettle(func() {}) }

// runAndSettle runs work and then settles the zone, unless that is closed.
func (z *Zone) runAndSettle(work func()) {
	z.inTurn(func() {
		work()
		z.runDue()
	})
}

// runDue goes through the table once. What that plans for now is left to the timer, so that others get a turn between.
func (z *Zone) runDue() {
	for e := range eventCount {
		if e == save { // no client need wait for the rest
			z.publish()
		}
		if z.takeIfDue(e) || e == save && !z.hasFault(ofStorage) {
			z.run(e)
		}
	}
	z.publish()
}

// inTurn runs work as the zone's only work. It reports false, and does nothing, for a zone that is closed.
func (z *Zone) inTurn(work func()) (isOpen bool) {
	z.turn.Take()
	defer z.turn.Release()
	if z.isClosed {
		return false
	}
	z.mu.Lock()
	z.isRunning = true
	z.mu.Unlock()
	z.containedAsLoad("the work", work)
	z.planRoutine()
	z.updateReport()
	z.mu.Lock()
	defer z.mu.Unlock()
	z.isRunning = false
	z.setTimer()
	return true
}

// run handles an event, and notes how that went.
func (z *Zone) run(e event) {
	z.containedAsLoad("the look at the storage", z.followStorage)
	z.noteOutcome(e, z.contained(events[e].name, func() error { return events[e].handle(z) }))
}

// contained turns a panic into an error. It is contain.Run, without the cost of naming each of many zones.
func (z *Zone) contained(what string, work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			contain.Report(what+" of "+z.origin.String(), fmt.Sprint(value))
			err = contain.ErrPanic
			if z.dynamic != nil {
				z.dynamic.mustRemake = true
			}
		}
	}()
	return work()
}

// containedAsLoad is for work that is no event. After a panic in it, the zone's version is made again.
func (z *Zone) containedAsLoad(what string, work func()) {
	err := z.contained(what, func() error {
		work()
		return nil
	})
	if err != nil {
		z.noteFailure(load, err)
	}
}

// planRoutine plans the events that come by the clock alone.
func (z *Zone) planRoutine() {
	if !z.isLive || z.isClosed {
		return
	}
	if expires := z.expires(); !expires.IsZero() && !z.hasFailed(expire) {
		z.plan(expire, time.Until(expires))
	}
	if z.dynamic != nil || z.files != nil && (z.isDerived() || z.followsAliases()) {
		// Each zone has its own moment within the interval, or thousands would have their rounds at once.
		interval := z.roundInterval()
		offset := time.Duration(crc32.ChecksumIEEE(z.origin)) * (interval >> 16) >> 16
		z.plan(keepKeys, interval-(z.process().clock()+offset)%interval)
	}
}

// roundInterval is the time between two looks at the keys and stored files of a zone whose serial exists only there.
func (s *settings) roundInterval() time.Duration {
	longest := s.stanza.roster.Round()
	return min(cmp.Or(s.stanza.Reload, longest), longest)
}
