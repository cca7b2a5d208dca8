package listener

import (
	"context"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/signature"
)

// gate is the first handler of each block on our listeners. It prepares a request for the
// block's plugins, and keeps what we let into the listener out of the blocks that did not ask for it.
type gate struct {
	in    *instance
	block *block
	next  plugin.Handler
}

func (*gate) Name() string { return pluginName + "/gate" }

func (g *gate) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if g.in.replaced.Load() {
		return handOver(ctx, w, r)
	}
	ctx, g = g.gateFor(ctx, w, r)
	// isClients is false for a query that a plugin makes in the client's name.
	isClients, last := true, writerBeneath(w)
	switch {
	case last != nil:
		if last.Signed != nil {
			ctx, r = g.block.admitSigned(ctx, last, r)
		}
		var ok bool
		if ctx, ok = last.EnterBlock(ctx, g.block.guard(), r); !ok {
			return dns.RcodeFormatError, nil
		}
		if g.block.takesPacked {
			ctx = last.AllowPacked(ctx)
		}
		w = last.CountingExactly(w)
	case g.comesFromCoreDNS(ctx):
		growStack(0) // on our own listeners, accept has done that
		if !contain.Do("a request", func() { ctx = g.enterFromCoreDNS(ctx, w, r) }) {
			return dns.RcodeServerFailure, contain.ErrPanic
		}
	default:
		isClients = false
	}
	if g.block.onQUIC && g.block.stage != nil && overQUIC(ctx) {
		w = outbound.Uncut(w, r)
	}
	if rcode := g.objectionTo(ctx, r); rcode != dns.RcodeSuccess {
		return rcode, nil
	}
	w, r = g.block.scopeSignature(ctx, w, r, isClients)
	if stage := g.block.stage; stage != nil {
		ctx = stage.prepare(ctx, r)
		if g.block.takesTransfers() && isTransfer(r) {
			ctx, w = withStream(ctx, w, last)
		}
	}
	rcode, err := g.next.ServeDNS(ctx, w, r)
	if err != nil {
		noteFailure(ctx, r, err)
	}
	return rcode, err
}

// enteredKey marks the context of a request that has passed enterFromCoreDNS.
type enteredKey struct{}

// comesFromCoreDNS holds for a client's own request over QUIC, HTTPS or gRPC, whose packets CoreDNS reads itself.
func (g *gate) comesFromCoreDNS(ctx context.Context) bool {
	l := g.in.listeners[metrics.WithServer(ctx)]
	return l != nil && !l.isOurs && ctx.Value(enteredKey{}) == nil
}

// enterFromCoreDNS changes CoreDNS's writer in place, so that the errors which CoreDNS writes get the same care.
func (g *gate) enterFromCoreDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) context.Context {
	ctx = context.WithValue(ctx, enteredKey{}, true)
	scrubber, ok := w.(*request.ScrubWriter)
	if !ok {
		return ctx
	}
	if tsig := r.IsTsig(); tsig != nil {
		var signed *signature.Request
		ctx, signed = signature.With(ctx, signature.CheckedByCoreDNS(ctx, w, tsig))
		g.block.settle(ctx, signed, w, r)
		scrubber.ResponseWriter = signed.Signing(scrubber.ResponseWriter)
	}
	scrubber.ResponseWriter = outbound.CopyingRD(scrubber.ResponseWriter, r)
	return ctx
}

// objectionTo returns the code for a request that the block's plugins must not see, or else zero.
func (g *gate) objectionTo(ctx context.Context, r *dns.Msg) int {
	switch k := g.in.kindOf(ctx, r); {
	case lacksClass(r):
		return dns.RcodeFormatError
	case k == oldOpcode && ExchangeOf(ctx) == nil:
		return dns.RcodeNotImplemented
	case g.block.stage == nil && k&(oldOpcode|letInByUs) != 0:
		return dns.RcodeRefused
	case k&(admitting|locating) != 0: // a plugin asks on behalf of a probe, which must not be forwarded
		return dns.RcodeRefused
	}
	return dns.RcodeSuccess
}

// prepare notes what the stage will need to know of a request, before the block's plugins change it.
func (t *Stage) prepare(ctx context.Context, r *dns.Msg) context.Context {
	if t.block.rewrites {
		ctx = context.WithValue(ctx, askedKey{}, r.Question[0])
	}
	if r.Opcode == dns.OpcodeUpdate && t.Updates != nil && (t.Updates(r.Question[0]) || !t.Block.SharesUpdates()) {
		ctx = context.WithValue(ctx, updateKey{}, true)
	}
	return ctx
}

// growStack gives a query's new goroutine a stack of 16 KiB, which is enough for a lookup behind the usual plugins.
// Go moves a stack to grow it, which costs less with few frames on it than deep in the chain.
//
//go:noinline
func growStack(i int) byte {
	var frame [8 << 10]byte
	return frame[i]
}

// writerBeneath returns nil for a query that is not a client's own, or came another way.
func writerBeneath(w dns.ResponseWriter) *outbound.Writer {
	if scrubber, ok := w.(*request.ScrubWriter); ok {
		w = scrubber.ResponseWriter
	}
	if restorer, ok := w.(questionRestorer); ok {
		w = restorer.ResponseWriter
	}
	last, _ := w.(*outbound.Writer)
	return last
}
