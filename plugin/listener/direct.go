package listener

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/direct"
)

func (b *block) isDirect() bool { return b.stage != nil && b.stage.NewResponder != nil }

// NewDispatcher returns one for the named server, which the stage is on.
func (t *Stage) NewDispatcher(server string) *direct.Dispatcher {
	return t.in.listeners[server].directServer(server).NewDispatcher()
}

// directServer finds the block of each query as CoreDNS would.
func (l *listener) directServer(address string) *direct.Server {
	server, byBlock := &direct.Server{Name: address, Limited: l.limitCounters(address)}, map[*block]*direct.Block{}
	for _, b := range l.blocks {
		// With direct, a block diverts only if its acl is not the plugin of CoreDNS, and so cannot be asked.
		if !b.isDirect() || b.diverts || b.BalancesByWeightOrNetwork() {
			continue
		}
		byBlock[b] = &direct.Block{
			Number:       len(server.Blocks),
			Guard:        b.guard(),
			NewResponder: func() direct.Responder { return b.stage.NewResponder(address) },
			TakesANY:     !b.Uses("any"),
			ACL:          b.acl,
			IsCounted:    b.Uses("prometheus"),
		}
		server.Blocks = append(server.Blocks, byBlock[b])
	}
	server.Route = func(q wire.Question) (*direct.Block, string) {
		if q.Type == dns.TypeDS && len(l.blocks) > 1 { // CoreDNS may send it to a block further up
			return nil, ""
		}
		if routes := l.route(q.Name); len(routes) == 1 {
			return byBlock[routes[0].block], routes[0].config.Zone
		}
		return nil, ""
	}
	return server
}

// checkDirect returns an error if answering before the chain would step around a plugin.
func (l *listener) checkDirect() error {
	for _, b := range l.blocks {
		if !b.isDirect() {
			continue
		}
		for _, other := range l.blocks {
			for _, name := range other.Directives() {
				if l.standsBefore(name, other, b) {
					return fmt.Errorf("%s: direct would answer queries without the plugin %q (%s), which needs them to take the chain; "+
						"remove one of the two", b.PlaceOf(pluginName), name, other.PlaceOf(name))
				}
			}
		}
	}
	return nil
}

// standsBefore reports whether a plugin of one block would see or change the queries that direct answers in b, which may be the same.
func (l *listener) standsBefore(name string, owner, b *block) bool {
	switch {
	case corefile.MayBeListenerWide(name):
		return true
	case owner != b:
		return name == "view" && l.sharesAZone(owner, b)
	case name == "view":
		return true
	case name == "tsig":
		return owner.RequiresSignedQueries()
	}
	return corefile.SeesQueriesBeforeUs(name) && !slices.Contains(goWithDirect, name)
}

// goWithDirect are the plugins before ours that lose nothing by direct.
var goWithDirect = []string{
	"acl",                                  // is asked for its verdict
	"bufsize", "loadbalance", "prometheus", // direct does what they would
	"any", "nsid", "errors", "transfer", // what they act on takes the chain
	"cache", "loop", // are of use only for what other plugins answer
}

// warnIfNeverDirect is for a block whose option has no effect.
func (b *block) warnIfNeverDirect() {
	if b.isDirect() && b.BalancesByWeightOrNetwork() {
		log.Warningf("%s: direct has no effect beside \"weighted\" or \"prefer\" of loadbalance (%s), which need the chain",
			b.PlaceOf(pluginName), b.PlaceOf("loadbalance"))
	}
}

func (l *listener) sharesAZone(a, b *block) bool {
	for _, routes := range l.routes {
		has := func(wanted *block) bool {
			return slices.ContainsFunc(routes, func(r route) bool { return r.block == wanted })
		}
		if has(a) && has(b) {
			return true
		}
	}
	return false
}
