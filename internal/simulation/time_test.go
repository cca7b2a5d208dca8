package simulation

import (
	"errors"
	"maps"
	"slices"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// pass lets time go by. It ends the faults that are due, and looks at the fleet after each change and twice a day.
func (f *fleet) pass(span time.Duration) {
	f.look()
	for end := time.Now().Add(span); time.Now().Before(end) && f.failure == ""; f.look() {
		wait := min(time.Until(end), day/2)
		for _, m := range f.machines {
			for _, fault := range m.faults {
				wait = min(wait, time.Until(fault.until))
			}
		}
		select {
		case <-f.stirred:
			time.Sleep(min(wait, time.Second))
		case <-time.After(wait):
		}
		synctest.Wait() // or else the ends of faults would race with the servers' timers of this instant
		f.endFaults(time.Now())
	}
}

func (f *fleet) pick(spans ...time.Duration) time.Duration { return testkit.Pick(f.rng, spans...) }

func (f *fleet) stir() {
	select {
	case f.stirred <- struct{}{}:
	default:
	}
}

// await gives up on work that takes too long, and leaves it running.
func (*fleet) await(work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-time.After(patience):
		return errTimeout
	}
}

// begin notes a fault that lasts. Each part of a machine has one at a time.
func (m *machine) begin(struck part, what string, span time.Duration, end func()) {
	m.fleet.tell("%s: %s, for %v", m.name, what, span)
	m.faults[struck] = &fault{what: what, since: time.Now(), until: time.Now().Add(span), end: end}
}

func (f *fleet) endFaults(dueBy time.Time) {
	for _, m := range f.machines {
		for _, struck := range slices.Sorted(maps.Keys(m.faults)) {
			if fault := m.faults[struck]; fault != nil && !fault.until.After(dueBy) {
				m.end(struck)
				m.start()
			}
		}
	}
}

func (m *machine) end(struck part) {
	if fault := m.faults[struck]; fault != nil {
		m.fleet.tell("%s: no longer: %s", m.name, fault.what)
		delete(m.faults, struck)
		fault.end()
		m.calmSince = time.Now()
	}
}

// patience is how long the operator waits for a command, and a client for a reply.
const patience = 30 * time.Second

var errDown, errTimeout = errors.New("the server is down"), errors.New("there is no reply")
