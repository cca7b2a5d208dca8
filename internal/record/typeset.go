package record

import (
	"fmt"
	"math"
	"slices"
)

var (
	typeName = &field{
		size: 2,
		read: func(p *Parser, dst []byte) ([]byte, error) {
			rtype, err := p.readType()
			return appendUnsigned(dst, uint32(rtype), 2), err
		},
		write: func(dst []byte, v value) []byte { return appendType(dst, uint16(unsigned(v.data)), v.forOthers) },
	}
	// typeSet is the bitmap of RFC 4034 4.1.2.
	typeSet = &field{measure: measureTypeSet, takesAll: true, read: readTypeSet, write: writeTypeSet}
	// oldTypeSet is that of RFC 2535 5.2, for the types 1 to 127.
	oldTypeSet = &field{measure: measureOldTypeSet, optional: true, mayBeEmpty: true, takesAll: true, read: readOldTypeSet, write: writeOldTypeSet}
)

const (
	windowHead   = 2
	maxWindowLen = 32
	maxOldSetLen = 16
)

func (p *Parser) readType() (uint16, error) {
	word := p.word()
	if len(word) > 0 && isDigit(word[0]) {
		rtype, err := parseNumber(word, 10, math.MaxUint16)
		return uint16(rtype), err
	}
	rtype, ok := ParseType(word)
	if !ok {
		return 0, fmt.Errorf("%.80q is not a record type", string(word))
	}
	if len(word) > len("TYPE65535") && isDigit(word[len(word)-2]) && word[0]|0x20 == 't' {
		p.refusedByOthers("a type's number of more than five digits")
	}
	return rtype, nil
}

// setBit makes the bitmap that starts at start as long as it needs to be.
func setBit(dst []byte, start, bit int) []byte {
	at := start + bit/8
	dst = append(dst, make([]byte, max(0, at+1-len(dst)))...)
	dst[at] |= 0x80 >> (bit % 8)
	return dst
}

// appendBits has a blank before each item that it appends after start.
func appendBits(dst []byte, start int, bitmap []byte, item func(dst []byte, bit int) []byte) []byte {
	for bit := range 8 * len(bitmap) {
		if bitmap[bit/8]&(0x80>>(bit%8)) == 0 {
			continue
		}
		if len(dst) > start {
			dst = append(dst, ' ')
		}
		dst = item(dst, bit)
	}
	return dst
}

func readTypeSet(p *Parser, dst []byte) ([]byte, error) {
	for p.types = p.types[:0]; p.hasWord(); {
		if word := p.words[0].Text; len(word) > 0 && isDigit(word[0]) {
			return dst, fmt.Errorf("%.80q is not a record type; a number is written TYPEnnn", string(word))
		}
		rtype, err := p.readType()
		if err != nil {
			return dst, err
		}
		p.types = append(p.types, rtype)
	}
	return AppendTypeSet(dst, p.types), nil
}

// AppendTypeSet appends the bitmap of RFC 4034 4.1.2. It sorts the types.
func AppendTypeSet(dst []byte, types []uint16) []byte {
	slices.Sort(types)
	head := -1
	for _, rtype := range types {
		if window := byte(rtype >> 8); head < 0 || dst[head] != window {
			head, dst = len(dst), append(dst, window, 0)
		}
		dst = setBit(dst, head+windowHead, int(rtype&0xff))
		dst[head+1] = byte(len(dst) - head - windowHead)
	}
	return dst
}

func measureTypeSet(_, rest []byte) int {
	for at, last := 0, -1; at < len(rest); last, at = int(rest[at]), at+windowHead+int(rest[at+1]) {
		if at+windowHead > len(rest) {
			return malformed
		}
		size := int(rest[at+1])
		if end := at + windowHead + size; int(rest[at]) <= last || size == 0 || size > maxWindowLen || end > len(rest) || rest[end-1] == 0 {
			return malformed
		}
	}
	return len(rest)
}

func writeTypeSet(dst []byte, v value) []byte {
	start := len(dst)
	for rest := v.data; len(rest) > 0; rest = rest[windowHead+rest[1]:] {
		dst = appendBits(dst, start, rest[windowHead:][:rest[1]], func(dst []byte, bit int) []byte {
			return appendType(dst, uint16(rest[0])<<8|uint16(bit), v.forOthers)
		})
	}
	return dst
}

func readOldTypeSet(p *Parser, dst []byte) ([]byte, error) {
	for start := len(dst); p.hasWord(); {
		rtype, err := p.readType()
		if err != nil {
			return dst, err
		}
		if rtype == 0 || rtype >= 8*maxOldSetLen {
			return dst, fmt.Errorf("it can list the types 1 to 127, not %s", TypeString(rtype))
		}
		dst = setBit(dst, start, int(rtype))
	}
	return dst, nil
}

// measureOldTypeSet refuses bit 0, which stands for a format that never came.
func measureOldTypeSet(_, rest []byte) int {
	if len(rest) > 0 && (rest[0]&0x80 != 0 || len(rest) > maxOldSetLen || rest[len(rest)-1] == 0) {
		return malformed
	}
	return len(rest)
}

func writeOldTypeSet(dst []byte, v value) []byte {
	return appendBits(dst, len(dst), v.data, func(dst []byte, bit int) []byte { return appendType(dst, uint16(bit), v.forOthers) })
}
