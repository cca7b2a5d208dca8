package record

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"unsafe"
)

var (
	ipv4    = &field{size: net.IPv4len, write: writeAddress, read: func(p *Parser, dst []byte) ([]byte, error) { return appendIPv4(dst, p.word()) }}
	ipv6    = &field{size: net.IPv6len, write: writeAddress, read: func(p *Parser, dst []byte) ([]byte, error) { return appendIPv6(dst, p.word()) }}
	locator = hexGroups(4, 2, ':')

	// gateway is IPSECKEY's (RFC 4025 2.5) and relay is AMTRELAY's (RFC 8777 4.2.4). The second byte tells their form.
	gateway   = gatewayField(0xff, false)
	relay     = gatewayField(relayFormMask, true)
	relayKind = &field{size: 1, read: readRelayKind, write: func(dst []byte, v value) []byte {
		return fmt.Appendf(dst, "%d %d", v.data[0]>>7, v.data[0]&relayFormMask)
	}}

	// addressSuffix and prefixName are A6's (RFC 2874 3.1), after the length of the prefix.
	addressSuffix = &field{measure: measureSuffix, optional: true, mayBeEmpty: true, read: readSuffix, write: writeSuffix}
	prefixName    = &field{measure: measurePrefixName, optional: true, mayBeEmpty: true, holdsNames: true, read: readPrefixName, write: names.write}

	prefixes = optional(listOf(&field{measure: measurePrefix, read: readPrefix, write: writePrefix}))

	nsap       = &field{size: theRest, read: readNSAP, write: func(dst []byte, v value) []byte { return hex.AppendEncode(append(dst, "0x"...), v.data) }}
	atmAddress = &field{measure: measureATMAddress, read: readATMAddress, write: writeATMAddress}
)

func writeAddress(dst []byte, v value) []byte {
	addr, _ := netip.AddrFromSlice(v.data)
	return addr.AppendTo(dst)
}

// parseAddr avoids a copy of text. That is safe as long as callers drop the error, which holds it.
func parseAddr(text []byte) netip.Addr {
	addr, _ := netip.ParseAddr(unsafe.String(unsafe.SliceData(text), len(text)))
	return addr
}

func appendIPv4(dst, text []byte) ([]byte, error) {
	addr := parseAddr(text)
	switch {
	case addr.Is6():
		return dst, fmt.Errorf("%.80q is not an IPv4 address; IPv6 addresses take type AAAA", string(text))
	case !addr.Is4():
		return dst, fmt.Errorf("%.80q is not an IPv4 address (four numbers up to 255, without leading zeros)", string(text))
	}
	octets := addr.As4()
	return append(dst, octets[:]...), nil
}

func appendIPv6(dst, text []byte) ([]byte, error) {
	addr := parseAddr(text)
	if !addr.Is6() || addr.Zone() != "" {
		return dst, fmt.Errorf("%.80q is not an IPv6 address", string(text))
	}
	octets := addr.As16()
	return append(dst, octets[:]...), nil
}

const relayFormMask = 0x7f

// gatewayForms has nil for the form without a gateway.
var gatewayForms = [...]*field{nil, ipv4, ipv6, name}

// gatewayField takes the rest as opaque data in an unknown form, if it is the last field.
func gatewayField(mask byte, isLast bool) *field {
	return &field{
		optional: isLast, mayBeEmpty: true, holdsNames: true,
		measure: func(before, rest []byte) int {
			switch form := int(before[1] & mask); {
			case form == 0:
				return 0
			case form < len(gatewayForms):
				return gatewayForms[form].length(before, rest)
			case isLast:
				return len(rest)
			}
			return malformed
		},
		read: func(p *Parser, dst []byte) ([]byte, error) {
			switch form := int(dst[p.start+1] & mask); {
			case form >= len(gatewayForms):
				return dst, fmt.Errorf("the gateway type %d is none of 0 to 3", form)
			case form > 0 && !p.hasWord():
				return dst, errTooFewWords
			case form > 0:
				return gatewayForms[form].read(p, dst)
			case !p.hasWord():
				p.refusedByOthers("a missing . for the gateway")
			case string(p.word()) != ".":
				return dst, errors.New("with the gateway type 0, the gateway is written as a dot")
			}
			return dst, nil
		},
		write: func(dst []byte, v value) []byte {
			if form := int(v.before[1] & mask); form > 0 && form < len(gatewayForms) {
				return gatewayForms[form].write(dst, v)
			}
			return append(dst, '.')
		},
	}
}

func readRelayKind(p *Parser, dst []byte) ([]byte, error) {
	if len(p.words) < 2 {
		return dst, errTooFewWords
	}
	discovery, err := parseNumber(p.word(), 10, 1)
	if err != nil {
		return dst, err
	}
	form, err := parseNumber(p.word(), 10, relayFormMask)
	return append(dst, byte(discovery<<7|form)), err
}

const ipv6Bits = 8 * net.IPv6len

func measureSuffix(before, rest []byte) int {
	bits := int(before[0])
	if bits > ipv6Bits || bits%8 != 0 && len(rest) > 0 && rest[0]>>(8-bits%8) != 0 {
		return malformed
	}
	return net.IPv6len - bits/8
}

