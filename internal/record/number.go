package record

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

var (
	octet = number(1, nil)
	short = number(2, nil)
	long  = number(4, nil)
	octal = &field{
		size: 2,
		read: func(p *Parser, dst []byte) ([]byte, error) {
			value, err := parseNumber(p.word(), 8, math.MaxUint16)
			return appendUnsigned(dst, value, 2), err
		},
		write: func(dst []byte, v value) []byte { return strconv.AppendUint(dst, unsigned(v.data), 8) },
	}
	period = &field{size: 4, write: writeDecimal, read: func(p *Parser, dst []byte) ([]byte, error) {
		word := p.word()
		value, err := ParsePeriod(word)
		if err == nil && isDigit(word[len(word)-1]) && bytes.ContainsAny(word, "smhdwSMHDW") {
			p.refusedByOthers("a number without a unit after one with a unit")
		}
		return appendUnsigned(dst, value, 4), err
	}}
	instant = &field{size: 4, read: readInstant, write: func(dst []byte, v value) []byte {
		return time.Unix(int64(unsigned(v.data)), 0).UTC().AppendFormat(dst, "20060102150405")
	}}
	// date is an instant in SIG, for which RFC 2535 has the one form.
	date = &field{size: 4, write: instant.write, read: func(p *Parser, dst []byte) ([]byte, error) {
		if len(p.words[0].Text) != dateLen {
			p.refusedByOthers("a time in seconds")
		}
		return readInstant(p, dst)
	}}

	algorithm     = number(1, algorithms)
	digestType    = number(1, mnemonics{"SHA-1": 1, "SHA1": 1, "SHA-256": 2, "SHA256": 2, "GOST": 3, "SHA-384": 4, "SHA384": 4})
	hashAlgorithm = number(1, mnemonics{"SHA-1": 1})
	keyProtocol   = number(1, mnemonics{"NONE": 0, "TLS": 1, "EMAIL": 2, "DNSSEC": 3, "IPSEC": 4, "ALL": 255})
	keyFlags      = &field{size: 2, read: readKeyFlags, write: writeDecimal}

	certificateAlgorithm = named(1, algorithms)
	certificateType      = named(2, mnemonics{"PKIX": 1, "SPKI": 2, "PGP": 3, "IPKIX": 4, "ISPKI": 5, "IPGP": 6, "ACPKIX": 7, "IACPKIX": 8, "URI": 253, "OID": 254})
	scheme               = named(1, mnemonics{"NOTIFY": 1})
)

// mnemonics are in upper case.
type mnemonics map[string]uint32

// algorithms has IANA's names, and the shorter ones of BIND.
var algorithms = mnemonics{
	"RSAMD5": 1, "DH": 2, "DSA": 3, "RSASHA1": 5, "DSA-NSEC3-SHA1": 6, "NSEC3DSA": 6, "RSASHA1-NSEC3-SHA1": 7, "NSEC3RSASHA1": 7,
	"RSASHA256": 8, "RSASHA512": 10, "ECC-GOST": 12, "ECCGOST": 12, "ECDSAP256SHA256": 13, "ECDSA256": 13, "ECDSAP384SHA384": 14, "ECDSA384": 14,
	"ED25519": 15, "ED448": 16, "INDIRECT": 252, "PRIVATEDNS": 253, "PRIVATEOID": 254,
}

// number is an unsigned one of some bytes, which may be written as a mnemonic.
func number(size int, known mnemonics) *field {
	limit := uint64(1)<<(8*size) - 1
	return &field{size: size, write: writeDecimal, read: func(p *Parser, dst []byte) ([]byte, error) {
		word := p.word()
		if known != nil && len(word) > 0 && !isDigit(word[0]) {
			value, ok := known[strings.ToUpper(string(word))]
			if !ok {
				return dst, fmt.Errorf("%.80q is neither a known mnemonic nor a number from 0 to %d", string(word), limit)
			}
			return appendUnsigned(dst, value, size), nil
		}
		value, err := parseNumber(word, 10, limit)
		return appendUnsigned(dst, value, size), err
	}}
}

// named is a number that is also printed as its mnemonic, if it has just one.
func named(size int, known mnemonics) *field {
	f, spellings := number(size, known), map[uint64][]string{}
	for word, value := range known {
		spellings[uint64(value)] = append(spellings[uint64(value)], word)
	}
	f.write = func(dst []byte, v value) []byte {
		if words := spellings[unsigned(v.data)]; len(words) == 1 && !v.forOthers {
			return append(dst, words[0]...)
		}
		return writeDecimal(dst, v)
	}
	return f
}

// keyFlagNames are those of RFC 2535 7.1, and KSK.
var keyFlagNames = mnemonics{
	"NOCONF": 0x4000, "NOAUTH": 0x8000, "NOKEY": 0xc000, "FLAG2": 0x2000, "EXTEND": 0x1000, "FLAG4": 0x0800, "FLAG5": 0x0400,
	"USER": 0, "ZONE": 0x0100, "HOST": 0x0200, "NTYP3": 0x0300, "FLAG8": 0x0080, "FLAG9": 0x0040, "FLAG10": 0x0020, "FLAG11": 0x0010, "KSK": 1,
}

func readKeyFlags(p *Parser, dst []byte) ([]byte, error) {
	word := p.word()
	if len(word) == 0 || isDigit(word[0]) {
		flags, err := parseNumber(word, 10, math.MaxUint16)
		return appendUnsigned(dst, flags, 2), err
	}
	var flags uint32
	for part := range strings.SplitSeq(strings.ToUpper(string(word)), "|") {
		bits, ok := keyFlagNames[part]
		if signatory, isNumbered := numbered(part, "SIG"); isNumbered && signatory < 16 {
			bits, ok = uint32(signatory), true
		}
		if !ok {
			return dst, fmt.Errorf("%.80q is not a key's flags, such as 256 or 257", string(word))
		}
		flags |= bits
	}
	return appendUnsigned(dst, flags, 2), nil
}

const dateLen, secondsLen = len("YYYYMMDDHHmmSS"), len("4294967295")

// readInstant takes both forms of RFC 4034 3.2. A date counts modulo 2^32 seconds.
func readInstant(p *Parser, dst []byte) ([]byte, error) {
	word := p.word()
	if len(word) <= secondsLen {
		seconds, err := parseNumber(word, 10, math.MaxUint32)
		return appendUnsigned(dst, seconds, 4), err
	}
	ok := len(word) == dateLen
	part := func(from, to int, least, most uint64) int {
		if !ok {
			return 0
		}
		value, err := parseNumber(word[from:to], 10, most)
		ok = err == nil && uint64(value) >= least
		return int(value)
	}
	year, month, day := part(0, 4, 0, 9999), part(4, 6, 1, 12), part(6, 8, 1, 31)
	clock := part(8, 10, 0, 23)*3600 + part(10, 12, 0, 59)*60 + part(12, 14, 0, 60)
	date := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if !ok || day > 28 && date.Day() != day {
		return dst, fmt.Errorf("%.80q is not a time such as 20300131235959", string(word))
	}
	return appendUnsigned(dst, uint32(date.Unix()+int64(clock)), 4), nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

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
		if isDigit(c) {
			number, digits = number*10+uint64(c-'0'), digits+1
		} else {
			unit := unitSeconds[c]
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

// unitSeconds is zero for a character that is no unit.
var unitSeconds = [256]uint64{
	's': 1, 'm': 60, 'h': 3600, 'd': 86400, 'w': 604800,
	'S': 1, 'M': 60, 'H': 3600, 'D': 86400, 'W': 604800,
}
