package corefile

import (
	"slices"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
)

// Authority is the name of our own plugin.
const Authority = "authority"

// Role is what a plugin does with the queries that pass it.
type Role uint8

// The roles.
const (
	// Policy may turn a client away. It is the role of acl, view, tsig and
	// every plugin that we do not know, and no query is led around it.
	Policy Role = iota
	// Inert sees no query.
	Inert
	// ListenerWide works on the whole listener's packets.
	ListenerWide
	// Observer notes a query or changes its envelope.
	Observer
	// Editor changes names or records in ways that assume a standard query.
	Editor
	// AnyClass answers standard queries and minds their class.
	AnyClass
	// OnlyIN answers standard queries as if all were of class IN.
	OnlyIN
	// Home is the authority plugin.
	Home
)

// roles covers the plugins of the CoreDNS that go.mod names.
var roles = func() map[string]Role {
	table := map[string]Role{}
	for r, names := range map[Role]string{
		Policy:       "acl view tsig",
		Inert:        "root quic grpc_server https https3 timeouts multisocket reload bind debug ready health pprof on sign",
		ListenerWide: "proxyproto shed",
		Observer:     "metadata geoip cancel nsid bufsize trace prometheus errors log dnstap header",
		Editor:       "rewrite loadbalance minimal loop",
		AnyClass:     "chaos template forward grpc",
		OnlyIN: "local dns64 siit any autopath cache dnssec tls transfer dynupdate hosts route53 azure clouddns " +
			"k8s_external kubernetes file auto secondary etcd erratic whoami nomad",
		Home: Authority,
	} {
		for name := range strings.FieldsSeq(names) {
			table[name] = r
		}
	}
	return table
}()

// RoleOf returns Policy for a plugin that is not known.
func RoleOf(name string) Role { return roles[name] }

// IsKnown is false for a plugin from outside CoreDNS.
func IsKnown(name string) bool {
	_, known := roles[name]
	return known
}

// HasUnknownPlugin reports whether the block has a plugin from outside CoreDNS.
func (b *Block) HasUnknownPlugin() bool {
	for name := range b.tokens {
		if !IsKnown(name) {
			return true
		}
	}
	return false
}

// SharesUpdates reports whether another plugin of the block may take UPDATE.
func (b *Block) SharesUpdates() bool { return b.Uses("dynupdate") || b.HasUnknownPlugin() }

// SharesNotify reports whether another plugin of the block may take NOTIFY.
func (b *Block) SharesNotify() bool { return b.Uses("secondary") || b.HasUnknownPlugin() }

// ComesAfterUs reports whether a plugin sees only the queries that authority passes on.
func ComesAfterUs(name string) bool {
	return slices.Index(dnsserver.Directives, name) > slices.Index(dnsserver.Directives, Authority)
}

// MayDivert reports whether a plugin of b may treat the target of an alias in
// another way than by passing it on. Those that work on the whole reply do not count.
func (b *Block) MayDivert(name string) bool {
	switch name {
	case "tsig":
		return b.RequiresSignedQueries()
	case "view", "loadbalance", "minimal", "loop", "cache", "dnssec", "transfer", "dns64", "siit", "autopath", "any", "chaos":
		return false
	}
	r := roles[name]
	return r == Policy || r == Editor || r == AnyClass || r == OnlyIN
}

// MayBeListenerWide reports whether a plugin may see the packets of other blocks. An unknown one may have put itself in them all.
func MayBeListenerWide(name string) bool { return RoleOf(name) == ListenerWide || !IsKnown(name) }

// SeesQueriesBeforeUs reports whether the queries that authority answers pass a plugin of its block first.
func SeesQueriesBeforeUs(name string) bool {
	role := RoleOf(name)
	return role != Inert && role != Home && !ComesAfterUs(name)
}

// blindToReplies are the plugins before ours that pass a standard query on with the writer that they were given.
// The tsig plugin does so only for an unsigned one.
var blindToReplies = []string{"acl", "any", "bufsize", "cancel", "errors", "geoip", "metadata", "tls", "transfer", "tsig"}

// SeesOurReplies reports whether a plugin of b may read or change the authority plugin's reply to an unsigned standard query.
func (b *Block) SeesOurReplies() bool {
	return slices.ContainsFunc(b.Directives(), func(name string) bool {
		return SeesQueriesBeforeUs(name) && !slices.Contains(blindToReplies, name)
	})
}

// ServesHTTP has the plugins whose argument is an address to listen at.
var ServesHTTP = []string{"health", "pprof", "prometheus", "ready"}
