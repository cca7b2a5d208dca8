package replica

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/transport"
)

const (
	// lookupLife spares the resolver a lookup for each of many zones, and for each NOTIFY of a flood.
	lookupLife    = 2 * time.Second
	lookupTimeout = 5 * time.Second
)

// Primary is an address or a host name, and a port.
type Primary struct {
	Host string
	Port uint16
	// OverTLS is set for a primary that is asked by RFC 9103.
	OverTLS bool
}

const tlsScheme = "tls://"

// ParsePrimary reads HOST or HOST:PORT, perhaps after tls://.
func ParsePrimary(text string) (Primary, error) {
	address, overTLS := strings.CutPrefix(text, tlsScheme)
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = address, "53"
		if overTLS {
			port = "853"
		}
	}
	number, _ := strconv.ParseUint(port, 10, 17) // zero is no port
	addr, err := netip.ParseAddr(host)
	switch {
	case number == 0 || number > 65535:
	case err == nil:
		return Primary{addr.Unmap().String(), uint16(number), overTLS}, nil
	case isHostName(strings.ToLower(host)):
		return Primary{strings.ToLower(host), uint16(number), overTLS}, nil
	}
	return Primary{}, fmt.Errorf("%q is not an address such as 192.0.2.1, 192.0.2.1:1053, "+
		"[2001:db8::1]:53 or tls://192.0.2.1, nor a host name", text)
}

// isHostName takes a last label of digits for a slip in an address.
func isHostName(host string) bool {
	labels := strings.Split(strings.TrimSuffix(host, "."), ".")
	isOdd := func(label string) bool {
		return label == "" || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != ""
	}
	return !slices.ContainsFunc(labels, isOdd) && strings.Trim(labels[len(labels)-1], "0123456789") != ""
}

// Address is the host and the port. They tell whose copy a zone is, however it has come.
func (p Primary) Address() string { return net.JoinHostPort(p.Host, strconv.Itoa(int(p.Port))) }

func (p Primary) String() string {
	if p.OverTLS {
		return tlsScheme + p.Address()
	}
	return p.Address()
}

// networks returns those over which the primary is asked for its serial, in the order of trying.
func (p Primary) networks() []string {
	if p.OverTLS {
		return []string{"tcp"}
	}
	return []string{"udp", "tcp"}
}

// host is a name's last lookup. Its addresses outlast a lookup that fails.
type host struct {
	addresses atomic.Pointer[[]netip.Addr]

	// turn guards the rest.
	turn   pace.Turns
	looked time.Time
	err    error
}

// addressesOf may return old ones beside an error. Unless patient, it does not wait for another's lookup.
func (s *Shared) addressesOf(ctx context.Context, p Primary, patient bool) (addresses []netip.Addr, err error) {
	if addr, err := netip.ParseAddr(p.Host); err == nil {
		return []netip.Addr{addr}, nil
	}
	h := s.hosts.get(p.Host, func() *host { return &host{turn: pace.NewTurns(1)} })
	if patient {
		h.turn.Take()
	}
	if patient || h.turn.TryTake() {
		err = h.lookUp(ctx, s.network, p.Host)
		h.turn.Release()
	}
	if known := h.addresses.Load(); known != nil {
		addresses = *known
	}
	return addresses, err
}

func (h *host) lookUp(ctx context.Context, network transport.Network, name string) error {
	if time.Since(h.looked) < lookupLife {
		return h.err
	}
	limited, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	found, err := network.LookUp(limited, name)
	if ctx.Err() != nil { // which says nothing of the name
		return ctx.Err()
	}
	h.looked, h.err = time.Now(), err
	if err == nil {
		for i := range found {
			found[i] = found[i].Unmap()
		}
		slices.SortFunc(found, netip.Addr.Compare)
		found = slices.Compact(found)
		h.addresses.Store(&found)
	}
	return err
}

// server is one address of a primary.
type server struct {
	netip.AddrPort
	of Primary
}

// sender is the address as that of a NOTIFY is given.
func (s server) sender() netip.Addr { return s.Addr().WithZone("") }

func (s server) name() string {
	if s.of.Address() == s.String() {
		return s.of.String()
	}
	return fmt.Sprintf("%s (%s)", s.of, s.Addr())
}

// servers returns the addresses of all primaries, in their order, and reports each lookup that fails.
func (r *Replica) servers(ctx context.Context, patient bool, failed func(Primary, error)) (servers []server) {
	for _, p := range r.Primaries {
		addresses, err := r.shared.addressesOf(ctx, p, patient)
		if err != nil && ctx.Err() == nil {
			failed(p, err)
		}
		for _, addr := range addresses {
			servers = append(servers, server{netip.AddrPortFrom(addr, p.Port), p})
		}
	}
	return servers
}

// dial connects to a primary. Where that is over TLS, the certificate must be for the configured name or else the host.
func (r *Replica) dial(ctx context.Context, network string, s server) (*transport.Conn, error) {
	ctx = transport.WithNetwork(ctx, r.shared.network)
	if !s.of.OverTLS {
		return transport.Dial(ctx, network, r.SourceFor(s.Addr()), s.String())
	}
	config := cmp.Or(r.TLS, new(tls.Config)).Clone()
	config.ServerName = cmp.Or(r.TLSServerName, s.of.Host)
	config.MinVersion, config.NextProtos = tls.VersionTLS13, []string{transport.ALPN} // RFC 9103 7.1 and 7.2
	conn, err := transport.DialTLS(ctx, r.SourceFor(s.Addr()), s.String(), config)
	// A server without that version hangs up, or sends an alert for which crypto/tls exports no value.
	if err != nil && (errors.Is(err, io.EOF) || strings.Contains(err.Error(), "protocol version")) {
		err = fmt.Errorf("%w; check that it offers TLS 1.3", err)
	}
	return conn, err
}

// connect waits so long for a stream to a primary, which then lasts until hangUp is called or ctx ends.
func (r *Replica) connect(ctx context.Context, s server, wait time.Duration) (_ *transport.Conn, hangUp func(), err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	connecting := time.AfterFunc(wait, func() { cancel(errors.New("no connection")) })
	conn, err := r.dial(ctx, "tcp", s)
	connecting.Stop()
	if err != nil {
		cancel(nil)
		return nil, nil, err
	}
	return conn, func() {
		conn.Close()
		cancel(nil)
	}, nil
}

// SourceFor returns the local address of a peer's family, if one is set.
func (c *Config) SourceFor(peer netip.Addr) netip.Addr {
	for _, source := range c.Sources {
		if source.Is4() == peer.Is4() {
			return source
		}
	}
	return netip.Addr{}
}
