package listener

import (
	"slices"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
)

// role is what a plugin does with the queries that pass it.
type role uint8

const (
	// policy may turn a client away. It is the role of acl, view, tsig and
	// every plugin that we do not know, and no query is led around it.
	policy role = iota
	// inert sees no query.
	inert
	// listenerWide works on the whole listener's packets.
	listenerWide
	// observer notes a query or changes its envelope.
	observer
	// editor changes names or records in ways that assume a standard query.
	editor
	// anyClass answers standard queries and minds their class.
	anyClass
	// onlyIN answers standard queries as if all were of class IN.
	onlyIN
	// home is the authority plugin.
	home
)

// roles covers the plugins of CoreDNS v1.15.0.
var roles = func() map[string]role {
	table := map[string]role{}
	for r, names := range map[role]string{
		policy:       "acl view tsig",
		inert:        "root quic grpc_server https https3 timeouts multisocket reload bind debug ready health pprof on sign",
		listenerWide: "proxyproto shed",
		observer:     "metadata geoip cancel nsid bufsize trace prometheus errors log dnstap header",
		editor:       "rewrite loadbalance minimal loop",
		anyClass:     "chaos template forward grpc",
		onlyIN: "local dns64 siit any autopath cache dnssec tls transfer dynupdate hosts route53 azure clouddns " +
			"k8s_external kubernetes file auto secondary etcd erratic whoami nomad",
		home: pluginName,
	} {
		for name := range strings.FieldsSeq(names) {
			table[name] = r
		}
	}
	return table
}()

// comesAfterUs reports whether a plugin sees only the queries that authority passes on.
func comesAfterUs(name string) bool {
	return slices.Index(dnsserver.Directives, name) > slices.Index(dnsserver.Directives, pluginName)
}

// mayDivert reports whether a plugin of b may treat the target of an alias in
// another way than by passing it on. Those that work on the whole reply do not count.
func (b *block) mayDivert(name string) bool {
	switch name {
	case "tsig":
		return requiresSignedQueries(b.directives[name])
	case "view", "loadbalance", "minimal", "loop", "cache", "dnssec", "transfer", "dns64", "siit", "autopath", "any", "chaos":
		return false
	}
	r := roles[name]
	return r == policy || r == editor || r == anyClass || r == onlyIN
}
