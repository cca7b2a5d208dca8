// Package replica keeps a secondary's copy of a zone fresh (RFC 1034 4.3.5) and on disk.
package replica

import (
	"context"
	"errors"
	"fmt"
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
	// Path is where the copy is kept, or empty for nowhere.
	Path   string
	Limits Limits
}

// Events is how a replica reports. All must be set.
type Events struct {
	// Serve gets each version, and nil when the copy expires.
	Serve func(*zone.Zone)
	// Transferred gets "AXFR" or "IXFR" before the new version is served.
	Transferred func(kind string, from netip.AddrPort, z *zone.Zone)
	Failed      func(error)
}

// State is a copy and the time when a primary last vouched for it.
type State struct {
	Zone      *zone.Zone
	Refreshed time.Time
	saved     bool
	// setAside is set while the file on disk is one that did not open.
	setAside bool
	// sourceUnknown is set for a stored copy that does not name its source.
	sourceUnknown bool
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

// Replica is one secondary zone.
type Replica struct {
	config   Config
	events   Events
	notified chan struct{}
	changed  chan struct{}

	mu    sync.Mutex
	state State
	// serving is the version that the caller has. Only keepServing uses it.
	serving *zone.Zone
}

// Open starts from the state of the replica that this one replaces or, if that
// is empty, from the disk. It returns what to serve until the first event, if
// anything. A damaged copy is reported and does not fail it.
func Open(config Config, events Events, inherited State) (r *Replica, serving *zone.Zone, err error) {
	r = &Replica{config: config, events: events, state: inherited, notified: make(chan struct{}, 1), changed: make(chan struct{}, 1)}
	if inherited.Zone == nil || inherited.Zone.Dialect() != config.Dialect {
		if r.state, err = config.open(); errors.Is(err, errDamaged) {
			events.Failed(err)
			r.state.setAside, err = true, nil
		}
	}
	r.serving = r.state.Live()
	return r, r.serving, err
}

// State may be called at any time.
func (r *Replica) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

func (r *Replica) setState(s State) {
	r.mu.Lock()
	r.state = s
	r.mu.Unlock()
	signal(r.changed)
}

// Forget drops the copy from memory. Run must have ended.
func (r *Replica) Forget() {
	r.setState(State{})
	r.serving = nil
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Notify asks for an early refresh (RFC 1996). It reports false if the sender is no primary.
func (r *Replica) Notify(sender netip.Addr) bool {
	known := slices.ContainsFunc(r.config.Primaries, func(p netip.AddrPort) bool { return p.Addr().WithZone("") == sender })
	if known {
		signal(r.notified)
	}
	return known
}

// Run works until ctx ends.
func (r *Replica) Run(ctx context.Context) {
	var both sync.WaitGroup
	both.Go(func() { r.keepFresh(ctx) })
	both.Go(func() { r.keepServing(ctx) })
	both.Wait()
}

// keepServing runs apart from the transfers, so that a slow one cannot delay expiry.
func (r *Replica) keepServing(ctx context.Context) {
	for ctx.Err() == nil {
		state := r.State()
		live := state.Live()
		if live != r.serving {
			if live == nil {
				r.events.Failed(fmt.Errorf("expired, as no primary has vouched for it since %s", state.Refreshed.Format(time.RFC3339)))
			}
			r.serving = live
			r.events.Serve(live)
		}
		var expiry <-chan time.Time
		if live != nil {
			expiry = time.After(time.Until(state.Expires()))
		}
		select {
		case <-ctx.Done():
		case <-r.changed:
		case <-expiry:
		}
	}
}

// keepFresh checks at once, as a NOTIFY may have come while the server was down.
func (r *Replica) keepFresh(ctx context.Context) {
	for backoff := shortestTimer; ctx.Err() == nil; {
		ok := r.refresh(ctx)
		wait := backoff
		if z := r.State().Zone; z == nil {
			backoff = min(2*backoff, longestFirstRetry)
		} else {
			soa := z.SOA().First().SOA()
			if wait = seconds(soa.Retry); ok {
				wait = seconds(soa.Refresh)
			}
			wait = min(wait, seconds(soa.Expire/2)) // or an odd SOA would let it expire between two looks
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait - rand.N(wait/5)):
		case <-r.notified:
			select {
			case <-ctx.Done():
			case <-time.After(notifyGap):
			}
		}
	}
}
