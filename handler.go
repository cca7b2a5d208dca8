package authority

import (
	"context"
	"errors"
	"fmt"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/oldquery"
	"github.com/authority/authority/internal/resolver"
	"github.com/authority/authority/internal/server"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/nocache"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/socket"
)

// handler is a block's place in one chain. CoreDNS builds a chain for each zone and socket of a block.
type handler struct {
	*block.Block
	instance *server.Instance
	next     plugin.Handler
}

// Ready implements the Readiness of the ready plugin.
func (h *handler) Ready() bool { return h.instance.IsReady() }

// CacheBypassZones takes the cache plugin out of a block with recursion, as it
// would hand one client's answers, and RA, to the others. It also keeps it from the zones that take updates.
func (h *handler) CacheBypassZones() []string {
	if h.Recursion.Clients == nil {
		return h.Updated
	}
	return []string{"."}
}

// Name implements plugin.Handler.
func (*handler) Name() string { return pluginName }

// ServeDNS implements plugin.Handler. It recovers by itself, as CoreDNS does not with debug, nor in a cache's prefetch.
func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (rcode int, err error) {
	defer func() {
		if value := recover(); value != nil {
			contain.Report(listener.Describe(w, query), fmt.Sprint(value))
			rcode, err = dns.RcodeServerFailure, contain.ErrPanic
		}
	}()
	return h.serve(ctx, w, query)
}

func (h *handler) serve(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	switch query.Opcode {
	case dns.OpcodeIQuery, wire.OpcodeCompleteAll, wire.OpcodeCompleteBest:
		if listener.HasFailedSignature(ctx, w, query) {
			return h.Stage.RejectSignature(ctx, w, query)
		}
		return oldquery.Serve(ctx, w, query, h.Block, h.instance.Blocks)
	case dns.OpcodeUpdate:
		if !listener.IsOurUpdate(ctx) {
			return h.pass(ctx, w, query)
		}
		countQuery(ctx, metric.OpUpdate)
		return h.ServeUpdate(ctx, w, query)
	case dns.OpcodeQuery, dns.OpcodeNotify:
	default:
		return h.pass(ctx, w, query)
	}
	asked := query.Question[0]
	name, err := dnsname.Parse(asked.Name)
	if err != nil {
		return dns.RcodeFormatError, nil
	}
	q := wire.Question{Name: name, Type: asked.Qtype, Class: asked.Qclass}
	switch {
	case query.Opcode == dns.OpcodeNotify:
		return h.serveNotify(ctx, w, query, q)
	case q.Type == dns.TypeAXFR || q.Type == dns.TypeIXFR:
		return h.refuseTransfer(ctx, w, query, q)
	case listener.HasFailedSignature(ctx, w, query) && h.knows(q):
		return h.Stage.RejectSignature(ctx, w, query)
	}
	return h.serveStandard(ctx, w, query, q)
}

func countQuery(ctx context.Context, operation string) {
	metric.CountQuery(metrics.WithServer(ctx), operation)
}

func (h *handler) serveNotify(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	if h.DB.Load().Enclosing(q.Name, q.Class) == nil {
		return h.pass(ctx, w, query)
	}
	countQuery(ctx, metric.OpNotify)
	if !h.TakeNotify(ctx, q, socket.ClientOf(w)) {
		return h.refuse(ctx, w, query)
	}
	m := answer.NewResponse(query, dns.RcodeSuccess)
	m.Authoritative = true
	return answer.Send(w, query, m)
}

// refuseTransfer gets the requests that name no zone of ours, or come to a block that allows no transfers.
func (h *handler) refuseTransfer(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	if db := h.DB.Load(); db.ZoneFor(q) == nil && db.At(q.Name) == nil {
		return h.pass(ctx, w, query)
	}
	return h.refuse(ctx, w, query)
}

// knows reports whether serveStandard would answer q.
// The resolver adds no name, as it starts from a referral of the lookup's.
func (h *handler) knows(q wire.Question) bool {
	r := answer.NewReply()
	defer r.Release()
	return lookup(h.DB.Load(), q, r)
}

func (h *handler) serveStandard(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	r := answer.NewReply()
	defer r.Release()
	opt := query.IsEdns0()
	r.DNSSEC = opt != nil && opt.Do()
	r.Inquirer = h.Stage.Inquirer(ctx, w, query)
	var known bool
	var err error
	recursive, wellFormed := h.Recursion.Admits(ctx, w), !answer.HasBadOPT(query)
	if recursive && wellFormed {
		known, err = h.Recursion.LookupOrResolve(ctx, q, query.RecursionDesired, r)
	} else {
		known = lookup(h.DB.Load(), q, r)
	}
	if !known {
		return h.pass(ctx, w, query)
	}
	if r.Resolved || err != nil {
		countQuery(ctx, metric.OpRecursive)
	} else {
		countQuery(ctx, metric.OpStandard)
	}
	if !wellFormed {
		return dns.RcodeFormatError, nil
	}
	if err == nil && r.Rcode == dns.RcodeServerFailure {
		err = errNoData
	}
	if failure, failed := errors.AsType[*resolver.Failure](err); failed {
		m := answer.NewResponse(query, dns.RcodeServerFailure)
		m.RecursionAvailable = recursive
		return answer.Send(w, query, m, answer.Cause(failure.Code, failure.Text))
	}
	if r.Wildcard != nil {
		metadata.SetValueFunc(ctx, "zone/wildcard", r.Wildcard.String)
	}
	if h.Updated != nil { // an alias, an additional address or a reverse zone may rest on them
		nocache.Mark(ctx)
	}
	r.FinishAlias(ctx, q, query.RecursionDesired)
	r.Respell(q.Name, h.Stage.SpellingFor(ctx, query))
	if h.Stage.ClassAsked(ctx, query) == dns.ClassINET {
		r.DropOldAddresses()
	}
	r.RecursionAvailable = recursive
	return h.writeReply(ctx, w, query, q, r)
}

// writeReply sends the result of a standard query's lookup.
func (h *handler) writeReply(
	ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question, r *answer.Reply,
) (int, error) {
	limit := answer.SizeLimit(ctx, &h.Stage, w, query)
	var options []dns.EDNS0
	if e := r.Source; q.Type == dns.TypeSOA && e != nil && r.Authoritative && e.Origin.Equal(q.Name) {
		options = h.Sender.ExpireOptions(query, e)
	}
	if last := outbound.TakingPacked(ctx, query); last != nil && options == nil {
		return dns.RcodeSuccess, last.WritePacked(q, r.Packed(query, q, limit))
	}
	return answer.Send(w, query, r.Message(query, q, limit), options...)
}

var errNoData = &resolver.Failure{Code: dns.ExtendedErrorCodeNotReady, Text: "the zone has not loaded, or has expired"}

func (h *handler) pass(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	if h.next == nil {
		return h.refuse(ctx, w, query)
	}
	rcode, err := plugin.NextOrFailure(pluginName, h.next, ctx, w, query)
	if listener.RanOffTheChain(err) { // as it does behind view, which answers nothing
		return h.refuse(ctx, w, query)
	}
	return rcode, err
}

// refuse answers REFUSED, unless the request's signature has failed. That error comes before any other.
func (h *handler) refuse(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	if listener.HasFailedSignature(ctx, w, query) {
		return h.Stage.RejectSignature(ctx, w, query)
	}
	return dns.RcodeRefused, nil
}
