package authority

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/resolver"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/direct"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/nocache"
	"github.com/authority/authority/plugin/outbound"
)

// handler answers for the stanzas of one server block.
type handler struct {
	db         atomic.Pointer[zonedb.DB]
	registered listener.Stage
	recursion  recursion
	instance   *instance
	// updated has the domains in which zones take updates, or forward them.
	updated []string
	stanzas []*stanza
	// zones writes the database. Of all queries, only those of secondaries and primaries come to it.
	zones    *keeper.Block
	labels   zoneLabels
	notifier *notify.Notifier
	// predecessors is set during a reload's commit, and has the old handlers of the same block.
	predecessors atomic.Pointer[[]*handler]
}

func newHandler(stanzas []*stanza) *handler {
	h := &handler{stanzas: stanzas}
	h.notifier = notify.New(context.Background(), keeperLog.Warning, h.notifiedZones())
	h.recursion = newRecursion(stanzas, &h.db)
	h.registered.Origins, h.registered.Recurses = h.origins, h.recursion.clients != nil
	h.registered.Transfers, h.registered.Transfer = h.hasZone, h.serveTransfer
	h.registered.Secrets, h.registered.BucketOf = cookie.Random(), h.bucketOf
	for _, s := range stanzas {
		if h.registered.Limiter = cmp.Or(s.limiter, h.registered.Limiter); s.secrets != nil {
			h.registered.Secrets = s.secrets
		}
		for _, origin := range s.Origins {
			if s.Rules != nil || s.ForwardsUpdates {
				h.updated = append(h.updated, metric.ZoneLabel(origin))
			}
		}
	}
	if slices.ContainsFunc(stanzas, func(s *stanza) bool { return s.Direct }) {
		h.registered.NewResponder = func(server string) direct.Responder { return newResponder(h, server) }
	}
	for _, opcode := range []int{dns.OpcodeIQuery, wire.OpcodeCompleteAll, wire.OpcodeCompleteBest} {
		if slices.ContainsFunc(stanzas, func(s *stanza) bool { return s.ClientsOf(opcode) != nil }) {
			h.registered.Opcodes = append(h.registered.Opcodes, opcode)
		}
	}
	return h
}

func (h *handler) hasZone(q dns.Question) bool { return h.wholeZoneAt(q) != nil }

// origins is the Origins of the handler's listener.Stage.
func (h *handler) origins(opcode int, client netip.Addr) iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		for e := range h.db.Load().Entries() {
			if e.Answers(opcode, client) && !yield(e.Origin) {
				return
			}
		}
	}
}

// CacheBypassZones takes the cache plugin out of a block with recursion, as it
// would hand one client's answers, and RA, to the others. It also keeps it from the zones that take updates.
func (h *handler) CacheBypassZones() []string {
	if h.recursion.clients == nil {
		return h.updated
	}
	return []string{"."}
}

// stage is a handler's place in one chain. CoreDNS builds a chain for each zone and socket of a block.
type stage struct {
	*handler
	next plugin.Handler
}

// Name implements plugin.Handler.
func (*stage) Name() string { return pluginName }

