package transport

import (
	"context"
	"net"
	"net/netip"
)

// Network is the way to other hosts. It is the system's, unless a context carries another.
type Network interface {
	// Dial connects over "udp" or "tcp", from a local address if that is valid. It fails as net.Dialer does.
	// Over UDP, each Read and Write of the connection is one packet.
	Dial(ctx context.Context, network string, source netip.Addr, address string) (net.Conn, error)
	// LookUp returns a host's addresses.
	LookUp(ctx context.Context, host string) ([]netip.Addr, error)
}

type networkKey struct{}

// WithNetwork returns a context under which all connections go over a network.
func WithNetwork(ctx context.Context, network Network) context.Context {
	return context.WithValue(ctx, networkKey{}, network)
}

// NetworkOf returns the network that a context carries, or else the system's.
func NetworkOf(ctx context.Context) Network {
	if network, ok := ctx.Value(networkKey{}).(Network); ok {
		return network
	}
	return system{}
}

type system struct{}

func (system) Dial(ctx context.Context, network string, source netip.Addr, address string) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: -1} // no connection idles for long
	if local := netip.AddrPortFrom(source, 0); source.IsValid() && network == "tcp" {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(local)
	} else if source.IsValid() {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(local)
	}
	return dialer.DialContext(ctx, network, address)
}

func (system) LookUp(ctx context.Context, host string) ([]netip.Addr, error) {
	return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
}
