package reverse

import (
	"bytes"
	"net/netip"
	"strconv"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

var (
	inAddr = dnsname.MustParse("in-addr.arpa")
	ip6    = dnsname.MustParse("ip6.arpa")
)

// IsName reports whether name lies under in-addr.arpa or ip6.arpa.
func IsName(name dnsname.Name) bool { return name.Within(inAddr) || name.Within(ip6) }

// AddressTypeAt returns the type of the address that a reverse name spells.
func AddressTypeAt(name dnsname.Name) uint16 {
	if name.Within(ip6) {
		return dns.TypeAAAA
	}
	return dns.TypeA
}

// labelBits is how much of an address one label spells.
func labelBits(addr netip.Addr) int {
	if addr.Is4() {
		return 8
	}
	return 4
}

// Name returns the name of a prefix that ends on a label's boundary.
func Name(p netip.Prefix) dnsname.Name { return AppendName(make([]byte, 0, 80), p) }

// AppendName appends that name.
func AppendName(name []byte, p netip.Prefix) dnsname.Name {
	octets := p.Addr().AsSlice()
	for i := p.Bits()/labelBits(p.Addr()) - 1; i >= 0; i-- {
		if p.Addr().Is4() {
			head := len(name)
			name = strconv.AppendUint(append(name, 0), uint64(octets[i]), 10)
			name[head] = byte(len(name) - head - 1)
		} else {
			name = append(name, 1, "0123456789abcdef"[octets[i/2]>>(4-4*(i%2))&0xf])
		}
	}
	if p.Addr().Is4() {
		return append(name, inAddr...)
	}
	return append(name, ip6...)
}

// AddressAt returns the address that a name spells, if it spells a whole one. As in RFC 2317, an IPv4 address may have a
// label such as 0/25 or 0-127 after its first.
func AddressAt(name dnsname.Name) (_ netip.Addr, ok bool) {
	const nibbles = 32
	var buf [2 * nibbles]byte
	text := buf[:0]
	switch labels := name.Labels() - inAddr.Labels(); {
	case name.Within(ip6) && labels == nibbles && len(name) == 2*nibbles+len(ip6):
		for i := range nibbles {
			if i > 0 && i%4 == 0 {
				text = append(text, ':')
			}
			text = append(text, name[2*(nibbles-i)-1])
		}
	case name.Within(inAddr) && (labels == 4 || labels == 5 && bytes.ContainsAny(name.Parent().Label(), "/-")):
		for octet := range 3 {
			text = append(append(text, name.Suffix(inAddr.Labels()+1+octet).Label()...), '.')
		}
		text = append(text, name.Label()...)
	default:
		return netip.Addr{}, false
	}
	address, err := netip.ParseAddr(string(text))
	return address, err == nil
}

// Split returns the prefixes on the next label's boundary that make up p.
func Split(p netip.Prefix) []netip.Prefix {
	step := labelBits(p.Addr())
	bits := (p.Bits() + step - 1) / step * step
	if bits == p.Bits() {
		return []netip.Prefix{p}
	}
	var parts []netip.Prefix
	for i := range 1 << (bits - p.Bits()) {
		octets := p.Addr().AsSlice()
		octets[(bits-1)/8] |= byte(i << (-bits & 7))
		addr, _ := netip.AddrFromSlice(octets)
		parts = append(parts, netip.PrefixFrom(addr, bits))
	}
	return parts
}
