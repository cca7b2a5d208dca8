package listener

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/authority/authority/internal/dnsname"
)

// WhyUnreachable returns "" if a query for some name of a zone can come to the stage's block.
func (t *Stage) WhyUnreachable(origin dnsname.Name) string {
	b := t.block
	if b == nil || b.listeners == nil || b.rewrites { // rewrite may lead any name to the zone
		return ""
	}
	var taker *block
	for _, l := range b.listeners {
		if taker = l.takerOf(origin, b); taker == b {
			return ""
		}
	}
	isInside := func(config *dnsserver.Config) bool {
		zone, err := dnsname.Parse(config.Zone)
		isOwn := func(l *listener) bool { return l.takerOf(zone, b) == b }
		return err == nil && zone.Within(origin) && slices.ContainsFunc(b.listeners, isOwn)
	}
	switch {
	case slices.ContainsFunc(b.configs, isInside):
		return ""
	case taker != nil && slices.ContainsFunc(b.configs, func(c *dnsserver.Config) bool { return isAbove(c, origin) }):
		why := fmt.Sprintf("the server block %s takes them all", taker.Name)
		if b.Uses("view") {
			why += "; a block with a view must come before one without"
		}
		return why
	}
	return "it is outside the zones in the first line of its server block"
}

func isAbove(config *dnsserver.Config, name dnsname.Name) bool {
	zone, err := dnsname.Parse(config.Zone)
	return err == nil && name.Within(zone)
}

// takerOf returns own if a query for the name may get there, and otherwise the block that takes every such query, or nil.
// A block with a view passes on those that are not for it.
func (l *listener) takerOf(name dnsname.Name, own *block) *block {
	for key := dnsname.Name(name.Key()); len(key) > 0; key = key.Parent() {
		for _, r := range l.routes[string(key)] {
			if r.block == own || !r.block.Uses("view") {
				return r.block
			}
		}
	}
	return nil
}

// ZonesBelow returns the zones of the other blocks on the stage's listeners that lie below one of its own block's, and
// have no stage.
func (t *Stage) ZonesBelow() (zones []dnsname.Name) {
	if t.block == nil {
		return nil
	}
	for _, l := range t.block.listeners {
		for _, name := range l.zonesWithoutStage {
			if !name.IsRoot() && l.takerOf(name.Parent(), t.block) == t.block {
				zones = append(zones, name)
			}
		}
	}
	return zones
}

// Addresses returns those of the stage's listeners, as CoreDNS spells them.
func (t *Stage) Addresses() (addresses []string) {
	for address, l := range t.in.listeners {
		if t.block != nil && slices.Contains(t.block.listeners, l) {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// AddressesFor is Addresses for the queries for one name, as each zone in a block's first line has its own port.
func (t *Stage) AddressesFor(name dnsname.Name) (addresses []string) {
	isOwn := func(r route) bool { return r.block == t.block }
	for address, l := range t.in.listeners {
		for _, routes := range l.routesAbove(name) {
			if slices.ContainsFunc(routes, isOwn) {
				addresses = append(addresses, address)
				break
			}
		}
	}
	return addresses
}

// ViewsOfOtherPlugins returns, by a domain's key, the views of the whole Corefile in which another plugin answers for that.
// It leaves out the root, which says nothing of what a plugin holds.
func (t *Stage) ViewsOfOtherPlugins() map[string][]string {
	views := map[string][]string{}
	for index, b := range t.in.blocks {
		if b.View() == "" {
			continue
		}
		zones := slices.Concat(b.OthersZones(), b.SharedZones())
		if t.in.stages[index] == nil {
			zones = append(zones, plugin.OriginsFromArgsOrServerBlock(nil, b.Keys)...)
		}
		for _, zone := range zones {
			if domain, err := dnsname.Parse(zone); err == nil && !domain.IsRoot() {
				views[domain.Key()] = append(views[domain.Key()], b.View())
			}
		}
	}
	return views
}

// ListensAt reports whether the stage's own block gets what is sent to an address, as when all servers of a fleet have
// one list of secondaries.
func (t *Stage) ListensAt(address netip.AddrPort) bool {
	port := strconv.Itoa(int(address.Port()))
	if !slices.ContainsFunc(t.block.configs, func(config *dnsserver.Config) bool { return config.Port == port }) {
		return false
	}
	return slices.ContainsFunc(t.block.configs[0].ListenHosts, func(host string) bool {
		bound, err := netip.ParseAddr(host)
		if err == nil && !bound.IsUnspecified() {
			return bound == address.Addr()
		}
		return isOwnAddress(address.Addr())
	})
}

func isOwnAddress(address netip.Addr) bool {
	return address.IsLoopback() || slices.Contains(ownAddresses(), address.WithZone(""))
}

// ownAddresses are those that the machine had when it was first asked.
var ownAddresses = sync.OnceValue(func() (addresses []netip.Addr) {
	all, _ := net.InterfaceAddrs() // without them, only loopback counts
	for _, one := range all {
		if prefix, err := netip.ParsePrefix(one.String()); err == nil {
			addresses = append(addresses, prefix.Addr())
		}
	}
	return addresses
})
