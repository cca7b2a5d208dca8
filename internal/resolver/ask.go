package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

// ednsSize keeps replies below the size at which they are fragmented, and so easier to forge.
const ednsSize = 1232

// Step is what came of one packet, for Config.Trace.
type Step struct {
	// Depth is above zero while the address of a server is sought.
	Depth    int
	Question wire.Question
	// Target is set for a completion query.
	Target dnsname.Name
	Zone   dnsname.Name
	// Considered is the one asked, then the others in order of preference.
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

// request is what a round asks: a question, or a completion query with its partial name.
type request struct {
	wire.Question
	opcode int
	// target is set for a completion query.
	target dnsname.Name
}

// subject is the name that picks the servers.
func (req request) subject() dnsname.Name {
	if req.target != nil {
		return req.target
	}
	return req.Name
}

func (req request) packet(id uint16, edns bool) []byte {
	var w wire.Writer
	w.Reset(nil, dns.MaxMsgSize)
	w.Question(req.Question)
	if req.target != nil {
		w.Record(wire.Additional, record.Record{Owner: req.target, Type: dns.TypeNULL, Class: req.Class})
	}
	if edns {
		w.OPT(ednsSize, false)
	}
	return w.Finish(id, wire.Flags(req.opcode)<<11)
}

// isAnsweredBy is RFC 5452 9.1, beside the id, address and port. A server that
// fails or truncates may not echo the question; no data is taken from such a reply.
func (req request) isAnsweredBy(m *wire.Message, _ []byte) bool {
	if len(m.Questions) == 0 {
		return m.Flags&wire.TC != 0 || !tellsOfTheName(m)
	}
	return m.Flags.Opcode() == req.opcode && m.Answers(req.Question)
}

// call is the state of the packets to one address. Those over UDP share a random
// port and id, so that a late reply is still taken, and a forger gains no tries by them.
type call struct {
	id      uint16
	network string
	edns    bool
	// ednsRefused is set once the server is known to do without.
	ednsRefused bool
	// conn is nil unless a reply is awaited over UDP.
	conn   *transport.Conn
	hangUp context.CancelFunc

	began, due time.Time
	wait       time.Duration
	tries      int
	// isLate is set once the server has kept us waiting.
	isLate bool
}

func (o *round) ask(ctx context.Context, c *candidate) {
	c.network, c.ednsRefused = "udp", c.past.noEDNS
	if o.TCP {
		c.network = "tcp"
	}
	o.list.makeRoom()
	o.dial(ctx, c)
}

func (o *round) dial(round context.Context, c *candidate) {
	c.id, c.edns, c.began, c.wait = dns.Id(), !c.ednsRefused, time.Now(), c.past.wait(o.Budget)
	c.tries, c.due = 1, c.began.Add(c.wait)
	ctx, hangUp := context.WithCancel(round)
	var receive func() (*wire.Message, error)
	c.hangUp = hangUp
	c.conn, receive = o.connect(ctx, c)
	o.start(round, func() func() *fact {
		defer hangUp()
		m, err := receive()
		return func() *fact { return o.take(round, c, m, err) }
	})
}

// connect returns what sends the packet and waits for the reply. Over UDP it also returns the socket, for more packets.
func (o *round) connect(ctx context.Context, c *candidate) (*transport.Conn, func() (*wire.Message, error)) {
	network, address, packet, id := c.network, o.Endpoint(c.addr), o.request.packet(c.id, c.edns), c.id
	if network == "tcp" {
		return nil, func() (*wire.Message, error) {
			return transport.Ask(ctx, network, netip.Addr{}, address, packet, o.request.isAnsweredBy)
		}
	}
	conn, err := transport.Dial(ctx, network, netip.Addr{}, address)
	return conn, func() (*wire.Message, error) {
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		if err := conn.Send(packet); err != nil {
			return nil, err
		}
		return conn.Await(id, o.request.isAnsweredBy)
	}
}

// askAgain repeats the packet that has been due longest, or waits until one is.
func (o *round) askAgain() {
	c := o.list.nextDue()
	switch {
	case c != nil && time.Now().Before(c.due):
		o.until = c.due
	case c != nil && o.maySend():
		if c.tries > 1 {
			o.trace(c, nil, noReply)
		}
		// Some old servers drop what they cannot read, and some paths drop a large reply.
		c.tries, c.wait = c.tries+1, waits.After(c.wait)
		c.edns = c.edns && c.past.roundTrip != 0 && c.tries < triesEach
		c.due = time.Now().Add(c.wait)
		_ = c.conn.Send(o.request.packet(c.id, c.edns)) // the reader reports a broken socket
	default:
		o.until = time.Now().Add(o.Budget.Time)
	}
}

const noReply = "no reply yet"

func (o *round) noteSilence(c *candidate) {
	c.isLate, o.lastWord = true, fmt.Sprintf("%s: no reply", c.addr)
	o.history.update(c.addr, o.now(), (*past).timedOut)
	o.trace(c, nil, noReply)
}

// take deals with the end of a call. It calls again without EDNS or over TCP if the reply asks for that.
func (o *round) take(ctx context.Context, c *candidate, m *wire.Message, err error) *fact {
	var f *fact
	var said string
	next := c.call
	switch c.conn, c.hangUp = nil, nil; {
	case errors.Is(err, context.Canceled) || ctx.Err() != nil:
		if o.current == nil {
			o.until = time.Time{}
		}
		return nil
	case wasNeverSent(err):
		said = "unreachable: " + rootCause(err).Error()
		o.packets.Add(-1)
		o.started--
		o.networks.noteRoute(record.AddressType(c.addr), false)
	case err != nil:
		said = "unreachable: " + rootCause(err).Error()
	case !c.ednsRefused && rejectsEDNS(m):
		said, next.ednsRefused = "it does not know EDNS", true
	case m.Flags&wire.TC != 0 && c.network == "udp":
		said, next.network = "truncated", "tcp"
	default:
		f, said = o.analyse(o.request, o.list.zone, m)
	}
	o.trace(c, m, said)
	if (next.ednsRefused != c.ednsRefused || next.network != c.network) && o.maySend() {
		c.ednsRefused, c.network = next.ednsRefused, next.network
		if o.dial(ctx, c); o.current == c {
			o.until = c.due
		} else if o.current == nil {
			o.until = time.Now().Add(o.Budget.ShortestWait)
		}
		return nil
	}
	o.note(c, m, f)
	if o.lastWord = fmt.Sprintf("%s: %s", c.addr, said); o.current == c || o.current == nil {
		o.current, o.until = nil, time.Time{}
	}
	if f != nil && f.doubtful {
		o.fallback = cmp.Or(o.fallback, f)
		return nil
	}
	return f
}

// wasNeverSent holds if this host has no route to an address, or no address of its own to send from.
func wasNeverSent(err error) bool {
	isLocal := errors.Is(err, syscall.ENETUNREACH) || errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EAFNOSUPPORT)
	return transport.FailedToDial(err) && isLocal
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

func (o *round) note(c *candidate, m *wire.Message, f *fact) {
	if m != nil {
		o.networks.noteRoute(record.AddressType(c.addr), true)
		o.hasServerTried = o.hasServerTried || m.Rcode() != dns.RcodeRefused
	}
	o.history.update(c.addr, o.now(), func(p *past) {
		if m != nil {
			p.silence.succeeded(o.now())
		}
		if f != nil {
			hasOPT := slices.ContainsFunc(m.Additional, func(r record.Record) bool { return r.Type == dns.TypeOPT })
			p.noEDNS = c.ednsRefused || !c.edns && !hasOPT && p.roundTrip == 0
			p.succeeded(time.Since(c.began), c.isLate)
		}
		if f == nil || f.doubtful {
			p.failed()
		}
	})
}

func (o *round) trace(c *candidate, m *wire.Message, said string) {
	if o.Trace == nil {
		return
	}
	step := Step{
		Depth: len(o.pending) - 1, Question: o.request.Question, Target: o.request.target, Zone: o.list.zone,
		Considered: []Server{{c.name, c.addr, c.past.roundTrip}}, Network: c.network, EDNS: c.edns, Took: time.Since(c.began), Said: said, Reply: m,
	}
	for _, other := range o.list.candidates {
		if other != c {
			step.Considered = append(step.Considered, Server{other.name, other.addr, other.past.roundTrip})
		}
	}
	for _, q := range o.list.glueless {
		if q.Type == dns.TypeA {
			step.Considered = append(step.Considered, Server{Name: q.Name})
		}
	}
	o.tracing.Lock()
	defer o.tracing.Unlock()
	o.Trace(step)
}
