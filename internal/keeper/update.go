package keeper

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

const (
	// maxWaiting bounds the requests that wait for one zone's writer.
	maxWaiting = 1024
)

// queue gathers the updates that come while others are committed, so that they share one wait for the disk.
type queue struct {
	mu         sync.Mutex
	waiting    []*pending
	committing bool
}

type pending struct {
	*update.Request
	changed bool
	failure *update.Failure
	done    chan struct{}
}

// Update applies a message to an entry's zone. It returns nil once any change is on disk and served.
func (k *Keeper) Update(e *zonedb.Entry, m *dns.Msg, keyName string, client netip.Addr) *update.Failure {
	p := new(pending)
	switch o := k.outletOf(e); {
	case e.Policy.Layer == zonedb.Secondary || e.Policy.Layer == zonedb.Member:
		p.failure = update.Fail(dns.RcodeRefused, "this server is a secondary of the zone; send updates to its primary")
	case e.Class != dns.ClassINET || e.Path == "" || k.config.Sources[e.Policy.Number].Rules == nil:
		p.failure = update.Fail(dns.RcodeRefused, "the zone takes no updates")
	default:
		if p.Request, p.failure = update.Read(m, e.Origin, keyName, k.config.Sources[e.Policy.Number].Rules); p.failure != nil {
			break
		}
		if o == nil || e.Zone == nil {
			p.failure = errNotLoaded
		} else {
			o.submit(p)
		}
	}
	k.reportUpdate(e, p, fmt.Sprintf("%s from %s with the key %s", e.Origin, client, cmp.Or(keyName, "(none)")))
	return p.failure
}

var errNotLoaded = update.Fail(dns.RcodeServerFailure, "the zone has not loaded, or the server is stopping")

func (k *Keeper) reportUpdate(e *zonedb.Entry, p *pending, what string) {
	result := "refused"
	switch {
	case p.changed && p.failure == nil:
		result = "changed"
		k.log.Info("Updated " + what + ": " + p.String())
	case p.failure == nil:
		result = "unchanged"
	case slices.Contains([]int{dns.RcodeNameError, dns.RcodeYXDomain, dns.RcodeNXRrset, dns.RcodeYXRrset}, p.failure.Rcode):
		result = "unmet" // which is how clients ask what there is
	case p.failure.Rcode == dns.RcodeServerFailure:
		result = "failed"
		k.failures.Log(printable.String(fmt.Sprintf("An update of %s failed: %v", what, p.failure)))
	default:
		k.refusals.Log(printable.String(fmt.Sprintf("Refused an update of %s: %v", what, p.failure)))
	}
	updates[result].Add(e.Origin, 1)
}

// submit waits for the outcome.
func (d *dynamicZone) submit(p *pending) {
	q := &d.queue
	q.mu.Lock()
	if len(q.waiting) == maxWaiting {
		q.mu.Unlock()
		p.failure = update.Fail(dns.RcodeServerFailure, fmt.Sprintf("%d others are waiting", maxWaiting))
		return
	}
	if p.done, q.waiting = make(chan struct{}), append(q.waiting, p); !q.committing {
		q.committing = true
		go d.commitAll()
	}
	q.mu.Unlock()
	<-p.done
}

// take first lets in the requests that have come, which on a single processor would not run before the commit.
func (q *queue) take() (batch []*pending) {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch, q.waiting, q.committing = q.waiting, nil, q.waiting != nil
	return batch
}

func (d *dynamicZone) commitAll() {
	for batch := d.queue.take(); batch != nil; batch = d.queue.take() {
		d.mu.Lock()
		var err error = errNotLoaded
		if len(d.outlets) > 0 {
			err = d.contained(func() error { return d.underLock(func() error { return d.commit(batch) }) })
		}
		for _, p := range batch {
			if err != nil { // even an unmet prerequisite may have rested on a change that is not made
				p.failure = update.Fail(dns.RcodeServerFailure, err.Error())
			}
			close(p.done)
		}
		if err == nil {
			_ = d.contained(func() error { // which logs
				d.tidy()
				return nil
			})
		}
		d.mu.Unlock()
	}
}

func (d *dynamicZone) commit(requests []*pending) error {
	if d.builtFrom == nil {
		return errNotLoaded
	}
	batch := update.NewBatch(d.version.Zone, d.log.Edits, update.DefaultLimits)
	for _, p := range requests {
		p.changed, p.failure = batch.Add(p.Request)
	}
	change := batch.Finish()
	if change.Added == nil {
		if change.Edits == nil {
			return nil
		}
		return d.appendEdits(change.Serial, change.Edits)
	}
	step, err := apply(d.signing.signer, d.version.Zone, change.Removed, change.Added, nil)
	if err == nil {
		err = d.appendEdits(change.Serial, change.Edits)
	}
	if err == nil {
		d.advance(step, (*storage.Store).Note)
	}
	return err
}

func (k *Keeper) catchUpOnceOurs(ctx context.Context, directory *storage.Directory) {
	select {
	case <-ctx.Done():
	case <-directory.Ours():
		for _, o := range k.outlets.all() {
			k.logError(o.catchUp())
		}
	}
}
