package resolver

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

// ednsSize keeps replies below the size at which they are fragmented, and so easier to forge.
const ednsSize = 1232

// Step is one packet sent, for Config.Trace.
type Step struct {
	// Depth is above zero while the address of a server is sought.
	Depth    int
	Question wire.Question
	Zone     dnsname.Name
	// Considered is the servers in order of preference. The first is the one asked.
	Considered []Server
	Network    string
	EDNS       bool
	Took       time.Duration
	Said       string
	// Reply is nil if none came.
	Reply *wire.Message
}

// Server is a name server in a Step.
type Server struct {
	Name dnsname.Name
	// Addr is not valid for a server whose address has not been found.
	Addr netip.Addr
	// RoundTrip is zero if it has not been measured.
	RoundTrip time.Duration
}

// ask puts q to one address, again without EDNS or over TCP if the reply calls
// for it. It returns what the server taught us, or else what it said.
func (r *resolution) ask(ctx context.Context, q wire.Question, list *serverList, c *candidate) (f *fact, said string, err error) {
	// Some old servers drop what they cannot read, so the last try at one that has never answered goes without EDNS.
	step := Step{Depth: len(r.pending) - 1, Question: q, Zone: list.zone, Network: "udp", EDNS: !c.past.noEDNS && (c.tries == 0 || c.past.roundTrip != 0)}
	if r.TCP {
		step.Network = "tcp"
	}
	wait := c.past.wait(r.Budget, c.tries)
	c.tries++
	for again := true; again; {
		if r.packets++; r.packets > r.Budget.Packets {
			return nil, "", overBudget(fmt.Sprintf("more than %d packets for %s", r.Budget.Packets, r.pending[0].Name))
		}
		sent, started := step, time.Now()
		sent.Reply, err = r.exchange(ctx, step, c.addr, wait)
		sent.Took, again = time.Since(started), false
		switch m := sent.Reply; {
		case errors.Is(err, context.DeadlineExceeded):
			said = "no reply"
		case err != nil:
			said, c.tries = "unreachable: "+rootCause(err).Error(), triesEach
		case step.EDNS && rejectsEDNS(m):
			said, step.EDNS, again = "it does not know EDNS", false, true
		case m.Flags&wire.TC != 0 && step.Network == "udp":
			said, step.Network, wait, again = "truncated", "tcp", longestWait, true
		default:
			f, said = r.analyse(q, list.zone, m)
			c.tries = triesEach
		}
		r.trace(sent, said, list)
		if !again {
			r.note(c.addr, sent, f != nil)
		}
	}
	if f == nil && ctx.Err() != nil {
		return nil, "", &Failure{Code: dns.ExtendedErrorCodeNoReachableAuthority, Text: fmt.Sprintf("no answer within %s, from the servers of %s", r.Budget.Time, list.zone), final: true}
	}
	return f, said, nil
}

func rootCause(err error) error {
	for inner := errors.Unwrap(err); inner != nil; inner = errors.Unwrap(err) {
		err = inner
	}
	return err
}

func rejectsEDNS(m *wire.Message) bool {
	return m.Rcode() == dns.RcodeFormatError || m.Rcode() == dns.RcodeNotImplemented || m.Rcode() == dns.RcodeBadVers
}

func (r *resolution) note(addr netip.Addr, sent Step, useful bool) {
	r.history.update(addr, r.now(), func(p *past) {
		if useful {
			p.succeeded(sent.Took)
			p.noEDNS = !sent.EDNS
		} else {
			p.failed()
		}
	})
}

// exchange sends from a new random port with a random id, and takes only a reply that matches in full (RFC 5452 9.1).
func (r *resolution) exchange(ctx context.Context, step Step, addr netip.Addr, wait time.Duration) (*wire.Message, error) {
	var w wire.Writer
	w.Reset(nil, dns.MinMsgSize)
	w.Question(step.Question)
	if step.EDNS {
		w.OPT(ednsSize, false)
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	return transport.Ask(ctx, step.Network, r.Endpoint(addr), w.Finish(dns.Id(), 0), func(m *wire.Message, _ []byte) bool {
		// A server that cannot read a query may not echo it. Such a reply gives no data.
		return m.Flags.Opcode() == dns.OpcodeQuery && (m.Answers(step.Question) || len(m.Questions) == 0 && rejectsEDNS(m))
	})
}

func (r *resolution) trace(step Step, said string, list *serverList) {
	if r.Trace == nil {
		return
	}
	step.Said = said
	for _, c := range list.candidates {
		step.Considered = append(step.Considered, Server{c.name, c.addr, c.past.roundTrip})
	}
	for _, q := range list.unknown {
		if q.Type == dns.TypeA {
			step.Considered = append(step.Considered, Server{Name: q.Name})
		}
	}
	r.Trace(step)
}
