package resolver

import (
	"net"
	"net/netip"
	"sync"
	"time"
)

// networks knows where this host is, for the choice among servers that have never been asked (RFC 1034 6.3.1).
type networks struct {
	list func() ([]net.Addr, error)

	mu     sync.Mutex
	own    []netip.Prefix
	listed time.Time
	// lacksRoute is by the type of address, and tells whether the last packet of that family could not be sent.
	lacksRoute map[uint16]bool
}

func (n *networks) noteRoute(addressType uint16, hasOne bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.lacksRoute == nil {
		n.lacksRoute = map[uint16]bool{}
	}
	n.lacksRoute[addressType] = !hasOne
}

// mayReach is false for a family that this host seems to lack. It only decides what is tried first.
func (n *networks) mayReach(addressType uint16) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return !n.lacksRoute[addressType]
}

// nearness is 2 on one of our subnets, 1 in the same /8 (for IPv6, /32), and else 0.
func (n *networks) nearness(addr netip.Addr) (nearness int) {
	wide, _ := addr.Prefix(addr.BitLen() / 4)
	for _, own := range n.current() {
		if own.Contains(addr) {
			return 2
		}
		if wide.Contains(own.Addr()) {
			nearness = 1
		}
	}
	return nearness
}

func (n *networks) current() []netip.Prefix {
	n.mu.Lock()
	defer n.mu.Unlock()
	if time.Since(n.listed) > time.Minute {
		addrs, _ := n.list() // without them, all servers are as near
		n.own, n.listed = nil, time.Now()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				n.own = append(n.own, prefix)
			}
		}
	}
	return n.own
}
