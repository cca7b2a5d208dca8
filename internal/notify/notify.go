// Package notify tells secondaries of changed zones (RFC 1996), apart from whoever changed them.
// Each secondary has a queue of its own, so a silent one delays no other.
// After a NOTIFY, the secondary is asked for its serial until that is ours.
// If it is ahead, ours goes above it where it can.
package notify

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/tsig"
)

const (
	// listenDelay lets the server open its sockets before secondaries are told to ask.
	listenDelay = 250 * time.Millisecond
	// window is the number of messages that await one secondary's replies.
	window    = 32
	replyWait = 2 * time.Second
	// tries has the last come after about four minutes (RFC 1996 3.6).
	tries = 9
)

var retryPauses = pace.Backoff{First: time.Second, Longest: 128 * time.Second}

// Notice says that a zone has changed.
type Notice struct {
	Origin dnsname.Name
	Class  uint16
	// IsSigned is set if the zone has DNSSEC signatures.
	IsSigned bool
	// Targets are the secondaries that are to be told.
	Targets []Target
}

func (n Notice) id() string { return string(n.Origin.AppendKey(nil, n.Class)) }

// withoutTargets is for a notice that is kept for long.
func (n Notice) withoutTargets() Notice {
	n.Targets = nil
	return n
}

// Target is a secondary, and the address to send from if that is valid.
type Target struct {
	To     netip.AddrPort
	Source netip.Addr
	// Key may be nil. It signs the queries too, as the secondary may choose a view by it.
	Key *tsig.Key
}

// Equal reports whether both are sent the same messages. They may be from different Corefiles.
func (t Target) Equal(other Target) bool { return t.path() == other.path() && t.Key.Equal(other.Key) }

// path is what has a queue and a follower. Each of its zones may have another key.
type path struct {
	to     netip.AddrPort
	source netip.Addr
}

func (t Target) path() path { return path{t.To, t.Source} }

// Zones is what a notifier needs of the zones that it tells of. It holds no lock when it calls Examine or GoAbove.
type Zones struct {
	// SerialOf returns the serial that is served of a notice's zone, or false if none is.
	SerialOf func(Notice) (serial uint32, isServed bool)
	// MayRise reports whether the server may choose the zone's serial.
	MayRise func(Notice) bool
	// Examine lets the zone ask a secondary whose records it has, if that is in doubt. It returns the probe's error.
	Examine func(Notice, Target, Probe) error
	// GoAbove gets the serial of a secondary that is ahead, and reports whether the zone's has risen.
	GoAbove func(notice Notice, from Target, serial uint32) bool
	// NoteAhead gets that of one which stays ahead.
	NoteAhead func(notice Notice, from Target, serial uint32)
	// IsWithheld reports whether a secondary is left with what it has.
	IsWithheld func(Notice, Target) bool
	// HadKey reports whether an unsigned zone was lately signed with a key.
	HadKey func(notice Notice, tag uint16) bool
}

// Notifier holds the notices that have yet to be answered, one for each zone and target.
type Notifier struct {
	warn     func(line string)
	aheadLog *throttle.Logger
	zones    Zones
	// exchange and askSerial are Notice's methods, but for tests on a fake clock.
	exchange  func(Notice, context.Context, Target) error
	askSerial func(n Notice, ctx context.Context, target Target, network string) (uint32, error)
	wake      chan struct{}
	// ctx ends with Run.
	ctx  context.Context
	stop context.CancelFunc

	mu     sync.Mutex
	fresh  map[string]Notice
	queues map[path]*queue

	following sync.Mutex
	followers map[path]*follower
}

// New returns a notifier that sends no NOTIFY until it is run. All its messages go over the network of ctx.
func New(ctx context.Context, warn func(line string), zones Zones) *Notifier {
	n := &Notifier{
		warn: warn, aheadLog: throttle.New(warn), zones: zones,
		exchange: Notice.exchange, askSerial: Notice.askSerial, wake: make(chan struct{}, 1),
		fresh: map[string]Notice{}, queues: map[path]*queue{}, followers: map[path]*follower{},
	}
	n.ctx, n.stop = context.WithCancel(ctx)
	return n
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
	if slices.ContainsFunc(n.fresh[notice.id()].Targets, target.Equal) {
		return true
	}
	return n.queues[target.path()] != nil && n.queues[target.path()].owes(notice)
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
	n.stop()
	n.following.Lock()
	followers := slices.Collect(maps.Values(n.followers))
	n.following.Unlock()
	for _, f := range followers {
		f.stop()
	}
}

