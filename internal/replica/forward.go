package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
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

// forwarded has the updates of the whole process that await a primary's reply.
var forwarded = struct {
	sync.Mutex
	updates map[forwardedUpdate]bool
}{updates: map[forwardedUpdate]bool{}}

// forwardedUpdate leaves out the message's id, which another server on the way may change.
type forwardedUpdate struct {
	by     *Replica
	packet string
}

func (u forwardedUpdate) begin() error {
	forwarded.Lock()
	defer forwarded.Unlock()
	switch {
	case forwarded.updates[u]:
		return ErrOnItsWay
	case len(forwarded.updates) == mostForwarded:
		return fmt.Errorf("%d others are on their way", mostForwarded)
	}
	forwarded.updates[u] = true
	return nil
}

func (u forwardedUpdate) end() {
	forwarded.Lock()
	defer forwarded.Unlock()
	delete(forwarded.updates, u)
}

// Forward sends an update as it is to the primaries in their order, until one takes it, and returns the reply as it came.
// If all turn it down, that is the first one's reply. After a change, the zone is refreshed.
func (r *Replica) Forward(ctx context.Context, packet []byte) ([]byte, error) {
	u := forwardedUpdate{r, string(packet[2:])}
	if err := u.begin(); err != nil {
		return nil, err
	}
	defer u.end()
	ctx, cancel := context.WithTimeoutCause(ctx, forwardTimeout, errors.New("no reply came in time"))
	defer cancel()

	var refusal []byte
	var failures error
	for _, s := range r.servers(ctx, false, func(err error) { failures = errors.Join(failures, err) }) {
		reply, rcode, err := r.forwardTo(ctx, s, packet)
		switch {
		case errors.As(err, new(unsentError)):
			failures = errors.Join(failures, fmt.Errorf("primary %s: %w", s.name(), err))
		case err != nil: // it may have been applied, so no other gets it
			return nil, fmt.Errorf("primary %s: %w", s.name(), err)
		case rcode == dns.RcodeSuccess:
			r.refreshSoon(s.Addr().WithZone(""))
			return reply, nil
		case rcode != dns.RcodeRefused && rcode != dns.RcodeNotAuth && rcode != dns.RcodeNotImplemented:
			return reply, nil
		case refusal == nil:
			refusal = reply
		}
	}
	if refusal != nil {
		return refusal, nil
	}
	return nil, cmp.Or(failures, errors.New("no primary has an address yet"))
}

// unsentError is for an update that a primary has surely not got.
type unsentError struct{ error }

func (r *Replica) forwardTo(ctx context.Context, s server, packet []byte) (reply []byte, rcode int, err error) {
	conn, hangUp, err := r.connect(ctx, s, connectTimeout)
	if err != nil {
		return nil, 0, unsentError{err}
	}
	defer hangUp()
	m, err := conn.Ask(packet, func(m *wire.Message, received []byte) bool {
		reply = bytes.Clone(received)
		return m.Flags.Opcode() == dns.OpcodeUpdate
	})
	if err != nil {
		return nil, 0, err
	}
	return reply, m.Rcode(), nil
}
