package listener

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/nocache"
	"github.com/authority/authority/plugin/signature"
	"github.com/authority/authority/plugin/socket"
)

// maxNesting bounds the queries that one client's query leads to, one within the other.
const maxNesting = 16

// Place is where a client's query would be answered.
type Place uint8

// The places.
const (
	// Here is the authority stage, with the question unchanged.
	Here Place = iota
	// Elsewhere is another server block, or a plugin that comes before the stage.
	Elsewhere
	// Nowhere is for a name that no server block takes.
	Nowhere
)

// Inquirer finds out what the client of one query would get for other names.
// The zero Inquirer finds every name Here.
type Inquirer struct {
	// Origin is the zone of the name that the client asked for.
	Origin dnsname.Name
	// Unsure is set once an Inquirer without a query has met a name that only the chain can place.
	Unsure bool
	// Client is for an Inquirer without a query.
	Client netip.Addr

	stage    *Stage
	listener *listener
	ctx      context.Context
	w        dns.ResponseWriter
	query    *dns.Msg
}

// Inquirer returns the one for a query that has come to the authority stage.
func (t *Stage) Inquirer(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) Inquirer {
	return Inquirer{stage: t, ctx: ctx, w: w, query: query}
}

// InquirerAt returns one for the named server that goes by its blocks' zones alone, and allocates nothing.
func (t *Stage) InquirerAt(server string) Inquirer {
	return Inquirer{stage: t, listener: t.in.listeners[server]}
}

// hasListener looks it up late, as most queries lead to no other name.
func (i *Inquirer) hasListener() bool {
	if i.listener == nil && i.ctx != nil && i.stage.in != nil {
		i.listener = i.stage.in.listeners[metrics.WithServer(i.ctx)]
	}
	return i.listener != nil
}

// Locate tells where the client's query for q would end, without sending one that
// is logged or forwarded. If a plugin before the stage answers it, that is the reply.
func (i *Inquirer) Locate(q wire.Question) (place Place, reply *dns.Msg) {
	if !i.hasListener() {
		return Here, nil
	}
	own := i.stage.block
	ctx, chosen := i.blockFor(q)
	switch {
	case chosen != own && i.comesByRewrite(q, chosen):
		ctx = i.ctx
	case chosen == nil:
		return Nowhere, nil
	case chosen != own:
		return Elsewhere, nil
	}
	if arrives, reply := i.passes(ctx, own, q, locating); !arrives {
		return Elsewhere, reply
	}
	return Here, nil
}

// passes reports whether q would pass all plugins before a block's stage. If not, it returns any reply of theirs.
// It sends a probe only where it cannot tell without. If the answer depends on the client, it keeps the reply out of the cache.
func (i *Inquirer) passes(ctx context.Context, b *block, q wire.Question, k kind) (arrives bool, reply *dns.Msg) {
	if !b.diverts && b.acl == nil {
		return true, nil
	}
	if i.query != nil {
		i.keepPrivateIfGuarded()
		i.Client = socket.ClientOf(i.w)
	}
	switch {
	case !b.diverts && b.acl.Allows(i.Client, q):
		return true, nil
	case i.query == nil:
		i.Unsure = true
		return false, nil
	}
	p := &probe{recorder: recorder{ResponseWriter: i.w}, kind: k}
	arrives = p.send(ctx, b, i.queryFor(q))
	return arrives, p.reply
}

func (i *Inquirer) blockFor(q wire.Question) (context.Context, *block) {
	routes := i.listener.route(q.Name)
	switch {
	case routes == nil:
		return i.ctx, nil
	case len(routes[0].config.FilterFuncs) == 0 && (q.Type != dns.TypeDS || len(i.listener.blocks) == 1):
		return i.ctx, routes[0].block
	case i.query == nil:
		i.Unsure = true
		return i.ctx, nil
	}
	i.keepPrivateIfGuarded()
	return i.listener.choose(i.ctx, q.Name, q.Type == dns.TypeDS, request.Request{W: i.w, Req: i.queryFor(q)})
}

// comesByRewrite reports whether q is in a zone that the block serves under
// other names, as the query itself shows. The client gets it by asking for those.
func (i *Inquirer) comesByRewrite(q wire.Question, chosen *block) bool {
	if i.query == nil || i.Origin == nil || !q.Name.Within(i.Origin) || !i.stage.block.rewrote(i.ctx, i.query) {
		return false
	}
	q.Name, _ = dnsname.Parse(i.query.Question[0].Name) // the stage has parsed it before
	_, likewise := i.blockFor(q)
	return likewise == chosen
}

