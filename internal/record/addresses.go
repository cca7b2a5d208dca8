package record

import (
	"iter"
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"
)

// IsAddress reports whether a type is A or AAAA.
func IsAddress(rtype uint16) bool { return rtype == dns.TypeA || rtype == dns.TypeAAAA }

// Addresses yields the IP addresses to which r sends a client: that of an A, AAAA or WKS record, and the hints of a
// service binding. Malformed data has none.
func (r Record) Addresses() iter.Seq[netip.Addr] {
	return func(yield func(netip.Addr) bool) {
		switch {
		case r.HasOldAddress():
		case r.Type == dns.TypeA:
			yieldAddresses(r.Data, net.IPv4len, yield)
		case r.Type == dns.TypeAAAA:
			yieldAddresses(r.Data, net.IPv6len, yield)
		case r.Type == TypeWKS && len(r.Data) >= net.IPv4len:
			yieldAddresses(r.Data[:net.IPv4len], net.IPv4len, yield)
		case (r.Type == dns.TypeSVCB || r.Type == dns.TypeHTTPS) && rowOf(r.Type, r.Class).fits(r.Data):
			_, parametersAt := r.nameSpan()
			for key, hints := range eachParameter(r.Data[parametersAt:]) {
				if (key == keyIPv4Hint || key == keyIPv6Hint) && !yieldAddresses(hints, hintLen(key), yield) {
					return
				}
			}
		}
	}
}

func yieldAddresses(data []byte, size int, yield func(netip.Addr) bool) bool {
	for item := range slices.Chunk(data, size) {
		if address, ok := netip.AddrFromSlice(item); ok && !yield(address) {
			return false
		}
	}
	return true
}
