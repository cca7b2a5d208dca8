package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

var errUnanswered = errors.New("there is no reply")

// refusal is a reply that another try would only repeat.
type refusal struct{ error }

// ask sends a message with the zone's SOA as its question. It returns a reply that says NOERROR, and has the key's signature.
func (n Notice) ask(ctx context.Context, target Target, flags wire.Flags) (*wire.Message, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, replyWait, errUnanswered)
	defer cancel()
	var w wire.Writer
	w.Reset(nil, dns.MinMsgSize)
	w.Question(wire.Question{Name: n.Origin, Type: dns.TypeSOA, Class: n.Class})
	packet, session := n.Key.Ask(w.Finish(uint16(rand.Uint32()), flags))
	var unsigned error
	m, err := transport.AskFrom(ctx, "udp", target.Source, target.To.String(), packet, func(m *wire.Message, reply []byte) bool {
		unsigned = session.Verify(m, reply)
		return true
	})
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op != "dial" { // its text has a port that differs each time
		err = failure.Err
	}
	switch {
	case err != nil:
		return nil, err
	case m.Rcode() == dns.RcodeServerFailure:
		return nil, errors.New("it answered SERVFAIL")
	case m.Rcode() == dns.RcodeRefused || m.Rcode() == dns.RcodeNotAuth:
		return nil, refusal{fmt.Errorf("it answered %s; check that it has the zone, and whether it wants notify_key", dns.RcodeToString[m.Rcode()])}
	case m.Rcode() != dns.RcodeSuccess:
		return nil, refusal{errors.New("it answered " + cmp.Or(dns.RcodeToString[m.Rcode()], "with an unknown code"))}
	case unsigned != nil:
		return nil, fmt.Errorf("its reply %w", unsigned)
	}
	return m, nil
}

// exchange sends the NOTIFY.
func (n Notice) exchange(ctx context.Context, target Target) error {
	_, err := n.ask(ctx, target, wire.AA|dns.OpcodeNotify<<11)
	return err
}

// askSerial returns the one that the secondary serves.
func (n Notice) askSerial(ctx context.Context, target Target) (uint32, error) {
	m, err := n.ask(ctx, target, 0)
	if errors.As(err, new(refusal)) {
		return 0, refusal{errors.New("it refuses the query for the SOA")}
	} else if err != nil {
		return 0, err
	}
	for _, r := range m.Answer {
		if r.Type == dns.TypeSOA && r.Owner.Equal(n.Origin) && r.Check() == nil && m.Flags&wire.AA != 0 {
			return r.SOA().Serial, nil
		}
	}
	return 0, refusal{errors.New("it does not answer as an authority for the zone")}
}