// IsHidden reports whether acl, view or their like keep the client's query for q from the authority stage that has the name.
// A name that no such stage gets is hidden from nobody.
func (i *Inquirer) IsHidden(q wire.Question) bool {
	if !i.hasListener() || !i.listener.mayHide(q.Name) {
		return false
	}
	ctx, chosen := i.blockFor(q)
	if chosen == nil || chosen.stage == nil {
		return true
	}
	arrives, _ := i.passes(ctx, chosen, q, admitting)
	return !arrives
}

// MayDivert reports whether the stage's own block has a plugin that may answer before it with records.
func (i *Inquirer) MayDivert() bool { return i.hasListener() && i.stage.block.diverts }

// MayAnswer reports whether anything but the stage could have an answer for name.
func (i *Inquirer) MayAnswer(name dnsname.Name) bool {
	if !i.hasListener() {
		return false
	}
	routes, own := i.listener.route(name), i.stage.block
	return routes != nil && (routes[0].block != own || len(routes[0].config.FilterFuncs) > 0 || own.diverts || own.answersBeyond)
}

// inquiry is a query that we have sent into CoreDNS in a client's name.
type inquiry struct {
	outer *inquiry
	name  dnsname.Name
	query *dns.Msg
	// unanswered is set if it ran off the end of a chain.
	unanswered bool
}

type inquiryKey struct{}

// Ask sends q into CoreDNS in the client's name. It returns nil if nobody answers, or if the queries loop.
func (i *Inquirer) Ask(q wire.Question) *dns.Msg {
	server, ok := i.ctx.Value(dnsserver.Key{}).(*dnsserver.Server)
	if !ok || !i.hasListener() || i.listener.route(q.Name) == nil {
		return nil
	}
	outer, _ := i.ctx.Value(inquiryKey{}).(*inquiry)
	for depth, earlier := 1, outer; earlier != nil; depth, earlier = depth+1, earlier.outer {
		if depth == maxNesting || earlier.name.Equal(q.Name) {
			return nil
		}
	}
	i.keepPrivateIfGuarded()
	// The name is copied, as a cache may prefetch with this context after the reply is gone.
	sent, w := &inquiry{outer: outer, name: slices.Clone(q.Name), query: i.queryFor(q)}, &recorder{ResponseWriter: i.w}
	if server.ServeDNS(context.WithValue(i.ctx, inquiryKey{}, sent), w, sent.query); sent.unanswered {
		return nil
	}
	return w.reply
}

// RanOffTheChain reports whether err says that no plugin took a query. CoreDNS has no value for that error.
func RanOffTheChain(err error) bool {
	return err != nil && strings.HasSuffix(err.Error(), "no next plugin found")
}

// noteFailure tells an inquiry that its SERVFAIL is nobody's answer.
func noteFailure(ctx context.Context, query *dns.Msg, err error) {
	if sent, ok := ctx.Value(inquiryKey{}).(*inquiry); ok && sent.query == query && RanOffTheChain(err) {
		sent.unanswered = true
	}
}

func (i *Inquirer) queryFor(q wire.Question) *dns.Msg {
	m := &dns.Msg{MsgHdr: i.query.MsgHdr, Question: []dns.Question{{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class}}, Extra: copyEnvelope(i.query)}
	// The tsig plugin has taken the record off. Each block goes by the client's own signature, not by this record's.
	if signed := signature.Of(i.ctx); signed != nil && m.IsTsig() == nil {
		m.SetTsig(signed.KeyName(), dns.HmacSHA256, 0, time.Now().Unix())
	}
	return m
}

func (i *Inquirer) keepPrivateIfGuarded() {
	if i.listener.guarded {
		nocache.Mark(i.ctx)
	}
}

// recorder keeps a reply from the client.
type recorder struct {
	dns.ResponseWriter
	reply *dns.Msg
}

func (r *recorder) WriteMsg(m *dns.Msg) error {
	r.reply = m
	return nil
}

func (r *recorder) Write(packet []byte) (int, error) {
	m := new(dns.Msg)
	if err := m.Unpack(packet); err != nil {
		return 0, err
	}
	return len(packet), r.WriteMsg(m)
}
