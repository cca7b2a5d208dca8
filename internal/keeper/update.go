package keeper

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/singlecpu"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

// maxWaiting bounds the requests that wait for one zone.
const maxWaiting = 1024

// queue gathers the updates that come while others are committed, so that they share one wait for the disk.
type queue struct {
	mu         sync.Mutex
	waiting    []*pending
	committing bool
	// gathered, if set, is closed once wanted requests are waiting.
	gathered chan struct{}
	wanted   int
}

// pending is a request and, once done is closed, its outcome.
type pending struct {
	// Request is nil if the updates at the name forget are to be dropped instead, which then go into dropped.
	*update.Request
	forget  dnsname.Name
	dropped *update.Listing
	outcome update.Outcome
	failure *update.Failure
	done    chan struct{}
}

var errNotLoaded = update.Fail(dns.RcodeServerFailure, "the zone has not loaded, or the server is stopping")

// Update applies a message to an entry's zone. It returns nil once any change is on disk and served.
func (b *Block) Update(e *zonedb.Entry, m *dns.Msg, keyName string, client netip.Addr) *update.Failure {
	p, s := new(pending), b.stanzas[e.Policy.Number]
	switch {
	case e.Policy.Layer == zonedb.Secondary || e.Policy.Layer == zonedb.Member:
		p.failure = update.Fail(dns.RcodeRefused, "this server is a secondary of the zone; send updates to its primary, or set forward_updates")
	case e.Class != dns.ClassINET || e.Path == "" || s.Rules == nil:
		p.failure = update.Fail(dns.RcodeRefused, "the zone takes no updates; a zone from a file does with the option update")
	default:
		p.Request, p.failure = update.Read(m, e.Origin, keyName, s.Rules)
	}
	if p.failure == nil {
		s.zoneAt(e.Origin, e.Class).submit(p)
	}
	b.reportUpdate(e, p, fmt.Sprintf("%s from %s with the key %s", e.Origin, client, cmp.Or(keyName, "(none)")))
	return p.failure
}

func (b *Block) reportUpdate(e *zonedb.Entry, p *pending, what string) {
	k, result := b.keeper, "refused"
	if b.View != "" {
		what += " in the view " + b.View
	}
	if p.failure == nil && p.outcome.Ignored != nil {
		k.ignored.Log(fmt.Sprintf("Ignored in an update of %s: %s", what, p.outcome.Ignored))
	}
	switch {
	case p.failure == nil && len(p.outcome.Made) > 0:
		result = "changed"
		k.log.Info("Updated " + what + ": " + p.outcome.Made.String())
	case p.failure == nil:
		result = "unchanged"
	case slices.Contains([]int{dns.RcodeNameError, dns.RcodeYXDomain, dns.RcodeNXRrset, dns.RcodeYXRrset}, p.failure.Rcode):
		result = "unmet" // which is how clients ask what there is
	case p.failure.Rcode == dns.RcodeServerFailure:
		result = "failed"
		k.failures.Log(fmt.Sprintf("An update of %s failed: %v", what, p.failure))
	default:
		k.refusals.Log(fmt.Sprintf("Refused an update of %s: %v", what, p.failure))
	}
	updates[result].Add(e.Origin, 1)
}

// submit waits for the outcome. It needs no lock, and takes a nil zone for one that has gone.
func (z *Zone) submit(p *pending) {
	if z == nil || z.dynamic == nil {
		p.failure = errNotLoaded
		return
	}
	q := &z.dynamic.queue
	q.mu.Lock()
	if len(q.waiting) == maxWaiting {
		q.mu.Unlock()
		p.failure = update.Fail(dns.RcodeServerFailure, fmt.Sprintf("%d others are waiting", maxWaiting))
		return
	}
	p.done, q.waiting = make(chan struct{}), append(q.waiting, p)
	if q.gathered != nil && len(q.waiting) == q.wanted {
		close(q.gathered)
	}
	if !q.committing {
		q.committing = true
		go z.commitAll()
	}
	q.mu.Unlock()
	<-p.done
}

func (q *queue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting)
}

// gather waits a moment for so many requests, so that the clients that have just been answered can join the next batch.
// Otherwise a busy client's requests would stay in two batches that take turns, each with its own wait for the disk.
func (q *queue) gather(wanted int) {
	gathered := make(chan struct{})
	q.mu.Lock()
	q.gathered, q.wanted = gathered, wanted
	hasAll := len(q.waiting) >= wanted
	q.mu.Unlock()
	if hasAll {
		return
	}
	select {
	case <-gathered:
	case <-time.After(time.Millisecond):
	}
}

// hasMore reports whether requests are waiting. If none is, the caller stops committing, and the next request starts it again.
func (q *queue) hasMore() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.gathered = nil
	q.committing = q.waiting != nil
	return q.committing
}

func (q *queue) take() (batch []*pending) {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch, q.waiting = q.waiting, nil
	return batch
}

// commitAll works off the queue. It takes the lock.
func (z *Zone) commitAll() {
	q := &z.dynamic.queue
	for q.hasMore() {
		singlecpu.GiveWay() // which also lets the other requests that have arrived join the batch
		batch := q.take()
		writer, failure := z.commitOrPassOn(batch)
		publish(writer)
		waiting := q.length()
		answer(batch, failure)
		finish(writer)
		if waiting > 0 {
			q.gather(waiting + len(batch))
		}
	}
}

// answer lets the requests of a batch send their replies, a few at a time so that queries get in between.
// After a failure all fail: even an unmet prerequisite may have rested on a change that is not made.
func answer(batch []*pending, failure *update.Failure) {
	const repliesAtOnce = 4
	// Beside other work that keeps the processor busy, each GiveWay takes 10 ms or more. The replies then go all at once.
	giveWayUntil := time.Now().Add(5 * time.Millisecond)
	for i, p := range batch {
		if i > 0 && i%repliesAtOnce == 0 && time.Now().Before(giveWayUntil) {
			singlecpu.GiveWay()
		}
		p.failure = cmp.Or(failure, p.failure)
		close(p.done)
	}
}

// commitOrPassOn has the zone commit a batch, or the heir that has its updates now. It returns the one that did.
func (z *Zone) commitOrPassOn(batch []*pending) (writer *Zone, failure *update.Failure) {
	failure, wasTaken := errNotLoaded, false
	z.locked(func() {
		wasTaken = true
		failure = z.commit(batch)
	})
	if wasTaken {
		return z, failure
	}
	if heir := z.lastHeir(); heir != z && heir.hasLogOf(z) {
		return heir.commitOrPassOn(batch)
	}
	return z, failure
}

func (z *Zone) commit(batch []*pending) *update.Failure {
	if z.builtFrom == nil || z.open() != nil {
		return errNotLoaded
	}
	unlock, err := z.lockLog()
	defer unlock()
	if err == nil && z.mustRebuild() {
		err = z.advance(change{})
	}
	if err == nil {
		err = z.advance(change{updates: batch})
	}
	if err == nil {
		z.dynamic.failedUpdate.Store(nil)
		return nil
	}
	// The status tells of a whole storage that cannot be written by itself, and only for as long as that lasts.
	if !paths.IsReadOnly(err) || disk.CheckWritable(z.storage.Path()) == nil {
		z.dynamic.failedUpdate.Store(new(fmt.Sprintf("the last update failed, at %s: %v", time.Now().UTC().Format(time.RFC3339), err)))
	}
	if paths.IsReadOnly(err) {
		return update.Fail(dns.RcodeRefused, "the storage is read-only: "+err.Error())
	}
	return update.Fail(dns.RcodeServerFailure, err.Error())
}