func readSuffix(p *Parser, dst []byte) ([]byte, error) {
	switch bits := int(dst[p.start]); {
	case bits > ipv6Bits:
		return dst, fmt.Errorf("a prefix has up to 128 bits, not %d", bits)
	case bits == ipv6Bits:
		return dst, nil
	case !p.hasWord():
		return dst, errTooFewWords
	default:
		start := len(dst)
		dst, err := appendIPv6(dst, p.word())
		if err == nil {
			dst = slices.Delete(dst, start, start+bits/8)
			dst[start] &= 0xff >> (bits % 8)
		}
		return dst, err
	}
}

func writeSuffix(dst []byte, v value) []byte {
	if len(v.data) == 0 {
		return dst
	}
	var addr [net.IPv6len]byte
	copy(addr[len(addr)-len(v.data):], v.data)
	return netip.AddrFrom16(addr).AppendTo(dst)
}

func measurePrefixName(before, rest []byte) int {
	if before[0] == 0 {
		return 0
	}
	return nameLength(rest)
}

func readPrefixName(p *Parser, dst []byte) ([]byte, error) {
	switch {
	case dst[p.start] == 0:
		return dst, nil
	case !p.hasWord():
		return dst, errTooFewWords
	}
	return p.readName(dst)
}

// An item of APL is a family, a number of bits, a length with the bit for "not", and an address without its last zeros (RFC 3123 4).
const (
	prefixHead = 4
	negated    = 0x80
)

var familyLen = map[uint64]int{1: net.IPv4len, 2: net.IPv6len}

func measurePrefix(_, item []byte) int {
	if len(item) < prefixHead {
		return malformed
	}
	size, most := int(item[3]&^negated), familyLen[unsigned(item[:2])]
	if most > 0 && (size > most || int(item[2]) > 8*most) || prefixHead+size > len(item) || size > 0 && item[prefixHead+size-1] == 0 {
		return malformed
	}
	return prefixHead + size
}

func readPrefix(p *Parser, dst []byte) ([]byte, error) {
	word := p.word()
	item, isNegated := bytes.CutPrefix(word, []byte("!"))
	familyText, rest, _ := bytes.Cut(item, []byte(":"))
	addrText, bitsText, _ := bytes.Cut(rest, []byte("/"))
	addr := parseAddr(addrText)
	family, familyErr := parseNumber(familyText, 10, 2)
	bits, bitsErr := parseNumber(bitsText, 10, uint64(addr.BitLen()))
	if familyErr != nil || bitsErr != nil || !addr.IsValid() || addr.Zone() != "" || addr.BitLen() != 8*familyLen[uint64(family)] {
		return dst, fmt.Errorf("%.80q is not a prefix such as 1:192.0.2.0/24 or !2:2001:db8::/32", string(word))
	}
	part := bytes.TrimRight(addr.AsSlice(), "\x00")
	length := byte(len(part))
	if isNegated {
		length |= negated
	}
	return append(append(dst, 0, byte(family), byte(bits), length), part...), nil
}

func writePrefix(dst []byte, v value) []byte {
	if v.data[3]&negated != 0 {
		dst = append(dst, '!')
	}
	family := unsigned(v.data[:2])
	whole := make([]byte, familyLen[family])
	copy(whole, v.data[prefixHead:])
	addr, _ := netip.AddrFromSlice(whole)
	return fmt.Appendf(dst, "%d:%s/%d", family, addr, v.data[2])
}

func withoutDots(word []byte) []byte { return bytes.ReplaceAll(word, []byte("."), nil) }

func readNSAP(p *Parser, dst []byte) ([]byte, error) {
	word := p.word()
	digits, ok := bytes.CutPrefix(bytes.ToLower(word), []byte("0x"))
	if !ok {
		return dst, fmt.Errorf("%.80q does not start with 0x", string(word))
	}
	return appendHex(dst, withoutDots(digits))
}

// The formats of an ATM address.
const (
	atmEndSystem = 0
	atmE164      = 1
)

func allDigits(text []byte) bool { return len(bytes.Trim(text, "0123456789")) == 0 }

func measureATMAddress(_, rest []byte) int {
	if len(rest) < 2 || rest[0] == atmE164 && !allDigits(rest[1:]) {
		return malformed
	}
	return len(rest)
}

func readATMAddress(p *Parser, dst []byte) ([]byte, error) {
	word := p.word()
	digits, isNumber := bytes.CutPrefix(word, []byte("+"))
	switch {
	case slices.ContainsFunc(bytes.Split(digits, []byte(".")), func(part []byte) bool { return len(part) == 0 }), isNumber && !allDigits(withoutDots(digits)):
		return dst, fmt.Errorf("%.80q is neither hex nor + and digits, with single dots between them", string(word))
	case isNumber:
		return append(append(dst, atmE164), withoutDots(digits)...), nil
	}
	return appendHex(append(dst, atmEndSystem), withoutDots(digits))
}

func writeATMAddress(dst []byte, v value) []byte {
	if v.data[0] == atmE164 {
		return append(append(dst, '+'), v.data[1:]...)
	}
	return hex.AppendEncode(dst, v.data[1:])
}
