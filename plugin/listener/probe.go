package listener

import (
	"context"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

// probe is a standard query in a client's name that goes as far as it can
// towards an authority stage, through the plugins of policy alone. So acl, view
// and their like decide for themselves what the client may learn.
type probe struct {
	dns.ResponseWriter
	reached *block
}

type probeKey struct{}

func (*probe) WriteMsg(*dns.Msg) error          { return nil }
func (*probe) Write(packet []byte) (int, error) { return len(packet), nil }

// Shares reports whether the tenant is on the listener that the query came to.
func (e *Exchange) Shares(t *Tenant) bool { return slices.Contains(e.server.listener.blocks, t.block) }

// Reaches reports whether the client's standard query for q would get to the tenant.
func (e *Exchange) Reaches(t *Tenant, q wire.Question) bool { return e.reaches(t.block, q) }

func (e *Exchange) reaches(b *block, q wire.Question) bool {
	l := e.server.listener
	routes := l.route(q.Name)
	if routes == nil {
		return false
	}
	if !l.guarded {
		if routes[0].block != b && q.Type == dns.TypeDS && !q.Name.IsRoot() {
			routes = l.route(q.Name.Parent())
		}
		return routes != nil && routes[0].block == b
	}
	p := &probe{ResponseWriter: e.client}
	query := &dns.Msg{Question: []dns.Question{{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class}}, Extra: copyEnvelope(e.Query)}
	e.server.ServeDNS(context.WithValue(e.server.base, probeKey{}, p), p, query)
	return p.reached == b
}
