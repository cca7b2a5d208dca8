// Package notify tells secondaries of changed zones (RFC 1996), apart from whoever changed them.
// Each secondary has a queue of its own, so a silent one delays no other.
package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/wire"
)

const (
	// listenDelay lets the server open its sockets before secondaries are told to ask.
	listenDelay = 250 * time.Millisecond
	// window is the number of messages that await one secondary's replies.
	window    = 32
	replyWait = 2 * time.Second
	// The pause before another try doubles, and the last comes after about four minutes (RFC 1996 3.6).
	firstPause = time.Second
	tries      = 9
)

// Notice says that a zone has changed.
type Notice struct {
	Origin dnsname.Name
	Class  uint16
	Key    *tsig.Key
	// Targets are the secondaries that are to be told.
	Targets []Target
}

func (n Notice) id() string { return string(n.Origin.AppendKey(nil, n.Class)) }

// Target is a secondary, and the address to send from if that is valid.
type Target struct {
	To     netip.AddrPort
	Source netip.Addr
}

// Notifier holds the notices that have yet to be answered, one for each zone and target.
type Notifier struct {
	warn func(line string)
	// exchange is Notice.exchange, but for tests on a fake clock.
	exchange func(Notice, context.Context, Target) error
	wake     chan struct{}

	mu     sync.Mutex
	fresh  map[string]Notice
	queues map[Target]*queue
}

// New returns a notifier that sends nothing until it is run.
func New(warn func(line string)) *Notifier {
	return &Notifier{warn: warn, exchange: Notice.exchange, wake: make(chan struct{}, 1), fresh: map[string]Notice{}, queues: map[Target]*queue{}}
}

// Add never waits. A notice takes the place of an earlier one for the same zone.
func (n *Notifier) Add(notice Notice) {
	n.mu.Lock()
	n.fresh[notice.id()] = notice
	n.mu.Unlock()
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// Owes reports whether a target has yet to acknowledge the zone's last notice.
func (n *Notifier) Owes(notice Notice, target Target) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if slices.Contains(n.fresh[notice.id()].Targets, target) {
		return true
	}
	return n.queues[target] != nil && n.queues[target].owes(notice)
}

// Run sends each notice to its targets until ctx ends.
func (n *Notifier) Run(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(listenDelay):
	}
	for ctx.Err() == nil {
		n.enqueue(ctx)
		select {
		case <-ctx.Done():
		case <-n.wake:
		}
	}
	for _, q := range n.queues { // which only this goroutine adds to
		q.stop()
	}
}

func (n *Notifier) enqueue(ctx context.Context) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, notice := range n.fresh {
		for _, target := range notice.Targets {
			if n.queues[target] == nil {
				n.queues[target] = n.newQueue(ctx, target)
			}
			n.queues[target].add(notice)
		}
	}
	n.fresh = map[string]Notice{}
}

func (n *Notifier) newQueue(ctx context.Context, target Target) *queue {
	exchange := func(notice Notice) error {
		return contain.Run("a NOTIFY of "+notice.Origin.String(), func() error { return n.exchange(notice, ctx, target) })
	}
	return &queue{to: target.To, exchange: exchange, log: throttle.New(n.warn), open: map[string]*attempt{}, failed: map[string]bool{}}
}

var errUnanswered = errors.New("there is no reply")

// refusal is a reply that another try would only repeat.
type refusal struct{ error }

func (n Notice) exchange(ctx context.Context, target Target) error {
	ctx, cancel := context.WithTimeoutCause(ctx, replyWait, errUnanswered)
	defer cancel()
	var w wire.Writer
	w.Reset(nil, dns.MinMsgSize)
	w.Question(wire.Question{Name: n.Origin, Type: dns.TypeSOA, Class: n.Class})
	packet, session := n.Key.Ask(w.Finish(uint16(rand.Uint32()), wire.AA|dns.OpcodeNotify<<11))
	var unsigned error
	m, err := transport.AskFrom(ctx, "udp", target.Source, target.To.String(), packet, func(m *wire.Message, reply []byte) bool {
		unsigned = session.Verify(m, reply)
		return true
	})
	switch {
	case err != nil:
		return err
	case m.Rcode() == dns.RcodeServerFailure:
		return errors.New("it answered SERVFAIL")
	case m.Rcode() == dns.RcodeRefused || m.Rcode() == dns.RcodeNotAuth:
		return refusal{fmt.Errorf("it answered %s; check that it has the zone, and whether it wants notify_key", dns.RcodeToString[m.Rcode()])}
	case m.Rcode() != dns.RcodeSuccess:
		return refusal{errors.New("it answered " + cmp.Or(dns.RcodeToString[m.Rcode()], "with an unknown code"))}
	case unsigned != nil:
		return fmt.Errorf("its reply %w", unsigned)
	}
	return nil
}
