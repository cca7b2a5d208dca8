package replica

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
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
}

// ParsePrimary reads HOST or HOST:PORT.
func ParsePrimary(text string) (Primary, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = text, "53"
	}
	number, _ := strconv.ParseUint(port, 10, 17) // zero is no port
	addr, err := netip.ParseAddr(host)
	switch {
	case number == 0 || number > 65535:
	case err == nil:
		return Primary{addr.Unmap().String(), uint16(number)}, nil
	case isHostName(strings.ToLower(host)):
		return Primary{strings.ToLower(host), uint16(number)}, nil
	}
	return Primary{}, fmt.Errorf("%q is not an address such as 192.0.2.1, 192.0.2.1:1053 or [2001:db8::1]:53, nor a host name", text)
}

// isHostName takes a last label of digits for a slip in an address.
func isHostName(host string) bool {
	labels := strings.Split(strings.TrimSuffix(host, "."), ".")
	isOdd := func(label string) bool {
		return label == "" || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != ""
	}
	return !slices.ContainsFunc(labels, isOdd) && strings.Trim(labels[len(labels)-1], "0123456789") != ""
}

func (p Primary) String() string { return net.JoinHostPort(p.Host, strconv.Itoa(int(p.Port))) }

// host is a name's last lookup. Its addresses outlast a lookup that fails.
type host struct {
	addresses atomic.Pointer[[]netip.Addr]

	mu     sync.Mutex
	looked time.Time
	err    error
}

// shared holds a value for each key, for the whole process. The keys come from the Corefile and its lookups, so they are few.
type shared[K comparable, V any] struct{ values sync.Map }

func (s *shared[K, V]) get(key K, create func() V) V {
	value, found := s.values.Load(key)
	if !found {
		value, _ = s.values.LoadOrStore(key, create())
	}
	return value.(V)
}

var hosts shared[string, *host]

// addresses may return old ones beside an error. Unless patient, it does not wait for another's lookup.
func (p Primary) addresses(ctx context.Context, patient bool) (addresses []netip.Addr, err error) {
	if addr, err := netip.ParseAddr(p.Host); err == nil {
		return []netip.Addr{addr}, nil
	}
	h := hosts.get(p.Host, func() *host { return new(host) })
	if patient {
		h.mu.Lock()
	}
	if patient || h.mu.TryLock() {
		err = h.lookUp(ctx, p.Host)
		h.mu.Unlock()
	}
	if known := h.addresses.Load(); known != nil {
		addresses = *known
	}
	return addresses, err
}

func (h *host) lookUp(ctx context.Context, name string) error {
	if time.Since(h.looked) < lookupLife {
		return h.err
	}
	limited, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	found, err := net.DefaultResolver.LookupNetIP(limited, "ip", name)
	if ctx.Err() != nil { // which says nothing of the name
		return ctx.Err()
	}
	if h.looked, h.err = time.Now(), err; err == nil {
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

func (s server) name() string {
	if s.of.String() == s.String() {
		return s.String()
	}
	return fmt.Sprintf("%s (%s)", s.of, s.Addr())
}

func (c *Config) servers(ctx context.Context, patient bool, failed func(error)) (servers []server) {
	for _, p := range c.Primaries {
		addresses, err := p.addresses(ctx, patient)
		if err != nil && ctx.Err() == nil {
			failed(fmt.Errorf("primary %s: %w", p, err))
		}
		for _, addr := range addresses {
			servers = append(servers, server{netip.AddrPortFrom(addr, p.Port), p})
		}
	}
	return servers
}

// sourceFor returns the local address of the server's family, if one is set.
func (c *Config) sourceFor(s server) netip.Addr {
	for _, source := range c.Sources {
		if source.Is4() == s.Addr().Is4() {
			return source
		}
	}
	return netip.Addr{}
}
