package listener

import (
	"context"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"
)

// The cache plugin keeps a reply for all clients, with RD or without, unless it
// is truncated. So one that is not for all passes the cache with TC set.

// passage is a query's way through one cache.
type passage struct {
	dns.ResponseWriter
	outer *passage
	// These are atomic, as a prefetch goes on with the query's context.
	private, disguised atomic.Bool
}

type passageKey struct{}

// KeepFromCaches keeps the reply to the query of ctx, and those that are built on it, out of the cache plugin.
func KeepFromCaches(ctx context.Context) {
	for p, _ := ctx.Value(passageKey{}).(*passage); p != nil; p = p.outer {
		p.private.Store(true)
	}
}

type beforeCache struct{ plugin.Handler }

func (b beforeCache) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	p := &passage{ResponseWriter: w}
	p.outer, _ = ctx.Value(passageKey{}).(*passage)
	return b.Handler.ServeDNS(context.WithValue(ctx, passageKey{}, p), p, r)
}

func (p *passage) WriteMsg(m *dns.Msg) error {
	if p.disguised.Load() {
		m.Truncated = false
	}
	return p.ResponseWriter.WriteMsg(m)
}

type afterCache struct{ plugin.Handler }

func (a afterCache) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if p, ok := ctx.Value(passageKey{}).(*passage); ok {
		w = disguiser{w, p}
	}
	return a.Handler.ServeDNS(ctx, w, r)
}

type disguiser struct {
	dns.ResponseWriter
	passage *passage
}

func (d disguiser) WriteMsg(m *dns.Msg) error {
	if d.passage.private.Load() && !m.Truncated {
		d.passage.disguised.Store(true)
		m.Truncated = true
	}
	return d.ResponseWriter.WriteMsg(m)
}
