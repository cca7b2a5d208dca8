// Package resolver is the resolver of RFC 1034 section 5: it follows referrals
// from the servers in a hints file, and caches what it learns. It does not validate DNSSEC.
package resolver

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// Budget bounds the work for one question, with all that it leads to, and for all questions at once.
type Budget struct {
	Packets int
	// Referrals is the most for one name.
	Referrals int
	Aliases   int
	// Lookups counts the searches for the address of a server without glue, and Depth how far those may nest.
	Lookups, Depth int
	Time           time.Duration
	// FirstWait is how long a server that has never been asked has to answer. A known one has at least ShortestWait.
	FirstWait, ShortestWait time.Duration
	// Resolutions is the most that run at once, and Waiters the most queries that wait for them.
	Resolutions, Waiters int
	// ZoneResolutions is the most that ask one zone's servers at once, and ZoneWaiters the most that wait for a turn.
	ZoneResolutions, ZoneWaiters int
	CacheBytes                   int64
}

// DefaultBudget is the one that the manual states.
var DefaultBudget = Budget{
	Packets: 64, Referrals: 20, Aliases: 16, Lookups: 32, Depth: 7,
	Time: 8 * time.Second, FirstWait: 800 * time.Millisecond, ShortestWait: 300 * time.Millisecond,
	Resolutions: 256, Waiters: 4096, ZoneResolutions: 32, ZoneWaiters: 512, CacheBytes: 32 << 20,
}

// Config describes a resolver. Budget and Hints must be set.
type Config struct {
	Budget Budget
	// Hints returns SBELT, as a zone for each class.
	Hints func() []*zone.Zone
	// Local is asked about each name before the cache or any server.
	Local func(wire.Question) Local
	Trace func(Step)
	// TCP skips UDP.
	TCP bool
	// Endpoint gives a server's host:port. Tests use it to reach mock servers; the default is port 53.
	Endpoint func(netip.Addr) string
}

// Local is what the server's own zones say of a question.
type Local struct {
	Result
	// Rest is the name that is left to resolve after the aliases in the result, or nil if the result is final.
	Rest dnsname.Name
	// Referral is set if the result's authority and additional sections delegate Rest.
	Referral bool
}

// Result is an answer. Its sets are shared and must not be changed.
type Result struct {
	Rcode    int
	Sections [3][]record.Set
}

// Message returns the result as a reply without a question.
func (r *Result) Message() *dns.Msg {
	m := &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: r.Rcode}}
	m.Answer, m.Ns, m.Extra = record.RRs(r.Sections[wire.Answer]), record.RRs(r.Sections[wire.Authority]), record.RRs(r.Sections[wire.Additional])
	return m
}

func (r *Result) add(other *Result) {
	r.Rcode = other.Rcode
	for i, sets := range other.Sections {
		r.Sections[i] = append(r.Sections[i], sets...)
	}
}

// Failure is why a question has no answer.
type Failure struct {
	// Code is the extended error of RFC 8914.
	Code uint16
	Text string
	// final is set if no other server or lookup may be tried.
	final bool
	// isZonesFault is set if no server has so much as tried to answer, so that other names would fail too.
	isZonesFault bool
	// isCrowdedOut is set if other resolutions have kept this one from asking.
	isCrowdedOut bool
}

func (f *Failure) Error() string { return f.Text }

func overBudget(text string) *Failure {
	return &Failure{Code: dns.ExtendedErrorCodeOther, Text: text, final: true}
}

// ErrNoHints is the failure for a name or class that the hints have no servers for.
var ErrNoHints = &Failure{Code: dns.ExtendedErrorCodeNoReachableAuthority, Text: "the hints have no name server for this name and class"}

// Resolver is safe for concurrent use. No goroutine of its own outlasts a call.
type Resolver struct {
	Config
	cache    *cache
	history  *history
	setbacks *setbacks
	networks *networks
	now      func() time.Time

	mu      sync.Mutex
	flights map[flightKey]*flight
	waiters int
	// shares is by the zone's key. queued counts the flights that wait for a turn there.
	shares map[string]*share
	queued int
	// spareTurns are for the resolutions that ask a zone beyond the turns reserved for that.
	spareTurns pace.Turns
}

type flightKey struct {
	name         string
	qtype, class uint16
}

func keyFor(q wire.Question) flightKey { return flightKey{q.Name.Key(), q.Type, q.Class} }

type flight struct {
	done   chan struct{}
	result Result
	err    error
}

