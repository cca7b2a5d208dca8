package record

import (
	"errors"
	"fmt"
	"math"
	"strconv"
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

var (
	protocol = &field{size: 1, read: readProtocol, write: writeProtocol}
	ports    = &field{measure: measurePorts, optional: true, mayBeEmpty: true, takesAll: true, read: readPorts, write: writePorts}
)

func readProtocol(p *Parser, dst []byte) ([]byte, error) {
	number, err := nameOrNumber(p.word(), "protocol", protocols, math.MaxUint8)
	return append(dst, byte(number)), err
}

func readPorts(p *Parser, dst []byte) ([]byte, error) {
	for start := len(dst); p.hasWord(); {
		port, err := nameOrNumber(p.word(), "service", services, math.MaxUint16)
		if err != nil {
			return dst, err
		}
		dst = setBit(dst, start, int(port))
	}
	return dst, nil
}

func measurePorts(_, rest []byte) int { return min(len(rest), wksMaxBitmap) }

func checkPorts(data []byte) error {
	if len(data) > wksHeadLen && data[len(data)-1] == 0 {
		return errors.New("its bitmap ends in a zero byte")
	}
	return nil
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

func writeProtocol(dst []byte, v value) []byte {
	for _, word := range [...]string{"tcp", "udp"} {
		if protocols[word] == uint32(v.data[0]) {
			return append(dst, word...)
		}
	}
	return writeDecimal(dst, v)
}

func writePorts(dst []byte, v value) []byte {
	return appendBits(dst, len(dst), v.data, func(dst []byte, port int) []byte { return strconv.AppendInt(dst, int64(port), 10) })
}
