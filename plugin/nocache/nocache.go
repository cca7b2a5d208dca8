// Package nocache keeps chosen replies out of CoreDNS's cache plugin. That keeps a reply for all clients,
// with RD or without, unless it is truncated. So one that is not for all passes the cache with TC set.
package nocache

import (
	"context"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"
)

// passage is a query's way through one cache.
type passage struct {
	dns.ResponseWriter
	outer *passage
	// These are atomic, as a prefetch goes on with the query's context.
	private, setTC atomic.Bool
}

type passageKey struct{}

// Mark keeps the reply to the query of ctx, and those that are built on it, out of the cache plugin.
func Mark(ctx context.Context) {
	for p, _ := ctx.Value(passageKey{}).(*passage); p != nil; p = p.outer {
		p.private.Store(true)
	}
}

// Before wraps the cache plugin.
type Before struct{ plugin.Handler }

// ServeDNS implements plugin.Handler.
func (b Before) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	p := &passage{ResponseWriter: w}
	p.outer, _ = ctx.Value(passageKey{}).(*passage)
	return b.Handler.ServeDNS(context.WithValue(ctx, passageKey{}, p), p, r)
}

func (p *passage) WriteMsg(m *dns.Msg) error {
	if p.setTC.Load() {
		m.Truncated = false
	}
	return p.ResponseWriter.WriteMsg(m)
}

// After wraps the plugin that follows the cache.
type After struct{ plugin.Handler }

// ServeDNS implements plugin.Handler.
func (a After) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if p, ok := ctx.Value(passageKey{}).(*passage); ok {
		w = truncator{w, p}
	}
	return a.Handler.ServeDNS(ctx, w, r)
}

type truncator struct {
	dns.ResponseWriter
	passage *passage
}

func (t truncator) WriteMsg(m *dns.Msg) error {
	if t.passage.private.Load() && !m.Truncated {
		t.passage.setTC.Store(true)
		m.Truncated = true
	}
	return t.ResponseWriter.WriteMsg(m)
}