// New returns a resolver with an empty cache.
func New(config Config) *Resolver {
	if config.Local == nil {
		config.Local = func(q wire.Question) Local { return Local{Rest: q.Name} }
	}
	if config.Endpoint == nil {
		config.Endpoint = func(addr netip.Addr) string { return netip.AddrPortFrom(addr, 53).String() }
	}
	return &Resolver{
		Config: config, cache: newCache(config.Budget.CacheBytes), history: newHistory(), setbacks: newSetbacks(),
		networks: &networks{list: net.InterfaceAddrs}, now: time.Now, flights: map[flightKey]*flight{}, shares: map[string]*share{},
		spareTurns: pace.NewTurns(config.Budget.Resolutions / 2),
	}
}

// Resolve adds the answer to a question to into, or returns a *Failure. The
// caller has made sure that the question's own name is not a local one.
func (r *Resolver) Resolve(ctx context.Context, q wire.Question, into *Result) error {
	if r.fromCache(q, into, false) {
		return nil
	}
	if failure := r.setbacks.of(q, r.now()); failure != nil {
		return failure
	}
	f, leads, err := r.join(q)
	if err != nil {
		return err
	}
	if leads {
		r.fly(ctx, q, f)
	}
	select {
	case <-f.done:
	case <-ctx.Done():
		err = overBudget("the query was given up")
	}
	r.mu.Lock()
	r.waiters--
	r.mu.Unlock()
	if err != nil {
		return err
	}
	if f.err == nil {
		into.add(&f.result)
	}
	return f.err
}

// Cached is Resolve without the network. For type *, it gives whatever is held (RFC 1034 6.2.2).
func (r *Resolver) Cached(q wire.Question, into *Result) bool { return r.fromCache(q, into, true) }

// Complete sends a completion query to the servers of the target's zone, which it finds with standard queries (RFC 883).
func (r *Resolver) Complete(ctx context.Context, opcode int, q wire.Question, target dnsname.Name) (*wire.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, r.Budget.Time)
	defer cancel()
	work, apex := r.newResolution(), wire.Question{Name: target, Type: dns.TypeSOA, Class: q.Class}
	if apex.Class == dns.ClassANY {
		apex.Class = dns.ClassINET
	}
	_, d, err := work.descend(ctx, request{Question: apex}, work.bestServers(apex, Local{}))
	if err != nil {
		return nil, err
	}
	f, _, err := work.descend(ctx, request{Question: q, opcode: opcode, target: target}, d)
	if err != nil {
		return nil, err
	}
	return f.completion, nil
}

// join lets identical questions share one resolution, which also denies a forger many tries at once (RFC 5452 5).
func (r *Resolver) join(q wire.Question) (f *flight, leads bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := keyFor(q)
	f = r.flights[key]
	if r.waiters >= r.Budget.Waiters || f == nil && len(r.flights)-r.queued >= r.Budget.Resolutions {
		return nil, false, overBudget("too many resolutions are running")
	}
	if r.waiters++; f != nil {
		return f, false, nil
	}
	f = &flight{done: make(chan struct{}), err: overBudget("the resolution broke off")}
	r.flights[key] = f
	return f, true, nil
}

// fly goes on if its own client gives up, as others may be waiting.
func (r *Resolver) fly(ctx context.Context, q wire.Question, f *flight) {
	q.Name = slices.Clone(q.Name)
	defer func() {
		r.mu.Lock()
		delete(r.flights, keyFor(q))
		r.mu.Unlock()
		close(f.done)
	}()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), r.Budget.Time)
	defer cancel()
	f.err = r.newResolution().chase(ctx, q, &f.result)
}

// fromCache leaves into as it was unless the whole chain of aliases is known.
func (r *Resolver) fromCache(q wire.Question, into *Result, gatherTypes bool) bool {
	if answerForLoopback(q, into) {
		return true
	}
	before, now := *into, r.now()
	for range r.Budget.Aliases + 1 {
		f := r.cache.fact(q, now)
		if f == nil {
			if gatherTypes && q.Type == dns.TypeANY && r.cache.addAll(q, now, into) {
				return true
			}
			break
		}
		if f.addTo(into, now); f.next == nil {
			return true
		}
		q.Name = f.next
		if q.Name = r.consult(q, into).Rest; q.Name == nil {
			return true
		}
	}
	*into = before
	return false
}

// consult adds what the local zones answer, but not their referral, and what is known of loopback.
func (r *Resolver) consult(q wire.Question, into *Result) Local {
	local := r.Local(q)
	if local.Rest == nil {
		into.add(&local.Result)
	} else {
		into.Sections[wire.Answer] = append(into.Sections[wire.Answer], local.Sections[wire.Answer]...)
		q.Name = local.Rest
		if answerForLoopback(q, into) {
			return Local{}
		}
	}
	return local
}
