package record

import (
	"bytes"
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

// Network returns the one that an APL record lists. It reports false if that has more, or a negation.
func (r Record) Network() (_ netip.Prefix, ok bool) {
	list, isList := r.RR().(*dns.APL)
	if !isList || len(list.Prefixes) != 1 || list.Prefixes[0].Negation {
		return netip.Prefix{}, false
	}
	address, ok := netip.AddrFromSlice(list.Prefixes[0].Network.IP)
	bits, _ := list.Prefixes[0].Network.Mask.Size()
	return netip.PrefixFrom(address, bits).Masked(), ok
}

// ListOf returns the data of the APL record that lists a network, which must be masked (RFC 3123 4).
func ListOf(network netip.Prefix) []byte {
	family := byte(2)
	if network.Addr().Is4() {
		family = 1
	}
	octets := bytes.TrimRight(network.Addr().AsSlice(), "\x00")
	return append([]byte{0, family, byte(network.Bits()), byte(len(octets))}, octets...)
}
