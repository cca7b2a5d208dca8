package listener

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/signature"
)

// choose picks a block by its views as CoreDNS's ServeDNS does, which would count each probe that it drops as a query.
// For DS, CoreDNS takes the highest zone but the root, and the last of its blocks that would take the query.
// Beside a view by key we take the first, as for any other type.
func (l *listener) choose(
	ctx context.Context, name dnsname.Name, highest bool, state request.Request,
) (context.Context, *block) {
	var chosen *block
	chosenCtx := ctx
	for zone, routes := range l.routesAbove(name) {
		if chosen != nil && (!highest || zone.IsRoot()) {
			break
		}
		for _, r := range routes {
			if ctx = r.block.collect(ctx, state); !r.takes(ctx, state) {
				continue
			}
			chosen, chosenCtx = r.block, context.WithValue(ctx, dnsserver.ViewKey{}, r.config.ViewName)
			if !highest || zone.IsRoot() || l.hasViewByKey {
				break
			}
		}
	}
	return chosenCtx, chosen
}

// routesAbove yields the blocks of each zone that holds name, the closest zone first.
func (l *listener) routesAbove(name dnsname.Name) iter.Seq2[dnsname.Name, []route] {
	return func(yield func(dnsname.Name, []route) bool) {
		for zone := dnsname.Name(name.Key()); len(zone) > 0; zone = zone.Parent() {
			if !yield(zone, l.routes[string(zone)]) {
				return
			}
		}
	}
}

// collect returns a context with the block's metadata.
func (b *block) collect(ctx context.Context, state request.Request) context.Context {
	if b.gate == nil { // it has no plugins
		return ctx
	}
	return b.gate.Collect(ctx, state)
}

// takes reports whether the block's view, if it has one, is for a request.
func (r route) takes(ctx context.Context, state request.Request) bool {
	rejects := func(passes dnsserver.FilterFunc) bool { return !passes(ctx, &state) }
	return !slices.ContainsFunc(r.config.FilterFuncs, rejects)
}

// gateFor returns the gate that is to have a request which CoreDNS has given to this one, and the context for it.
// They differ only for a DS query, for which CoreDNS goes on past the right view, and keeps the metadata of the last
// block that it has tried.
func (g *gate) gateFor(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (context.Context, *gate) {
	if r.Opcode != dns.OpcodeQuery || r.Question[0].Qtype != dns.TypeDS {
		return ctx, g
	}
	l := g.in.listeners[metrics.WithServer(ctx)]
	name, err := dnsname.Parse(r.Question[0].Name)
	if err != nil || l == nil || !l.hasViewByKey && !signature.IsIn(r) {
		return ctx, g
	}
	chosenCtx, chosen := l.choose(ctx, name, true, request.Request{W: w, Req: r})
	if chosen == nil || chosen.gate == nil {
		return ctx, g
	}
	return chosenCtx, chosen.gate
}

// precedesAnother reports whether a later block has one of b's zones at the same address.
func (b *block) precedesAnother() bool {
	for _, config := range b.configs {
		zone, _ := dnsname.Parse(config.Zone) // addTo has reported the error
		for _, l := range b.listeners {
			routes := l.routes[zone.Key()]
			if i := slices.Index(routes, route{b, config}); i >= 0 && i+1 < len(routes) {
				return true
			}
		}
	}
	return false
}

// warnOfView tells the operator of a view that hides another block, or waits for a key which it can never see.
func (b *block) warnOfView() {
	warn := func(why string) { b.log.warnf("%s: the view %s %s", b.PlaceOf("view"), b.View(), why) }
	if b.HasViewForAll() && b.precedesAnother() {
		warn("has no expr, so it takes all queries from the later server blocks of its zone; put it last")
	}
	for _, label := range b.UnknownLabelsOfView() {
		warn(fmt.Sprintf("reads '%s', which is always empty; write '%s'", label, corefile.KeyLabel))
	}
	if !b.HasViewByKey() {
		return
	}
	const isEmpty = "goes by " + corefile.KeyLabel + ", which is always empty "
	if !slices.ContainsFunc(b.listeners, (*listener).hasStage) {
		warn(isEmpty + "at an address where no server block has authority")
	}
	if !b.Uses("metadata") {
		warn(isEmpty + "without the metadata plugin; add it to this server block")
	}
	if len(b.secrets()) == 0 {
		warn(isEmpty + "without a secret; add tsig with the key to this server block")
		return
	}
	for _, name := range b.KeysOfView() {
		switch canonical := dns.CanonicalName(name); {
		case b.secrets()[canonical] == "":
			warn(fmt.Sprintf("never sees the key '%s', as tsig has no secret of that name in this server block", name))
		case name != canonical:
			warn(fmt.Sprintf("never sees the key '%s'; write '%s', in lower case and with the final dot", name, canonical))
		}
	}
}
