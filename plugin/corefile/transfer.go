package corefile

import (
	"net/netip"
	"slices"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"

	"github.com/authority/authority/internal/dnsname"
)

// TransferRule is one "transfer" directive, read again, as the plugin does not show its rules.
type TransferRule struct {
	// To may transfer and is notified, from Source if that is valid.
	To     []netip.AddrPort
	Source netip.Addr
	anyone bool
}

// TransferRules are those of one block. It has the first of each zone, by the zone's dnsname Key.
type TransferRules map[string]*TransferRule

// TransferRules returns nil if the block lacks the transfer plugin.
func (b *Block) TransferRules() TransferRules {
	if !b.Uses("transfer") {
		return nil
	}
	rules := TransferRules{}
	for d := caddyfile.NewDispenserTokens("", b.tokens["transfer"]); d.Next(); {
		rule := new(TransferRule)
		for _, zone := range plugin.OriginsFromArgsOrServerBlock(d.RemainingArgs(), b.Keys) {
			if name, err := dnsname.Parse(zone); err == nil && rules[name.Key()] == nil {
				rules[name.Key()] = rule
			}
		}
		for d.NextBlock() {
			option := d.Val()
			for _, arg := range d.RemainingArgs() {
				host, _ := parse.HostPort(arg, transport.Port)
				switch to, err := netip.ParseAddrPort(host); {
				case arg == "*":
					rule.anyone = true
				case err != nil:
				case option == "source":
					rule.Source = to.Addr().Unmap()
				default:
					rule.To = append(rule.To, netip.AddrPortFrom(to.Addr().Unmap(), to.Port()))
				}
			}
		}
	}
	return rules
}

// FirstFromTransfer returns the transfer plugin if the block has it, and otherwise the first that comes after its place.
// A plugin that we do not know may have no stage in the chain, and is passed over.
func (b *Block) FirstFromTransfer() string {
	from := slices.Index(dnsserver.Directives, "transfer")
	for _, name := range dnsserver.Directives[max(from, 0):] {
		if name == Authority || from >= 0 && b.Uses(name) && RoleOf(name) == OnlyIN {
			return name
		}
	}
	return Authority
}

// For returns the rule with the longest zone that holds the name, or nil.
func (rules TransferRules) For(name dnsname.Name) *TransferRule { return dnsname.Closest(rules, name) }

// Allows reports whether the client may transfer.
func (r *TransferRule) Allows(client netip.Addr) bool {
	return r.anyone || slices.ContainsFunc(r.To, func(to netip.AddrPort) bool { return to.Addr().WithZone("") == client })
}
