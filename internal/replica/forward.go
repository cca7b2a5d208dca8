package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

const (
	// A primary that is down must leave time for the next, within the 10 seconds or so for which clients wait.
	forwardTimeout, connectTimeout = 10 * time.Second, 2 * time.Second
)

// ErrOnItsWay is the error for an update that the replica is passing on already.
// It has gone round a loop, or been sent again.
var ErrOnItsWay = errors.New("it is on its way already")

// forwarding is an update that awaits a primary's reply. It lacks its ID, which another server on the way may change.
type forwarding struct {
	by     *Replica
	packet string
}

// Forward sends an update as it is to the primaries in their order, and returns the first reply that settles it,
// as it came. It moves on from one that fails, gives no reply or turns it down (RFC 2136 4.6).
// After a change, the zone is refreshed.
//
// If none settles it, a failure counts before a refusal, which would tell the client that nothing was changed.
func (r *Replica) Forward(ctx context.Context, packet []byte) ([]byte, error) {
	key := forwarding{r, string(packet[2:])}
	if _, isOnItsWay := r.shared.forwarded.LoadOrStore(key, true); isOnItsWay {
		return nil, ErrOnItsWay
	}
	defer r.shared.forwarded.Delete(key)
	deadline := time.Now().Add(forwardTimeout)
	ctx, cancel := context.WithDeadlineCause(ctx, deadline, errTooLate)
	defer cancel()

	var fallback []byte
	var failures error
	var hasFailure bool
	var silent []Primary // which have got the update, and may have applied it
	servers := r.servers(ctx, false, func(p Primary, err error) {
		failures = errors.Join(failures, fmt.Errorf("primary %s: %w", p, err))
	})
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
			r.refreshSoon(s.sender())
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
	turns := r.shared.turnsAt(s).updates
	if !turns.TryTake() {
		return nil, 0, unsentError{fmt.Errorf("%d others are on their way", mostForwarded)}
	}
	defer turns.Release()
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
