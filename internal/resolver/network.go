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
