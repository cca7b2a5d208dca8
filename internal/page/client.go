package page

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Client is who has sent a request.
type Client struct {
	// The client has connected from Address to Server.
	Address netip.AddrPort
	Server  netip.Addr
	// IsLocal is set for a user of this machine: one on loopback, with no sign of a proxy that others could be behind.
	IsLocal bool
}

// proxyHeaders are signs of a proxy. What they say is never believed, as any client may send them.
var proxyHeaders = []string{"Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-Ip"}

func (s *site) clientOf(r *http.Request) (Client, error) {
	from, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return Client{}, err
	}
	c := Client{Address: netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port()), Server: s.address.Addr()}
	if connected, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		c.Server = connected.AddrPort().Addr().Unmap()
	}
	isProxied := slices.ContainsFunc(proxyHeaders, func(name string) bool { return r.Header.Values(name) != nil })
	c.IsLocal = c.Address.Addr().IsLoopback() && s.isOwnAddress(hostOf(r)) && !isProxied
	return c, nil
}

// hostOf leaves out the port, which may be any, for a tunnel or a container's mapping.
func hostOf(r *http.Request) string {
	host, _, err := net.SplitHostPort(r.Host)
	if err != nil {
		host = strings.Trim(r.Host, "[]")
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

// isOwnAddress turns down all names but localhost, as another site could point one of its own here and read the page.
// A page that listens on all addresses takes any.
func (s *site) isOwnAddress(host string) bool {
	address, err := netip.ParseAddr(host)
	if err != nil {
		return host == "localhost"
	}
	own := s.address.Addr()
	return own.IsUnspecified() || address.IsLoopback() || address == own.WithZone("")
}
