package notify

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/throttle"
)

// queue is the notices for one secondary.
type queue struct {
	exchange func(Notice, Target) error
	log      *throttle.Logger
	running  sync.WaitGroup

	mu sync.Mutex
	// open has each zone's newest attempt, whether it is due, under way or pausing.
	open map[string]*attempt
	due  []*attempt
	// senders has a turn for each goroutine that works off due.
	senders pace.Turns
	// failed has the zones whose last notice has been given up.
	failed map[string]bool
}

type attempt struct {
	Notice
	target   Target
	isDue    bool
	failures int
	// timer ends the pause before the next try.
	timer *time.Timer
	pause time.Duration
}

// add starts afresh, as a message that is under way may have come before the change.
func (q *queue) add(notice Notice, target Target) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch old := q.open[notice.id()]; {
	case old == nil:
	case old.isDue:
		old.target, old.failures, old.pause = target, 0, 0
		return
	case old.timer != nil:
		old.timer.Stop()
	}
	a := &attempt{Notice: notice, target: target}
	q.open[a.id()] = a
	q.push(a)
}

func (q *queue) owes(notice Notice) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.open[notice.id()] != nil || q.failed[notice.id()]
}

// push makes an attempt due. It needs the lock.
func (q *queue) push(a *attempt) {
	a.isDue = true
	q.due = append(q.due, a)
	if q.senders.TryTake() {
		q.running.Go(q.send)
	}
}

// send works off the attempts that are due.
func (q *queue) send() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.due) > 0 {
		a := q.due[0]
		a.isDue, q.due[0], q.due = false, nil, q.due[1:]
		q.mu.Unlock()
		err := q.exchange(a.Notice, a.target)
		q.mu.Lock()
		if q.open[a.id()] == a {
			q.settle(a, err)
		}
	}
	q.senders.Release()
}

// settle takes the outcome of a try, and plans another or closes the attempt. It needs the lock.
func (q *queue) settle(a *attempt, err error) {
	a.failures++
	if err != nil && a.failures < tries && !errors.As(err, new(refusal)) {
		a.pause = retryPauses.After(a.pause)
		a.timer = time.AfterFunc(a.pause, func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			if q.open[a.id()] == a {
				q.push(a)
			}
		})
		const triesBeforeAWord = 3
		if a.failures == triesBeforeAWord {
			q.log.Log(fmt.Sprintf("NOTIFY of %s to %s is tried again: %v", a.Origin, a.target.To, err))
		}
		return
	}
	delete(q.open, a.id())
	delete(q.failed, a.id())
	if err != nil {
		q.failed[a.id()] = true
		q.log.Log(fmt.Sprintf("NOTIFY of %s to %s failed: %v", a.Origin, a.target.To, err))
	}
}

// stop waits for the exchanges under way, which must be ending.
func (q *queue) stop() {
	q.mu.Lock()
	for _, a := range q.open {
		if a.timer != nil {
			a.timer.Stop()
		}
	}
	q.open, q.due = nil, nil
	q.mu.Unlock()
	q.running.Wait()
}
