package listener

import (
	"net/netip"
	"slices"

	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"

	"github.com/authority/authority/plugin/host"
	"github.com/authority/authority/plugin/socket"
)

// warnOfRivals logs each address that another process shares, once for the instance. It is called before the sockets are
// bound, which explains a start that then fails on that process's control socket or page. And it is called after, for a
// server that has started at the same time.
func (in *instance) warnOfRivals() {
	if host.Upgrading() { // the old process is about to go
		return
	}
	var ours []socket.Endpoint
	for _, address := range in.addresses {
		ours = append(ours, endpointsOf(address)...)
	}
	for _, r := range socket.Rivalries(ours) {
		if slices.Contains(in.rivalries, r) {
			continue
		}
		in.rivalries = append(in.rivalries, r)
		where := r.Theirs.String() + " too"
		if r.Theirs != r.Ours {
			where = r.Theirs.String() + ", which overlaps this server's " + r.Ours.String()
		}
		in.log.warnf("Another process listens at %s. While both run, a query may go to either. Stop one, or give it "+
			"another port. To find the process, run: ss -tulpn sport = :%d", where, r.Ours.Port())
	}
}

// splitAddress takes one such as dns://:53, and gives [::] for no host.
func splitAddress(address string) (scheme string, bound netip.AddrPort) {
	scheme, hostPort := parse.Transport(address)
	if hostPort[0] == ':' {
		hostPort = "[::]" + hostPort
	}
	bound, _ = netip.ParseAddrPort(hostPort) // package net has written it
	return scheme, bound
}

// endpointsOf returns those that CoreDNS binds for an address.
func endpointsOf(address string) []socket.Endpoint {
	scheme, bound := splitAddress(address)
	ip := bound.Addr().WithZone("")
	if ip.IsUnspecified() { // Go binds both families for 0.0.0.0 too
		ip = netip.IPv6Unspecified()
	}
	bound = netip.AddrPortFrom(ip, bound.Port())
	udp, tcp := socket.Endpoint{Network: "udp", Address: bound}, socket.Endpoint{Network: "tcp", Address: bound}
	switch {
	case scheme == transport.DNS:
		return []socket.Endpoint{udp, tcp}
	case runsOnQUIC(scheme):
		return []socket.Endpoint{udp}
	}
	return []socket.Endpoint{tcp}
}
