package listener

import (
	"context"
	"maps"
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

// kind sorts queries by the plugins that they must be kept from.
type kind uint8

const (
	ordinary kind = 0
	// oldOpcode is an inverse or completion query.
	oldOpcode kind = 1 << iota
	// probing is our own question whether a client may see a name.
	probing
	// otherClass is not of class IN, on a listener that has always let such in.
	otherClass
	// letInByUs is not of class IN, on a listener that would refuse it without us.
	letInByUs
)

var keptFrom = map[role]kind{
	observer: probing,
	editor:   probing | oldOpcode,
	anyClass: probing | oldOpcode | letInByUs,
	onlyIN:   probing | oldOpcode | letInByUs | otherClass,
}

func isOldOpcode(opcode int) bool {
	return opcode >= dns.OpcodeIQuery && opcode <= wire.OpcodeCompleteBest
}

func (in *instance) kindOf(ctx context.Context, r *dns.Msg) kind {
	switch {
	case isOldOpcode(r.Opcode):
		return oldOpcode
	case ctx.Value(probeKey{}) != nil:
		return probing
	case len(r.Question) == 0 || r.Question[0].Qclass == dns.ClassINET || r.Opcode != dns.OpcodeQuery && r.Opcode != dns.OpcodeNotify:
		return ordinary
	}
	// Listeners without a tenant are not ours to judge.
	if l := in.listeners[metrics.WithServer(ctx)]; l != nil && !l.classesOpen {
		return letInByUs
	}
	return otherClass
}

// addShunts puts a gate before the block's chain and, if the block has a
// tenant, a shunt before each plugin that some kind of query must go around.
// A plugin is handed the shunt as its next stage. So the shunt stays out of
// CoreDNS's registry of handlers, where other plugins expect the real ones.
func (in *instance) addShunts(b *block) {
	config := b.configs[0]
	if len(config.Plugin) == 0 {
		return
	}
	recurses := func(t *Tenant) bool { return t != nil && t.Recurses }
	caches := b.uses("cache") && !recurses(b.tenant) && slices.ContainsFunc(slices.Collect(maps.Values(in.tenants)), recurses)
	buildGate := func(next plugin.Handler) plugin.Handler {
		b.gate = &gate{in: in, block: b, next: next, caches: caches}
		return b.gate
	}
	builders := append([]plugin.Plugin{buildGate}, config.Plugin...)
	config.Plugin = builders
	if b.tenant == nil {
		return
	}
	var beyond plugin.Handler // chains are built from the end; this follows the stage built last
	for i, build := range builders {
		builders[i] = func(next plugin.Handler) plugin.Handler {
			beyond = in.shuntBefore(next, beyond)
			return build(beyond)
		}
	}
}

func (in *instance) shuntBefore(stage, beyond plugin.Handler) plugin.Handler {
	if stage == nil {
		return nil
	}
	r := roles[stage.Name()]
	if r == policy && comesAfterUs(stage.Name()) {
		r = anyClass
	}
	switch {
	case r == home:
		return doorstep{stage}
	case keptFrom[r] != ordinary:
		return &shunt{Handler: stage, in: in, kinds: keptFrom[r], beyond: beyond}
	}
	return stage
}

// shunt leads some kinds of query around one plugin.
type shunt struct {
	plugin.Handler
	in     *instance
	kinds  kind
	beyond plugin.Handler
}

func (s *shunt) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	switch {
	case s.in.kindOf(ctx, r)&s.kinds == 0:
		return s.Handler.ServeDNS(ctx, w, r)
	case s.beyond == nil:
		return dns.RcodeRefused, nil
	}
	return s.beyond.ServeDNS(ctx, w, r)
}

// doorstep ends a probe that has come as far as the authority stage.
type doorstep struct{ plugin.Handler }

func (d doorstep) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if p, ok := ctx.Value(probeKey{}).(*probe); ok {
		p.arrived = true
		return dns.RcodeSuccess, nil
	}
	return d.Handler.ServeDNS(ctx, w, r)
}

// gate keeps what we let into the listener out of the blocks that did not ask for it.
type gate struct {
	in    *instance
	block *block
	next  plugin.Handler
	// caches is set if the block has a cache, and another block has recursion.
	caches bool
}

type cacheKey struct{}

// BehindCache reports whether a query was sent from within a block whose cache plugin will keep the reply.
func BehindCache(ctx context.Context) bool { return ctx.Value(cacheKey{}) != nil }

func (*gate) Name() string { return pluginName + "/gate" }

func (g *gate) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	growStack(0)
	if g.in.replaced.Load() {
		return handOver(ctx, w, r)
	}
	if g.block.onQUIC && g.block.tenant != nil && overQUIC(ctx) {
		w = uncut(w, r)
	}
	switch k := g.in.kindOf(ctx, r); {
	case k == oldOpcode && ExchangeOf(ctx) == nil:
		return dns.RcodeNotImplemented, nil
	case g.block.tenant == nil && k&(oldOpcode|letInByUs) != 0:
		return dns.RcodeRefused, nil
	case g.caches:
		ctx = context.WithValue(ctx, cacheKey{}, g)
	}
	return g.next.ServeDNS(ctx, w, r)
}

// growStack gives a query's new goroutine the stack that it will need. Go moves
// a stack to grow it, which costs less here, with few frames on it, than deep in the chain.
//
//go:noinline
func growStack(i int) byte {
	var frame [3 << 10]byte
	return frame[i]
}
