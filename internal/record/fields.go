package record

import (
	"bytes"
	"fmt"
	"math"
	"net/netip"
	"unsafe"

	"github.com/authority/authority/internal/dnsname"
)

const maxString = 255

func parseNumber(text []byte, base, limit uint64) (uint32, error) {
	value, ok := uint64(0), len(text) > 0
	for _, c := range text {
		digit := uint64(c - '0')
		if value = value*base + digit; digit >= base || value > limit {
			ok = false
			break
		}
	}
	switch {
	case ok:
		return uint32(value), nil
	case base == 8:
		return 0, fmt.Errorf("%.80q is not an octal number up to %o", string(text), limit)
	}
	return 0, fmt.Errorf("%.80q is not a number from 0 to %d", string(text), limit)
}

// ParsePeriod reads seconds, or a time with units such as 1h30m.
func ParsePeriod(text []byte) (uint32, error) {
	var total, number uint64
	digits, ok := 0, len(text) > 0
	for _, c := range text {
		if '0' <= c && c <= '9' {
			number, digits = number*10+uint64(c-'0'), digits+1
		} else {
			unit := unitSeconds(c)
			ok = digits > 0 && unit > 0
			total, number, digits = total+number*unit, 0, 0
		}
		if !ok || total+number > math.MaxUint32 {
			ok = false
			break
		}
	}
	if !ok {
		return 0, fmt.Errorf("%.80q is not a time in seconds or in units such as 1h30m", string(text))
	}
	return uint32(total + number), nil
}

func unitSeconds(unit byte) uint64 {
	switch unit {
	case 's', 'S':
		return 1
	case 'm', 'M':
		return 60
	case 'h', 'H':
		return 3600
	case 'd', 'D':
		return 86400
	case 'w', 'W':
		return 604800
	}
	return 0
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

func appendString(dst, text []byte) ([]byte, error) {
	dst, rest, err := appendStringPart(dst, text)
	if err == nil && len(rest) > 0 {
		err = fmt.Errorf("%.40q... is longer than the 255 bytes of a string", string(text))
	}
	return dst, err
}

// appendTexts splits a field that is too long for one string, as its readers join them again.
func appendTexts(dst []byte, fields []Field) (out []byte, err error) {
	for _, field := range fields {
		for rest, first := field.Text, true; first || len(rest) > 0; first = false {
			if dst, rest, err = appendStringPart(dst, rest); err != nil {
				return dst, err
			}
		}
	}
	return dst, nil
}

// appendStringPart appends as much of text as one string holds.
func appendStringPart(dst, text []byte) (out, rest []byte, err error) {
	if len(text) <= maxString && bytes.IndexByte(text, '\\') < 0 {
		return append(append(dst, byte(len(text))), text...), nil, nil
	}
	head := len(dst)
	for dst = append(dst, 0); len(text) > 0 && dst[head] < maxString; dst[head]++ {
		c, width := text[0], 1
		if c == '\\' {
			if c, width, err = dnsname.Unescape(text); err != nil {
				return dst, nil, err
			}
		}
		dst, text = append(dst, c), text[width:]
	}
	return dst, text, nil
}
