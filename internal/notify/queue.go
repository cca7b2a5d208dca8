package notify

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/authority/authority/internal/throttle"
)

// queue is the notices for one secondary.
type queue struct {
	to       netip.AddrPort
	exchange func(Notice) error
	log      *throttle.Logger
	running  sync.WaitGroup

	mu sync.Mutex
	// open has each zone's newest attempt, whether it is due, under way or pausing.
	open    map[string]*attempt
	due     []*attempt
	senders int
	// failed has the zones whose last notice has been given up.
	failed map[string]bool
}

type attempt struct {
	Notice
	isDue    bool
	failures int
	// timer ends the pause before the next try.
	timer *time.Timer
	pause time.Duration
}

// add starts afresh, as a message that is under way may have come before the change.
func (q *queue) add(notice Notice) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch old := q.open[notice.id()]; {
	case old == nil:
	case old.isDue:
		old.failures, old.pause = 0, 0
		return
	case old.timer != nil:
		old.timer.Stop()
	}
	d := &attempt{Notice: notice}
	q.open[d.id()] = d
	q.push(d)
}

func (q *queue) owes(notice Notice) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.open[notice.id()] != nil || q.failed[notice.id()]
}

func (q *queue) push(d *attempt) {
	if d.isDue, q.due = true, append(q.due, d); q.senders < window {
		q.senders++
		q.running.Go(q.send)
	}
}

func (q *queue) send() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.due) > 0 {
		d := q.due[0]
		d.isDue, q.due[0], q.due = false, nil, q.due[1:]
		q.mu.Unlock()
		err := q.exchange(d.Notice)
		if q.mu.Lock(); q.open[d.id()] == d {
			q.settle(d, err)
		}
	}
	q.senders--
}

func (q *queue) settle(d *attempt, err error) {
	if d.failures++; err != nil && d.failures < tries && !errors.As(err, new(refusal)) {
		d.pause = retryPauses.After(d.pause)
		d.timer = time.AfterFunc(d.pause, func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			if q.open[d.id()] == d {
				q.push(d)
			}
		})
		const triesBeforeAWord = 3
		if d.failures == triesBeforeAWord {
			q.log.Log(fmt.Sprintf("NOTIFY of %s to %s is tried again: %v", d.Origin, q.to, err))
		}
		return
	}
	delete(q.open, d.id())
	delete(q.failed, d.id())
	if err != nil {
		q.failed[d.id()] = true
		q.log.Log(fmt.Sprintf("NOTIFY of %s to %s failed: %v", d.Origin, q.to, err))
	}
}

// stop waits for the exchanges under way, which must be ending.
func (q *queue) stop() {
	q.mu.Lock()
	for _, d := range q.open {
		if d.timer != nil {
			d.timer.Stop()
		}
	}
	q.open, q.due = nil, nil
	q.mu.Unlock()
	q.running.Wait()
}