// ServeDNS implements plugin.Handler. It recovers by itself, as CoreDNS does not with debug, nor in a cache's prefetch.
func (s *stage) ServeDNS(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (rcode int, err error) {
	defer func() {
		if value := recover(); value != nil {
			contain.Report(listener.Describe(w, query), fmt.Sprint(value))
			rcode, err = dns.RcodeServerFailure, contain.ErrPanic
		}
	}()
	return s.serve(ctx, w, query)
}

func (s *stage) serve(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	switch query.Opcode {
	case dns.OpcodeIQuery, wire.OpcodeCompleteAll, wire.OpcodeCompleteBest:
		if listener.HasFailedSignature(ctx, w, query) {
			return s.registered.RejectSignature(ctx, w, query)
		}
		return s.serveOld(ctx, w, query)
	case dns.OpcodeUpdate:
		return s.serveUpdate(ctx, w, query)
	case dns.OpcodeQuery, dns.OpcodeNotify:
	default:
		return s.pass(ctx, w, query)
	}
	asked := query.Question[0]
	name, err := dnsname.Parse(asked.Name)
	if err != nil {
		return dns.RcodeFormatError, nil
	}
	q := wire.Question{Name: name, Type: asked.Qtype, Class: asked.Qclass}
	switch {
	case query.Opcode == dns.OpcodeNotify:
		return s.serveNotify(ctx, w, query, q)
	case q.Type == dns.TypeAXFR || q.Type == dns.TypeIXFR:
		return s.refuseTransfer(ctx, w, query, q)
	case listener.HasFailedSignature(ctx, w, query) && s.knows(q):
		return s.registered.RejectSignature(ctx, w, query)
	}
	return s.serveStandard(ctx, w, query, q)
}

// knows reports whether serveStandard would answer q. The resolver adds no name, as it starts from a referral of the lookup's.
func (h *handler) knows(q wire.Question) bool {
	r := newReply()
	defer r.release()
	return lookup(h.db.Load(), q, r)
}

func (s *stage) serveStandard(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	r := newReply()
	defer r.release()
	opt := query.IsEdns0()
	r.dnssec = opt != nil && opt.Do()
	r.inquirer = s.registered.Inquirer(ctx, w, query)
	var known bool
	var err error
	recursive, wellFormed := s.recursion.admits(ctx, w), !hasBadOPT(query)
	if recursive && wellFormed {
		known, err = s.recursion.lookupOrResolve(ctx, q, query.RecursionDesired, r)
	} else {
		known = lookup(s.db.Load(), q, r)
	}
	if !known {
		return s.pass(ctx, w, query)
	}
	if r.resolved || err != nil {
		countQuery(ctx, opRecursive)
	} else {
		countQuery(ctx, opStandard)
	}
	if !wellFormed {
		return dns.RcodeFormatError, nil
	}
	if err == nil && r.rcode == dns.RcodeServerFailure {
		err = errNoData
	}
	if failure, failed := errors.AsType[*resolver.Failure](err); failed {
		m := newResponse(query, dns.RcodeServerFailure)
		m.RecursionAvailable = recursive
		return send(w, query, m, cause(failure.Code, failure.Text))
	}
	if r.wildcard != nil {
		metadata.SetValueFunc(ctx, "zone/wildcard", r.wildcard.String)
	}
	if s.updated != nil { // an alias, an additional address or a reverse zone may rest on them
		nocache.Mark(ctx)
	}
	r.finishAlias(ctx, q, query.RecursionDesired)
	r.respell(q.Name, s.registered.SpellingFor(ctx, query))
	if s.registered.ClassAsked(ctx, query) == dns.ClassINET {
		r.dropOldAddresses()
	}
	r.recursionAvailable = recursive
	return s.writeReply(ctx, w, query, q, r)
}

// writeReply sends the result of a standard query's lookup.
func (s *stage) writeReply(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question, r *reply) (int, error) {
	limit := s.sizeLimit(ctx, w, query)
	var options []dns.EDNS0
	if e := r.source; q.Type == dns.TypeSOA && e != nil && r.authoritative && e.Origin.Equal(q.Name) {
		options = s.expireOptions(query, e)
	}
	if last := outbound.TakingPacked(ctx, query); last != nil && options == nil {
		return dns.RcodeSuccess, last.WritePacked(q, r.packed(query, q, limit))
	}
	return send(w, query, r.message(query, q, limit), options...)
}

var errNoData = &resolver.Failure{Code: dns.ExtendedErrorCodeNotReady, Text: "the zone has not loaded, or has expired"}

func (s *stage) pass(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	if s.next == nil {
		return s.refuse(ctx, w, query)
	}
	rcode, err := plugin.NextOrFailure(pluginName, s.next, ctx, w, query)
	if listener.RanOffTheChain(err) { // as it does behind view, which answers nothing
		return s.refuse(ctx, w, query)
	}
	return rcode, err
}

// refuse answers REFUSED, unless the request's signature has failed. That error comes before any other.
func (s *stage) refuse(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	if listener.HasFailedSignature(ctx, w, query) {
		return s.registered.RejectSignature(ctx, w, query)
	}
	return dns.RcodeRefused, nil
}
