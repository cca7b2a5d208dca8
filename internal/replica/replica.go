// Package replica keeps a secondary zone fresh (RFC 1034 4.3.5): it asks the
// primaries when it is time, and turns their transfers into steps. It holds no data itself.
package replica

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/zone"
)

const (
	// shortestTimer and notifyGap keep an odd SOA or a flood of NOTIFY from becoming a flood of queries.
	shortestTimer = time.Second
	notifyGap     = 100 * time.Millisecond
)

var (
	// firstRetries are for a zone that has no copy, and so no SOA.
	firstRetries = pace.Backoff{First: shortestTimer, Longest: 30 * time.Second}
	// reminders are the early tries of a primary that has sent NOTIFY. The one after the longest pause is the last.
	reminders = pace.Backoff{First: shortestTimer, Longest: 16 * time.Second}
)

// Config describes the secondary zones of one source.
type Config struct {
	Class     uint16
	Dialect   zone.Dialect
	Primaries []Primary
	// Sources has at most one local address of each family.
	Sources []netip.Addr
	Key     *tsig.Key
	Limits  Limits
	// TLS has the roots to trust and a client's certificate. If it is nil, the system's roots count.
	TLS           *tls.Config
	TLSServerName string
}

// Holder is what has the zone's data. A replica calls it from one goroutine at a time.
type Holder interface {
	State() State
	// Transferred may turn the new version down.
	Transferred(Transfer) error
	// Confirmed is called when a primary has the state's serial, with the time from which that lets EXPIRE run.
	Confirmed(refreshed time.Time)
	// Refreshed is called at the end of each refresh.
	Refreshed(Outcome)
}

// Outcome is how a refresh has ended.
type Outcome struct {
	// IsFresh is set if the copy is as new as the newest that was heard of.
	IsFresh bool
	// WasAnswered is set if a primary has sent any reply, even a refusal or part of a transfer.
	WasAnswered bool
	// Failures has one for each primary that has failed, the gravest first.
	Failures []error
}

// Transfer is a new version as it came.
type Transfer struct {
	// Step is from the state's zone or from nil.
	zone.Step
	// Kind is "AXFR" or "IXFR".
	Kind      string
	Primary   netip.AddrPort
	Refreshed time.Time
	// Remark tells of the records that were passed over, which LeftOut counts.
	Remark  string
	LeftOut int
	// IsForced is set if the operator has asked for it, so that its serial need not follow from the copy's.
	IsForced bool
}

// State is a copy and the time when a primary last vouched for it.
type State struct {
	Zone      *zone.Zone
	Refreshed time.Time
	// Doubtful is set if the copy's serial may be that of another source.
	Doubtful bool
}

// Expires returns when the copy, which must exist, may no longer be served.
func (s State) Expires() time.Time {
	return s.Refreshed.Add(seconds(s.Zone.SOA().First().SOA().Expire))
}

// Live returns the copy, or nil if there is none or it has expired.
func (s State) Live() *zone.Zone {
	if s.Zone == nil || !time.Now().Before(s.Expires()) {
		return nil
	}
	return s.Zone
}

func seconds(count uint32) time.Duration { return max(shortestTimer, time.Duration(count)*time.Second) }

// Replica is one secondary zone. Between two refreshes it has a timer and no goroutine.
type Replica struct {
	*Config
	shared *Shared
	origin dnsname.Name
	holder Holder
	// firstRetry and reminder are the last pauses of their kinds, or zero.
	firstRetry, reminder time.Duration
	// wasAnswered is for the Outcome of the refresh under way.
	wasAnswered atomic.Bool
	// unmeasured is the most memory that IXFR can have added since the whole zone was measured.
	unmeasured int64

	mu sync.Mutex
	// timer is nil while a refresh is under way, and abort is nil at all other times.
	timer *time.Timer
	abort func()
	// hurry, if set, lets the refresh under way make room for the next.
	hurry func()
	// notifiers have sent a NOTIFY since the last refresh began. The zero address stands for any primary.
	notifiers []netip.Addr
	notified  bool
	stopped   bool
	// commands wait for the next refresh, and nextRefresh is when that is due.
	commands    []command
	nextRefresh time.Time
	// results is replaced at the end of each refresh, and never changed.
	results []result
}

// command is an operator's wish for a refresh.
type command struct {
	isForced bool
	done     func()
}

// RefreshNow has the primaries asked at once or, if that is under way, right after. With force, the first primary's
// zone is taken whatever its serial. It calls done, which must not block, once that has ended or the replica has.
func (r *Replica) RefreshNow(force bool, done func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		done()
		return
	}
	r.commands = append(r.commands, command{force, done})
	if r.timer != nil && r.timer.Stop() {
		r.timer.Reset(0)
	}
	if r.hurry != nil {
		r.hurry()
	}
}

// NextRefresh is zero while one is under way.
func (r *Replica) NextRefresh() time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.nextRefresh
}

// New returns a replica that does nothing until a scheduler has it.
func New(shared *Shared, config *Config, origin dnsname.Name, holder Holder) *Replica {
	return &Replica{Config: config, shared: shared, origin: origin, holder: holder}
}

