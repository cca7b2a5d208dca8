package listener

import (
	"context"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// probe is a standard query in a client's name that goes as far as it can
// towards an authority stage, through the plugins of policy alone. So acl, view
// and their like decide for themselves what the client may learn.
type probe struct {
	dns.ResponseWriter
	arrived bool
}

type probeKey struct{}

func (*probe) WriteMsg(*dns.Msg) error          { return nil }
func (*probe) Write(packet []byte) (int, error) { return len(packet), nil }

// Shares reports whether the tenant is on the listener that the query came to.
func (e *Exchange) Shares(t *Tenant) bool {
	return slices.Contains(t.block.listeners, e.server.listener)
}

// Reaches reports whether the client's standard query for q would get to the tenant.
func (e *Exchange) Reaches(t *Tenant, q wire.Question) bool { return e.reaches(t.block, q) }

func (e *Exchange) reaches(b *block, q wire.Question) bool {
	l, name := e.server.listener, q.Name
	if q.Type == dns.TypeDS && !name.IsRoot() && !l.leadsTo(b, name) {
		name = name.Parent()
	}
	if !l.guarded {
		return l.leadsTo(b, name)
	}
	p := &probe{ResponseWriter: e.client}
	query := &dns.Msg{Question: []dns.Question{{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class}}, Extra: copyEnvelope(e.Query)}
	ctx, chosen := l.choose(context.WithValue(e.server.base, probeKey{}, p), name, request.Request{W: p, Req: query})
	if chosen != b {
		return false
	}
	_, err := b.gate.ServeDNS(ctx, p, query)
	return err == nil && p.arrived
}

func (l *listener) leadsTo(b *block, name dnsname.Name) bool {
	return slices.ContainsFunc(l.route(name), func(r route) bool { return r.block == b })
}

// choose picks a block by its views as CoreDNS's ServeDNS does, which would count each probe that it drops as a query.
func (l *listener) choose(ctx context.Context, name dnsname.Name, state request.Request) (context.Context, *block) {
	for key := dnsname.Name(name.Key()); len(key) > 0; key = key.Parent() {
		for _, r := range l.routes[string(key)] {
			if collector, ok := r.config.Handler("metadata").(dnsserver.MetadataCollector); ok {
				ctx = collector.Collect(ctx, state)
			}
			if !slices.ContainsFunc(r.config.FilterFuncs, func(passes dnsserver.FilterFunc) bool { return !passes(ctx, &state) }) {
				return context.WithValue(ctx, dnsserver.ViewKey{}, r.config.ViewName), r.block
			}
		}
	}
	return ctx, nil
}
