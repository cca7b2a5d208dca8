package listener

import (
	"context"
	"maps"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/coredns/coredns/request"

	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/signature"
)

// watchForCollector has the block note its metadata plugin when the chain is built.
// CoreDNS calls only the first collector of a chain, and that is the gate.
func (b *block) watchForCollector() {
	builders := b.configs[0].Plugin
	for i, build := range builders {
		builders[i] = func(next plugin.Handler) plugin.Handler {
			built := build(next)
			if collector, ok := built.(dnsserver.MetadataCollector); ok {
				b.collector = collector
			}
			return built
		}
	}
}

// Collect implements dnsserver.MetadataCollector. CoreDNS calls it for each block that may take a request, before the
// block's view decides. So it adds the key to the metadata of any block, with or without a stage.
func (g *gate) Collect(ctx context.Context, state request.Request) context.Context {
	if g.block.collector == nil {
		return withoutKey(ctx)
	}
	ctx = g.block.collector.Collect(ctx, state)
	value := func() string { return "" }
	if name := g.verifiedKey(ctx, state); name != "" {
		value = func() string { return name }
	}
	metadata.SetValueFunc(ctx, corefile.KeyLabel, value)
	return ctx
}

// verifiedKey returns "" unless the request has a signature that holds by the block's secrets.
func (g *gate) verifiedKey(ctx context.Context, state request.Request) string {
	if !signature.IsIn(state.Req) {
		return ""
	}
	signed := signature.Of(ctx)
	if record := state.Req.IsTsig(); record != nil && g.comesFromCoreDNS(ctx) {
		_, signed = signature.With(ctx, signature.CheckedByCoreDNS(ctx, state.W, record))
	}
	return signed.KeyBy(g.block.secrets())
}

// withoutKey is for a block without the metadata plugin, to which CoreDNS shows the metadata of the block that it has
// tried before. It takes that block's key out of a copy, as the block may have a request under way.
func withoutKey(ctx context.Context) context.Context {
	inherited := metadata.ValueFuncs(ctx)
	if key := inherited[corefile.KeyLabel]; key == nil || key() == "" {
		return ctx
	}
	ctx = metadata.ContextWithMetadata(ctx)
	maps.Copy(metadata.ValueFuncs(ctx), inherited)
	delete(metadata.ValueFuncs(ctx), corefile.KeyLabel)
	return ctx
}
