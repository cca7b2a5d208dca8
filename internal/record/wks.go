package record

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
)

const (
	wksHeadLen   = 5 // address and protocol
	wksMaxBitmap = 1 << 16 / 8
)

// The tables are built in so that a zone means the same on every machine.
// The numbers are IANA's, under the names of today and of RFC 1010.
var (
	protocols = map[string]uint32{"icmp": 1, "ggp": 3, "tcp": 6, "egp": 8, "udp": 17, "rdp": 27, "sctp": 132}
	services  = map[string]uint32{
		"tcpmux": 1, "rje": 5, "echo": 7, "discard": 9, "systat": 11, "users": 11, "daytime": 13, "netstat": 15,
		"qotd": 17, "quote": 17, "chargen": 19, "ftp-data": 20, "ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25,
		"mail": 25, "time": 37, "rlp": 39, "name": 42, "nameserver": 42, "nicname": 43, "whois": 43, "domain": 53,
		"mtp": 57, "bootps": 67, "bootpc": 68, "tftp": 69, "gopher": 70, "finger": 79, "http": 80, "www": 80,
		"link": 87, "kerberos": 88, "supdup": 95, "hostname": 101, "hostnames": 101, "iso-tsap": 102, "x400": 103,
		"csnet-ns": 105, "rtelnet": 107, "pop": 109, "pop2": 109, "pop-2": 109, "pop3": 110, "sunrpc": 111,
		"auth": 113, "ident": 113, "sftp": 115, "uucp-path": 117, "nntp": 119, "ntp": 123, "pwdgen": 129,
		"netbios-ns": 137, "netbios-dgm": 138, "netbios-ssn": 139, "imap": 143, "snmp": 161, "snmptrap": 162,
		"bgp": 179, "irc": 194, "ldap": 389, "https": 443, "exec": 512, "biff": 512, "login": 513, "who": 513,
		"shell": 514, "syslog": 514, "printer": 515, "talk": 517, "ntalk": 518, "route": 520, "timed": 525,
		"uucp": 540, "submission": 587, "ldaps": 636, "imaps": 993, "pop3s": 995,
	}
)

func appendWKS(dst []byte, fields []Field) ([]byte, error) {
	if len(fields) < 2 {
		return dst, errors.New("WKS data is an address, a protocol and ports, as in 192.0.2.1 tcp smtp 53")
	}
	dst, err := appendIPv4(dst, fields[0].Text)
	if err != nil {
		return dst, err
	}
	protocol, err := nameOrNumber(fields[1].Text, "protocol", protocols, math.MaxUint8)
	if err != nil {
		return dst, err
	}
	dst = append(dst, byte(protocol))
	bitmap := len(dst)
	for _, field := range fields[2:] {
		port, err := nameOrNumber(field.Text, "service", services, math.MaxUint16)
		if err != nil {
			return dst, err
		}
		at := bitmap + int(port/8)
		dst = append(dst, make([]byte, max(0, at+1-len(dst)))...)
		dst[at] |= 0x80 >> (port % 8)
	}
	return dst, nil
}

func nameOrNumber(text []byte, kind string, names map[string]uint32, limit uint64) (uint32, error) {
	if value, ok := names[strings.ToLower(string(text))]; ok {
		return value, nil
	}
	value, err := parseNumber(text, 10, limit)
	if err != nil {
		return 0, fmt.Errorf("%.80q is not a known %s; write its number, up to %d", string(text), kind, limit)
	}
	return value, nil
}

func appendWKSText(dst, data []byte) []byte {
	dst = netip.AddrFrom4([4]byte(data)).AppendTo(dst)
	switch protocol := uint32(data[4]); protocol {
	case protocols["tcp"]:
		dst = append(dst, " tcp"...)
	case protocols["udp"]:
		dst = append(dst, " udp"...)
	default:
		dst = fmt.Appendf(dst, " %d", protocol)
	}
	bitmap := data[wksHeadLen:]
	for port := range 8 * len(bitmap) {
		if bitmap[port/8]&(0x80>>(port%8)) != 0 {
			dst = fmt.Appendf(dst, " %d", port)
		}
	}
	return dst
}
