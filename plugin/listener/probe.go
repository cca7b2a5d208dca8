package listener

import (
	"context"
	"slices"
	"strings"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// probe is a standard query in a client's name that goes as far as it can
// towards an authority stage, and around the plugins that would only note it.
// So acl, view and their like decide for themselves what the client may learn.
type probe struct {
	recorder
	kind     kind
	question dns.Question
	arrived  bool
}

type probeKey struct{}

// send reports whether the query came to b's stage as it was.
func (p *probe) send(ctx context.Context, b *block, query *dns.Msg) bool {
	p.question = query.Question[0]
	w, query := b.scopeSignature(ctx, p, query, false)
	_, err := b.gate.next.ServeDNS(context.WithValue(ctx, probeKey{}, p), w, query)
	return err == nil && p.arrived
}

// arrive ends a probe that has come as far as the authority stage. The plugins on its way expect a reply.
func (p *probe) arrive(w dns.ResponseWriter, query *dns.Msg) (int, error) {
	q := query.Question[0]
	p.arrived = strings.EqualFold(q.Name, p.question.Name) && q.Qtype == p.question.Qtype && q.Qclass == p.question.Qclass
	return dns.RcodeSuccess, w.WriteMsg(new(dns.Msg).SetReply(query))
}

// Shares reports whether the stage is on the listener that the query came to.
func (e *Exchange) Shares(t *Stage) bool {
	return slices.Contains(t.block.listeners, e.server.listener)
}

// Reaches reports whether the client's standard query for q would get to the stage.
func (e *Exchange) Reaches(t *Stage, q wire.Question) bool { return e.reaches(t.block, q) }

// Hides is Inquirer.IsHidden for the client of the exchange.
func (e *Exchange) Hides(q wire.Question) bool {
	l := e.server.listener
	leadsIn := func(r route) bool { return r.hasStage() && e.reaches(r.block, q) }
	return l.mayHide(q.Name) && !slices.ContainsFunc(l.route(q.Name), leadsIn)
}

func (e *Exchange) reaches(b *block, q wire.Question) bool {
	l, name := e.server.listener, q.Name
	if q.Type == dns.TypeDS && !name.IsRoot() && !l.leadsTo(b, name) {
		name = name.Parent()
	}
	if !l.guarded {
		return l.leadsTo(b, name)
	}
	p := &probe{recorder: recorder{ResponseWriter: e.client}, kind: admitting}
	query := &dns.Msg{Question: []dns.Question{{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class}}, Extra: copyEnvelope(e.Query)}
	ctx, chosen := l.choose(e.ctx, name, false, request.Request{W: p, Req: query})
	return chosen == b && p.send(ctx, b, query)
}

func (l *listener) leadsTo(b *block, name dnsname.Name) bool {
	return slices.ContainsFunc(l.route(name), func(r route) bool { return r.block == b })
}
