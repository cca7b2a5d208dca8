// Package replica keeps a secondary zone fresh (RFC 1034 4.3.5): it asks the
// primaries when it is time, and turns their transfers into steps. It holds no data itself.
package replica

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
)

const (
	// shortestTimer and the others keep an odd SOA or a flood of NOTIFY from becoming a flood of queries.
	shortestTimer     = time.Second
	longestFirstRetry = 30 * time.Second
	notifyGap         = 100 * time.Millisecond
)

// Config describes one secondary zone of class IN.
type Config struct {
	Origin    dnsname.Name
	Dialect   zone.Dialect
	Primaries []netip.AddrPort
	Key       *Key
	Limits    Limits
}

// Holder is what has the zone's data. A replica calls it from one goroutine at a time.
type Holder struct {
	State func() State
	// Transferred gets "AXFR" or "IXFR", and a step from the state's zone or from nil.
	Transferred func(kind string, from netip.AddrPort, step zone.Step)
	// Confirmed is called when a primary has the state's serial.
	Confirmed func()
	Failed    func(error)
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
	config  Config
	holder  Holder
	backoff time.Duration

	mu sync.Mutex
	// timer is nil while a refresh is under way.
	timer    *time.Timer
	notified bool
}

// New returns a replica that does nothing until it is run.
func New(config Config, holder Holder) *Replica {
	return &Replica{config: config, holder: holder, backoff: shortestTimer}
}

// Notify asks for an early refresh (RFC 1996). It reports false if the sender is no primary.
func (r *Replica) Notify(sender netip.Addr) bool {
	if !slices.ContainsFunc(r.config.Primaries, func(p netip.AddrPort) bool { return p.Addr().WithZone("") == sender }) {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.notified && r.timer != nil && r.timer.Stop() {
		r.timer.Reset(notifyGap)
	}
	r.notified = true
	return true
}

// refreshThen calls due when it is time for the next refresh.
func (r *Replica) refreshThen(ctx context.Context, due func()) {
	r.mu.Lock()
	r.timer, r.notified = nil, false
	r.mu.Unlock()

	wait := r.waitAfter(r.refresh(ctx))

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.notified {
		wait = notifyGap
	}
	r.timer = time.AfterFunc(wait, due)
}

func (r *Replica) waitAfter(success bool) time.Duration {
	wait := r.backoff
	if z := r.holder.State().Zone; z == nil {
		r.backoff = min(2*r.backoff, longestFirstRetry)
	} else {
		soa := z.SOA().First().SOA()
		if wait = seconds(soa.Retry); success {
			wait = seconds(soa.Refresh)
		}
		wait = min(wait, seconds(soa.Expire/2)) // or an odd SOA would let it expire between two looks
	}
	return wait - rand.N(wait/5)
}

func (r *Replica) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.timer != nil {
		r.timer.Stop()
	}
}
