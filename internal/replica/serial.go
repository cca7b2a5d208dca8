package replica

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

var serialTimeouts = map[string]time.Duration{"udp": 2 * time.Second, "tcp": 4 * time.Second}

var (
	errNoReply     = errors.New("no reply to the SOA query")
	errNoAuthority = errors.New("it is no authority for the zone")
)

// ask waits for its turn under one context, and for the reply under the other.
func (r *Replica) ask(queueing, ctx context.Context, s server, state State) offer {
	turns := r.shared.turnsAt(s).checks
	if err := turns.TakeUnless(queueing); err != nil {
		return offer{server: s, err: err}
	}
	defer turns.Release()
	var o offer
	var err, refusal error
	for _, network := range s.of.networks() {
		err = withEDNSOrWithout(func(edns bool) (err error) {
			o, err = r.askOver(ctx, network, s, edns)
			return err
		})
		if err == nil {
			break
		}
		if errors.As(err, new(keyError)) { // which silence over the next network must not hide
			refusal = err
		}
		err = cmp.Or(refusal, err)
	}
	if err != nil && ctx.Err() == nil && !transport.FailedToDial(err) {
		if peeked, peekErr := r.peek(ctx, s, state); peekErr == nil {
			o, err = peeked, nil
		}
	}
	if err != nil && ctx.Err() != nil {
		err = ctx.Err()
	}
	o.server, o.err = s, err
	return o
}

func (r *Replica) askOver(ctx context.Context, network string, s server, edns bool) (offer, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, serialTimeouts[network], errNoReply)
	defer cancel()
	v := r.newConversation(dns.TypeSOA, nil, edns)
	var rejection error
	conn, err := r.dial(ctx, network, s)
	if err != nil {
		return offer{}, err
	}
	defer conn.Close()
	m, err := conn.Ask(v.packet, func(m *wire.Message, packet []byte) bool {
		rejection = v.accept(m, packet)
		return true
	})
	if err != nil || rejection != nil {
		return offer{}, errors.Join(err, rejection)
	}
	if i := slices.IndexFunc(m.Answer, v.isOwnSOA); i >= 0 && m.Flags&wire.AA != 0 {
		return v.offerOf(m.Answer[i]), nil
	}
	return offer{}, errNoAuthority
}

// peek takes the serial from the start of a transfer, for a primary that allows those and no queries.
func (r *Replica) peek(ctx context.Context, s server, state State) (made offer, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, serialTimeouts["tcp"], errNoReply)
	defer cancel()
	err = r.byIXFROrAXFR(ctx, s, state.Zone, func(stream *stream) error {
		soa, err := stream.opening()
		if err != nil {
			return err
		}
		made = stream.offerOf(soa)
		return stream.session.Complete()
	})
	return made, err
}