func (n *Notifier) enqueue(ctx context.Context) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(n.fresh)) {
		notice := n.fresh[id]
		for _, target := range notice.Targets {
			if n.queues[target.path()] == nil {
				n.queues[target.path()] = n.newQueue(ctx)
			}
			n.queues[target.path()].add(notice, target)
		}
	}
	n.fresh = map[string]Notice{}
}

func (n *Notifier) newQueue(ctx context.Context) *queue {
	return &queue{
		log: throttle.New(n.warn), open: map[string]*attempt{}, failed: map[string]bool{},
		senders:  pace.NewTurns(window),
		exchange: func(notice Notice, target Target) error { return n.tell(ctx, notice, target) },
	}
}

// tell sends one NOTIFY, and has the secondary followed.
func (n *Notifier) tell(ctx context.Context, notice Notice, target Target) error {
	ctx = transport.WithNetwork(ctx, transport.NetworkOf(n.ctx))
	_ = n.zones.Examine(notice, target, n.probe(ctx, notice, target)) // before a NOTIFY changes the copy; the follower asks again
	err := contain.Run("a NOTIFY of "+notice.Origin.String(), func() error {
		if n.zones.IsWithheld(notice, target) {
			return errWithheld
		}
		return n.exchange(notice, ctx, target)
	})
	if ctx.Err() == nil {
		n.followerOf(target).noteTold(notice, target, err)
	}
	return err
}

func (n *Notifier) askSerialSafely(ctx context.Context, notice Notice, target Target, network string) (uint32, error) {
	var serial uint32
	err := contain.Run("a look at a secondary of "+notice.Origin.String(), func() (err error) {
		serial, err = n.askSerial(notice, ctx, target, network)
		return err
	})
	if signed, ok := errors.AsType[signedBy](err); ok {
		if !n.zones.HadKey(notice, signed.tag) {
			return 0, errSignsItself
		}
		return signed.serial, nil
	}
	return serial, err
}

// SendNow returns the outcome of one try for each of the notice's targets. Those that fail are tried again as usual.
func (n *Notifier) SendNow(ctx context.Context, notice Notice) []error {
	errs := make([]error, len(notice.Targets))
	var sending sync.WaitGroup
	for i, target := range notice.Targets {
		sending.Go(func() { errs[i] = n.tell(ctx, notice, target) })
	}
	sending.Wait()
	if errors.Join(errs...) != nil {
		n.Add(notice)
	}
	return errs
}

func (n *Notifier) followerOf(target Target) *follower {
	n.following.Lock()
	defer n.following.Unlock()
	if n.followers[target.path()] == nil {
		n.followers[target.path()] = &follower{
			notifier: n, zones: map[string]*sighting{},
			askers: pace.NewTurns(window), isStopped: n.ctx.Err() != nil,
		}
	}
	return n.followers[target.path()]
}

// Secondaries returns the notice's targets as they were last seen.
func (n *Notifier) Secondaries(notice Notice) (secondaries []control.Secondary) {
	for _, target := range notice.Targets {
		seen, _ := n.followerOf(target).lookUp(notice)
		secondaries = append(secondaries, seen.describe(target))
	}
	return secondaries
}

// Adopt takes over what the notifier before a reload knows of a zone at the notice's targets.
func (n *Notifier) Adopt(before *Notifier, notice Notice) {
	for _, target := range notice.Targets {
		if seen, isKnown := before.followerOf(target).lookUp(notice); isKnown && seen.target.Equal(target) {
			n.followerOf(target).adopt(notice, seen)
		}
	}
}

// AllHave reports whether each of the notice's targets has been seen with a serial or a later one, or cannot be followed.
func (n *Notifier) AllHave(notice Notice, serial uint32) bool {
	return !slices.ContainsFunc(notice.Targets, func(target Target) bool {
		s, _ := n.followerOf(target).lookUp(notice)
		hasIt := !s.seen.IsZero() && !record.SerialAfter(serial, s.serial)
		return !hasIt && (s.err == nil || !s.since.IsZero())
	})
}
