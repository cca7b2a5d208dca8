package config

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/authority/authority/internal/zonedb"
)

func addOrLoopback(n *zonedb.Networks, args []string) error {
	if len(args) == 0 {
		args = []string{"127.0.0.0/8", "::1"}
	}
	return addNetworks(n, args)
}

func addNetworks(n *zonedb.Networks, args []string) error {
	if len(args) == 0 {
		return errors.New("want one or more networks, such as 192.0.2.0/24")
	}
	for _, arg := range args {
		prefix, err := netip.ParsePrefix(arg)
		if addr, addrErr := netip.ParseAddr(arg); addrErr == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil || prefix.Addr().Is4In6() {
			return fmt.Errorf("%q is not a network such as 192.0.2.0/24 or 2001:db8::/32", arg)
		}
		*n = append(*n, prefix.Masked())
	}
	return nil
}
