package socket

import (
	"net"
	"net/netip"
)

// Peer is a connection, or the writer of a reply.
type Peer interface{ RemoteAddr() net.Addr }

// ClientOf returns the address of the client, with IPv4 as such.
func ClientOf(peer Peer) netip.Addr {
	from := peer.RemoteAddr()
	if proxied, ok := from.(interface{ Unwrap() net.Addr }); ok { // as the proxyproto plugin gives it
		from = proxied.Unwrap()
	}
	var addr netip.AddrPort
	switch remote := from.(type) {
	case *net.UDPAddr:
		addr = remote.AddrPort()
	case *net.TCPAddr:
		addr = remote.AddrPort()
	}
	return addr.Addr().Unmap().WithZone("")
}
