package life

import (
	"cmp"
	"fmt"
	"runtime"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/update"
)

// maxWaiting bounds the requests that wait for one zone.
const maxWaiting = 1024

// ErrNotLoaded is the failure of an update that no version of a zone can take.
var ErrNotLoaded = update.Fail(dns.RcodeServerFailure, "the zone has not loaded, or the server is stopping")

// Update is a request and, once it has been submitted, its outcome.
type Update struct {
	// Request is nil if the updates at the name Forget are to be dropped instead, which then go into Dropped.
	Request *update.Request
	Forget  dnsname.Name
	By      control.Author
	// Undoes is the number of the change that it reverses, or zero.
	Undoes uint64

	// Serial is the first that is served with it, and Number the change's in the history, or zero.
	Serial  uint32
	Number  uint64
	Dropped *update.Listing
	Outcome update.Outcome
	Failure *update.Failure
	done    chan struct{}
}

// updateQueue gathers the updates that come while others are committed, so that they share one wait for the disk.
type updateQueue struct {
	waiting []*Update
	// wanted is how many the next batch waits a moment for, so that the clients that have just been answered can join it.
	// Otherwise a busy client's requests would stay in two batches that take turns, each with its own wait for the disk.
	wanted int
}

// Submit returns once any change is on disk and served. It takes a nil zone for one that has gone.
func (z *Zone) Submit(u *Update) {
	if z == nil {
		u.Failure = ErrNotLoaded
		return
	}
	z.awaitTakeOver()
	if failure := z.enqueue(u); failure != nil {
		u.Failure = failure
		return
	}
	<-u.done
}

func (z *Zone) enqueue(u *Update) *update.Failure {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.report.isClosed {
		return ErrNotLoaded
	}
	q := z.needQueue()
	if len(q.waiting) == maxWaiting {
		return update.Fail(dns.RcodeServerFailure, fmt.Sprintf("%d others are waiting", maxWaiting))
	}
	u.done, q.waiting = make(chan struct{}), append(q.waiting, u)
	z.planBatch(q)
	return nil
}

// needQueue makes one if there is none. It needs z.mu.
func (z *Zone) needQueue() *updateQueue {
	a := z.needAgenda()
	a.updates = cmp.Or(a.updates, new(updateQueue))
	return a.updates
}

func (z *Zone) takeUpdates() (batch []*Update) {
	z.mu.Lock()
	defer z.mu.Unlock()
	if a := z.agenda; a != nil && a.updates != nil {
		batch, a.updates = a.updates.waiting, nil
	}
	return batch
}

// awaitNextBatch has the next batch wait a moment for so many more updates than have come meanwhile.
func (z *Zone) awaitNextBatch(more int) {
	z.mu.Lock()
	defer z.mu.Unlock()
	q := z.needQueue()
	q.wanted, z.agenda.due[applyUpdates] = len(q.waiting)+more, 0
	z.planBatch(q)
}

// planBatch needs z.mu.
func (z *Zone) planBatch(q *updateQueue) {
	switch {
	case q.waiting == nil:
	case len(q.waiting) < q.wanted:
		z.planLocked(applyUpdates, time.Millisecond)
	default:
		z.planLocked(applyUpdates, 0)
	}
}

// commitUpdates stores and serves those that are waiting, and then answers them.
func (z *Zone) commitUpdates() error {
	runtime.Gosched() // on one processor, the requests that have been read could not join otherwise
	batch := z.takeUpdates()
	if batch == nil {
		return nil
	}
	failure := update.Fail(dns.RcodeServerFailure, contain.ErrPanic.Error())
	defer func() { answer(batch, failure) }()
	failure = z.commit(batch)
	z.publish()
	z.awaitNextBatch(len(batch))
	return nil
}

// answer fails all after a failure, as even an unmet prerequisite may have rested on a change that is not made.
func answer(batch []*Update, failure *update.Failure) {
	for _, u := range batch {
		u.Failure = cmp.Or(failure, u.Failure)
		close(u.done)
	}
}

func (z *Zone) commit(batch []*Update) *update.Failure {
	if z.dynamic == nil || z.input == nil || z.open() != nil {
		return ErrNotLoaded
	}
	if z.stanza.Dir.Hold() == nil { // which finds out if the storage has been replaced
		z.followStorage()
	}
	err := z.catchUpWithLog()
	if err == nil && (z.builtFrom == nil || z.mustRebuild()) {
		err = z.build()
	}
	if err == nil {
		err = z.contained("the commit of updates", func() error { return z.advance(change{updates: batch}) })
	}
	if err == nil {
		z.dynamic.failedUpdate = ""
		for _, u := range batch {
			u.Serial = z.version.Zone.Serial()
		}
		return nil
	}
	// The status tells of a whole storage that cannot be written by itself, and only for as long as that lasts.
	if !paths.IsReadOnly(err) || disk.CheckWritable(z.stanza.Dir.Path()) == nil {
		z.dynamic.failedUpdate = fmt.Sprintf("the last update failed, at %s: %v", time.Now().UTC().Format(time.RFC3339), err)
	}
	if paths.IsReadOnly(err) {
		return update.Fail(dns.RcodeRefused, "the storage is read-only: "+err.Error())
	}
	return update.Fail(dns.RcodeServerFailure, err.Error())
}
