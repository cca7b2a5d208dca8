package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

const (
	mostForwarded = 256
	// A primary that is down must leave time for the next, within the 10 seconds or so for which clients wait.
	forwardTimeout, connectTimeout = 10 * time.Second, 2 * time.Second
)

// ErrOnItsWay is the error for an update that the replica is passing on already. It has gone round a loop, or been sent again.
var ErrOnItsWay = errors.New("it is on its way already")

// forwardedUpdates has those that await a primary's reply.
type forwardedUpdates struct {
	mu      sync.Mutex
	updates map[forwardedUpdate]bool
}

// forwardedUpdate leaves out the message's id, which another server on the way may change.
type forwardedUpdate struct {
	by     *Replica
	packet string
}

func (f *forwardedUpdates) begin(u forwardedUpdate) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.updates[u]:
		return ErrOnItsWay
	case len(f.updates) == mostForwarded:
		return fmt.Errorf("%d others are on their way", mostForwarded)
	}
	f.updates[u] = true
	return nil
}

func (f *forwardedUpdates) end(u forwardedUpdate) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.updates, u)
}

// Forward sends an update as it is to the primaries in their order, and returns the first reply that settles it, as it came.
// It moves on from one that fails, gives no reply or turns it down (RFC 2136 4.6). After a change, the zone is refreshed.
//
// If none settles it, a failure counts before a refusal, which would tell the client that nothing was changed.
func (r *Replica) Forward(ctx context.Context, packet []byte) ([]byte, error) {
	u := forwardedUpdate{r, string(packet[2:])}
	if err := r.shared.forwarded.begin(u); err != nil {
		return nil, err
	}
	defer r.shared.forwarded.end(u)
	deadline := time.Now().Add(forwardTimeout)
	ctx, cancel := context.WithDeadlineCause(ctx, deadline, errTooLate)
	defer cancel()

	var fallback []byte
	var failures error
	var hasFailure bool
	var silent []Primary // which have got the update, and may have applied it
	servers := r.servers(ctx, false, func(err error) { failures = errors.Join(failures, err) })
	for i, s := range servers {
		if slices.Contains(silent, s.of) { // at another of its addresses
			continue
		}
		wait := time.Until(deadline)
		if slices.ContainsFunc(servers[i:], func(later server) bool { return later.of != s.of }) {
			wait /= 2
		}
		switch reply, rcode, err := r.forwardTo(ctx, s, packet, wait); {
		case err != nil:
			failures = errors.Join(failures, fmt.Errorf("primary %s: %w", s.name(), err))
			if !errors.As(err, new(unsentError)) {
				silent = append(silent, s.of)
			}
		case rcode == dns.RcodeSuccess:
			r.refreshSoon(s.Addr().WithZone(""))
			return reply, nil
		case rcode == dns.RcodeServerFailure:
			fallback, hasFailure = reply, true
		case rcode != dns.RcodeRefused && rcode != dns.RcodeNotAuth && rcode != dns.RcodeNotImplemented:
			return reply, nil
		case fallback == nil:
			fallback = reply
		}
	}
	if hasFailure || fallback != nil && silent == nil {
		return fallback, nil
	}
	return nil, cmp.Or(failures, errors.New("no primary has an address yet"))
}

var errTooLate = errors.New("no reply came in time")

// unsentError is for an update that a primary has surely not got.
type unsentError struct{ error }

// forwardTo waits so long for one primary's reply.
func (r *Replica) forwardTo(ctx context.Context, s server, packet []byte, wait time.Duration) ([]byte, int, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, wait, errTooLate)
	defer cancel()
	conn, hangUp, err := r.connect(ctx, s, connectTimeout)
	if err != nil {
		return nil, 0, unsentError{err}
	}
	defer hangUp()
	var reply []byte
	m, err := conn.Ask(packet, func(m *wire.Message, received []byte) bool {
		reply = bytes.Clone(received)
		return m.Flags.Opcode() == dns.OpcodeUpdate
	})
	if err != nil {
		return nil, 0, err
	}
	return reply, m.Rcode(), nil
}