// Notify asks for an early refresh (RFC 1996). The key is the one that signed the message, if any.
func (r *Replica) Notify(ctx context.Context, sender netip.Addr, keyName string) error {
	isSender := func(s server) bool { return s.sender() == sender }
	switch {
	case slices.ContainsFunc(r.servers(ctx, false, func(Primary, error) {}), isSender): // the refresh reports a failed lookup
	case r.Key == nil:
		return errors.New("that is no primary of the zone")
	case r.Key.Name != keyName:
		return errors.New("that is no primary of the zone, and it did not sign with the key " + r.Key.Name)
	default:
		sender = netip.Addr{}
	}
	r.refreshSoon(sender)
	return nil
}

// refreshSoon is for a primary that has news. The zero address stands for any.
func (r *Replica) refreshSoon(sender netip.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.notified && r.timer != nil && r.timer.Stop() {
		r.timer.Reset(notifyGap)
	}
	r.notified = true
	if !slices.Contains(r.notifiers, sender) {
		r.notifiers = append(r.notifiers, sender)
	}
	if r.hurry != nil {
		r.hurry()
	}
}

// hurryOnNotify has hurry called once there is a reason for the next refresh, which may be now.
func (r *Replica) hurryOnNotify(hurry func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hurry = hurry
	if r.notified {
		hurry()
	}
}

// refreshThen runs one refresh, and calls due when it is time for the next.
func (r *Replica) refreshThen(ctx context.Context, due func()) {
	ctx, abort := context.WithCancel(ctx)
	defer abort()
	notifiers, commands := r.beginRefresh(abort)
	isForced := slices.ContainsFunc(commands, func(c command) bool { return c.isForced })

	o := &round{Replica: r, notifiers: notifiers, isForced: isForced}
	var fresh bool
	var unheard []netip.Addr
	r.wasAnswered.Store(false)
	contain.Do("a refresh of "+r.origin.String(), func() { // after a panic, the refresh counts as failed
		fresh, unheard = o.refresh(ctx)
	})
	if ctx.Err() == nil {
		o.keepResults()
		r.holder.Refreshed(Outcome{IsFresh: fresh, WasAnswered: r.wasAnswered.Load(), Failures: gravestFirst(o.failures)})
	}
	for _, c := range commands {
		c.done()
	}
	r.planRefresh(r.waitAfter(fresh), unheard, due)
}

// beginRefresh returns who has asked for it. It calls abort if the replica is stopped, now or later.
func (r *Replica) beginRefresh(abort func()) (notifiers []netip.Addr, commands []command) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		abort()
	}
	if r.notified {
		r.reminder = 0
	}
	notifiers, commands = r.notifiers, r.commands
	r.notifiers, r.commands, r.notified = nil, nil, false
	r.timer, r.nextRefresh, r.abort = nil, time.Time{}, abort
	return notifiers, commands
}

// planRefresh sets the timer. It waits less if a notifier is unheard, or if a NOTIFY or a command has come meanwhile.
func (r *Replica) planRefresh(wait time.Duration, unheard []netip.Addr, due func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if unheard != nil && r.reminder < reminders.Longest {
		r.reminder = reminders.After(r.reminder)
		r.notifiers = append(r.notifiers, unheard...)
		wait = min(wait, r.reminder)
	}
	if r.notified {
		wait = notifyGap
	}
	if r.commands != nil {
		wait = 0
	}
	r.abort, r.hurry = nil, nil
	if !r.stopped {
		r.timer, r.nextRefresh = time.AfterFunc(wait, due), time.Now().Add(wait)
	}
}

// waitAfter returns the usual time from the end of a refresh to the next.
func (r *Replica) waitAfter(isFresh bool) time.Duration {
	var wait time.Duration
	if state := r.holder.State(); state.Zone == nil {
		r.firstRetry = firstRetries.After(r.firstRetry)
		wait = r.firstRetry
	} else {
		soa := state.Zone.SOA().First().SOA()
		wait = seconds(soa.Retry)
		if isFresh {
			wait = min(seconds(soa.Refresh), max(shortestTimer, time.Until(state.Expires())/2))
		}
		wait = min(wait, seconds(soa.Expire/2)) // or an odd SOA would let it expire between two looks
	}
	return wait - r.jitter(wait/5)
}

// jitter returns a span below limit that differs by zone and time. It is a hash, so that a simulated run repeats.
func (r *Replica) jitter(limit time.Duration) time.Duration {
	hash := fnv.New64a()
	hash.Write(binary.LittleEndian.AppendUint64([]byte(r.origin), uint64(time.Now().UnixNano())))
	return time.Duration(hash.Sum64() % uint64(limit))
}

// Stop ends the timer, and any refresh under way without waiting for it.
func (r *Replica) Stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopped = true
	if r.timer != nil {
		r.timer.Stop()
	}
	if r.abort != nil {
		r.abort()
	}
	for _, c := range r.commands {
		c.done()
	}
	r.commands = nil
}
