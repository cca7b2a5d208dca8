package listener

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics"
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
		if !b.isDirect() || b.whyNeverDirect() != "" {
			continue
		}
		byBlock[b] = &direct.Block{
			Number:       len(server.Blocks),
			Guard:        b.guard(),
			NewResponder: func() direct.Responder { return b.stage.NewResponder(address) },
			TakesANY:     !b.Uses("any"),
			ACL:          b.acl,
		}
		if counter, ok := b.configs[0].Handler("prometheus").(*metrics.Metrics); ok {
			byBlock[b].Labels = &direct.ZoneLabels{Zones: counter.ZoneNames}
		}
		server.Blocks = append(server.Blocks, byBlock[b])
	}
	server.Route = func(q wire.Question) *direct.Block {
		if q.Type == dns.TypeDS && len(l.blocks) > 1 { // CoreDNS may send it to a block further up
			return nil
		}
		routes := l.route(q.Name) // the first takes the query, unless it has a view, and then it is not direct
		if routes == nil || routes[0].block.diverts && isChallenge(q) {
			return nil
		}
		return byBlock[routes[0].block]
	}
	return server
}

// isChallenge holds for the queries that the tls plugin may answer while it gets a certificate (RFC 8555 8.4).
func isChallenge(q wire.Question) bool {
	const label = "\x0f_acme-challenge"
	return q.Type == dns.TypeTXT && len(q.Name) > len(label) && bytes.EqualFold(q.Name[:len(label)], []byte(label))
}

// checkDirect returns an error if answering before the chain would step around a plugin.
func (l *listener) checkDirect() error {
	if !l.hasDirect() {
		return nil
	}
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
	"any", "nsid", "errors", "tls", "transfer", // what they act on takes the chain
	"cache", "loop", // are of use only for what other plugins answer
}

// whyNeverDirect returns "" unless all of a block's queries must take the chain. It knows once the chains are built.
func (b *block) whyNeverDirect() string {
	switch {
	case b.BalancesByWeightOrNetwork():
		return fmt.Sprintf(`"weighted" or "prefer" of loadbalance (%s), which need the chain`, b.PlaceOf("loadbalance"))
	case b.obstacle != "":
		return fmt.Sprintf("the plugin %q, which may answer or refuse any query of this block", b.obstacle)
	}
	return ""
}

// reportOnDirect logs where the option has no effect, for each block that has it. The chains must have been built.
func (in *instance) reportOnDirect() {
	for _, index := range slices.Sorted(maps.Keys(in.stages)) {
		b := in.stages[index].block
		if b == nil || !b.isDirect() {
			continue
		}
		place := b.PlaceOf(pluginName)
		if why := b.whyNeverDirect(); why != "" {
			in.log.warnf("%s: direct has no effect beside %s", place, why)
			continue
		}
		if i := slices.IndexFunc(b.configs, func(c *dnsserver.Config) bool { return !isPlainDNS(c) }); i >= 0 {
			in.log.infof("%s: direct has no effect on %s://, as it is for dns:// alone", place, b.configs[i].Transport)
		}
		if b.stage.Recurses {
			in.log.infof("%s: direct has no effect for the clients that may use recursion", place)
		}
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
