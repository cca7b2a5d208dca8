package record

import (
	"encoding/binary"
	"strconv"

	"github.com/authority/authority/internal/dnsname"
)

// field is a kind of item in a record's data, with its text and its wire form.
type field struct {
	// size is in bytes, or one of the constants below.
	size int
	// measure gives the length of a field that is measured, or malformed. It may look at the fields before.
	measure func(before, rest []byte) int
	// read takes the field's words from p. Unless it is optional, there is at least one.
	read  func(p *Parser, dst []byte) ([]byte, error)
	write func(dst []byte, v value) []byte
	// optional is set for a last field that may have no word.
	optional bool
	// mayBeEmpty is set if it may have no byte.
	mayBeEmpty bool
	// takesAll is set if it may have any number of words.
	takesAll   bool
	holdsNames bool
}

// The sizes that are no number of bytes.
const (
	measured = 0
	// malformed is what a measure gives for bytes that are not such a field.
	malformed = -1
	oneName   = -2
	oneString = -3
	theRest   = -4
)

// value is a field of a record that is being printed.
type value struct {
	before, data []byte
	// forOthers keeps to the mnemonics that other servers know.
	forOthers bool
}

func optional(f *field) *field {
	copied := *f
	copied.optional, copied.mayBeEmpty = true, true
	return &copied
}

// length returns how much of rest the field takes, or malformed.
func (f *field) length(before, rest []byte) int {
	size := f.size
	switch {
	case len(rest) == 0 && size != measured && f.mayBeEmpty:
		return 0
	case size == measured:
		size = f.measure(before, rest)
	case len(rest) == 0:
		return malformed
	case size == oneName:
		size = nameLength(rest)
	case size == oneString:
		size = 1 + int(rest[0])
	case size == theRest:
		size = len(rest)
	}
	if size > len(rest) || size == 0 && !f.mayBeEmpty {
		return malformed
	}
	return size
}

func nameLength(data []byte) int {
	if name := dnsname.Cut(data); name != nil {
		return len(name)
	}
	return malformed
}

// fits reports whether data is the row's fields and nothing else.
func (r *row) fits(data []byte) bool {
	at := 0
	for _, f := range r.fields {
		size := f.length(data[:at], data[at:])
		if size == malformed {
			return false
		}
		at += size
	}
	return at == len(data) || r.fields == nil
}

// repeated measures a list whose items have the length that item gives.
func repeated(item func(rest []byte) int) func(_, rest []byte) int {
	return func(_, rest []byte) int {
		at := 0
		for at < len(rest) {
			size := item(rest[at:])
			if size == malformed {
				return malformed
			}
			at += size
		}
		return at
	}
}

// listOf is one item or more, up to the end of the data.
func listOf(item *field) *field {
	length := func(rest []byte) int { return item.length(nil, rest) }
	return &field{
		measure: repeated(length), takesAll: true, holdsNames: item.holdsNames,
		read: func(p *Parser, dst []byte) (out []byte, err error) {
			for err == nil && p.hasWord() {
				dst, err = item.read(p, dst)
			}
			return dst, err
		},
		write: func(dst []byte, v value) []byte {
			for rest := v.data; len(rest) > 0; rest = rest[length(rest):] {
				if len(rest) < len(v.data) {
					dst = append(dst, ' ')
				}
				dst = item.write(dst, value{data: rest[:length(rest)], forOthers: v.forOthers})
			}
			return dst
		},
	}
}

func unsigned(data []byte) (value uint64) {
	for _, b := range data {
		value = value<<8 | uint64(b)
	}
	return value
}

func appendUnsigned(dst []byte, value uint32, size int) []byte {
	var all [4]byte
	binary.BigEndian.PutUint32(all[:], value)
	return append(dst, all[len(all)-size:]...)
}

func writeDecimal(dst []byte, v value) []byte { return strconv.AppendUint(dst, unsigned(v.data), 10) }

var (
	name    = nameField((*Parser).readName)
	mailbox = nameField((*Parser).readMailbox)
	names   = optional(listOf(name))
)

func nameField(read func(*Parser, []byte) ([]byte, error)) *field {
	return &field{size: oneName, holdsNames: true, read: read, write: writeName}
}

func writeName(dst []byte, v value) []byte {
	if v.forOthers {
		return dnsname.Name(v.data).AppendText(dst)
	}
	return append(dst, dnsname.Name(v.data).String()...)
}
