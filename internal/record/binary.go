package record

import (
	"bytes"
	"encoding/base32"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
)

var (
	hexBytes = &field{
		size: theRest, takesAll: true,
		read:  func(p *Parser, dst []byte) ([]byte, error) { return appendHex(dst, p.joinWords()) },
		write: func(dst []byte, v value) []byte { return appendUpperHex(dst, v.data) },
	}
	base64Bytes = &field{
		size: theRest, takesAll: true,
		read:  func(p *Parser, dst []byte) ([]byte, error) { return p.appendBase64(dst, p.joinWords()) },
		write: func(dst []byte, v value) []byte { return base64.StdEncoding.AppendEncode(dst, v.data) },
	}
	// keyBytes is missing if the flags say that there is no key.
	keyBytes     = optional(base64Bytes)
	base64OrDash = &field{
		size: theRest, takesAll: true, mayBeEmpty: true,
		read: func(p *Parser, dst []byte) ([]byte, error) {
			if len(p.words) == 1 && p.words[0].Is("-") {
				p.next()
				return dst, nil
			}
			return base64Bytes.read(p, dst)
		},
		write: func(dst []byte, v value) []byte { return dashIfEmpty(base64Bytes.write(dst, v), v.data) },
	}
	salt = &field{
		size: oneString,
		read: func(p *Parser, dst []byte) ([]byte, error) {
			word := p.word()
			if string(word) == "-" {
				return append(dst, 0), nil
			}
			out, err := appendHex(append(dst, 0), word)
			return closeString(out, len(dst), err)
		},
		write: func(dst []byte, v value) []byte { return dashIfEmpty(appendUpperHex(dst, v.data[1:]), v.data[1:]) },
	}
	hashedName = &field{size: oneString, read: readHashedName, write: func(dst []byte, v value) []byte { return base32Hex.AppendEncode(dst, v.data[1:]) }}
	// hostIdentity is HIP's algorithm, tag and key, whose lengths come first on the wire (RFC 8005 5).
	hostIdentity = &field{measure: measureHostIdentity, read: readHostIdentity, write: writeHostIdentity}
)

var (
	base32Hex    = base32.HexEncoding.WithPadding(base32.NoPadding)
	strictBase64 = base64.StdEncoding.Strict()
)

func dashIfEmpty(dst, data []byte) []byte {
	if len(data) == 0 {
		return append(dst, '-')
	}
	return dst
}

func appendHex(dst, digits []byte) ([]byte, error) {
	dst, err := hex.AppendDecode(dst, digits)
	if err != nil {
		return dst, fmt.Errorf("%.40q is not hex digits in pairs", string(digits))
	}
	return dst, nil
}

func appendUpperHex(dst, data []byte) []byte {
	const digits = "0123456789ABCDEF"
	for _, b := range data {
		dst = append(dst, digits[b>>4], digits[b&0xf])
	}
	return dst
}

func (p *Parser) appendBase64(dst, text []byte) ([]byte, error) {
	out, err := strictBase64.AppendDecode(dst, text)
	if err == nil {
		return out, nil
	}
	if out, err = base64.StdEncoding.AppendDecode(dst, text); err != nil {
		return dst, fmt.Errorf("%.40q is not base64, or is cut short", string(text))
	}
	p.refusedByOthers("base64 with stray bits in its last character")
	return out, nil
}

// closeString fills in the length that stands at head.
func closeString(dst []byte, head int, err error) ([]byte, error) {
	if err == nil && len(dst)-head-1 > maxString {
		err = errors.New("a field is longer than 255 bytes")
	}
	dst[head] = byte(len(dst) - head - 1)
	return dst, err
}

// readHashedName does without encoding/base32, which minds case and lets a bad end pass.
func readHashedName(p *Parser, dst []byte) ([]byte, error) {
	const digitBits = 5
	word, head := p.word(), len(dst)
	dst = append(dst, 0)
	pending, bits, ok := uint(0), 0, true
	for _, c := range word {
		digit := c - '0'
		if !isDigit(c) {
			digit = c | 0x20 - 'a' + 10
			ok = ok && digit >= 10 && digit < 1<<digitBits
		}
		if pending, bits = pending<<digitBits|uint(digit), bits+digitBits; bits >= 8 {
			bits -= 8
			dst = append(dst, byte(pending>>bits))
		}
	}
	if !ok || bits >= digitBits || pending&(1<<bits-1) != 0 {
		return dst, fmt.Errorf("%.80q is not a hash in base32hex", string(word))
	}
	return closeString(dst, head, nil)
}

const hostIdentityHead = 4

func measureHostIdentity(_, rest []byte) int {
	if len(rest) < hostIdentityHead || rest[0] == 0 || rest[2]|rest[3] == 0 {
		return malformed
	}
	return hostIdentityHead + int(rest[0]) + int(binary.BigEndian.Uint16(rest[2:]))
}

func readHostIdentity(p *Parser, dst []byte) ([]byte, error) {
	if len(p.words) < 3 {
		return dst, errTooFewWords
	}
	head := len(dst)
	dst, err := octet.read(p, append(dst, 0))
	if err != nil {
		return dst, err
	}
	if dst, err = appendHex(append(dst, 0, 0), p.word()); err != nil {
		return dst, err
	}
	key := len(dst)
	if dst, err = p.appendBase64(dst, p.word()); err != nil {
		return dst, err
	}
	tagLen, keyLen := key-head-hostIdentityHead, len(dst)-key
	if tagLen > maxString || keyLen > math.MaxUint16 {
		return dst, errors.New("the tag or the key is too long")
	}
	dst[head] = byte(tagLen)
	binary.BigEndian.PutUint16(dst[head+2:], uint16(keyLen))
	return dst, nil
}

func writeHostIdentity(dst []byte, v value) []byte {
	key := hostIdentityHead + int(v.data[0])
	dst = append(strconv.AppendUint(dst, uint64(v.data[1]), 10), ' ')
	return base64.StdEncoding.AppendEncode(append(appendUpperHex(dst, v.data[hostIdentityHead:key]), ' '), v.data[key:])
}

// hexGroups is a number of groups, each of some bytes, whose leading zeros may be left out.
func hexGroups(groups, bytesEach int, separator byte) *field {
	return &field{
		size: groups * bytesEach,
		read: func(p *Parser, dst []byte) ([]byte, error) {
			word := p.word()
			ok := bytes.Count(word, []byte{separator}) == groups-1
			for group := range bytes.SplitSeq(word, []byte{separator}) {
				value, err := strconv.ParseUint(string(group), 16, 16)
				ok = ok && err == nil && len(group) <= 2*bytesEach
				dst = appendUnsigned(dst, uint32(value), bytesEach)
			}
			if !ok {
				return dst, fmt.Errorf("%.80q is not %d groups of %d hex digits with %q between them", string(word), groups, 2*bytesEach, separator)
			}
			return dst, nil
		},
		write: func(dst []byte, v value) []byte {
			for i := range groups {
				if i > 0 {
					dst = append(dst, separator)
				}
				dst = hex.AppendEncode(dst, v.data[i*bytesEach:][:bytesEach])
			}
			return dst
		},
	}
}
