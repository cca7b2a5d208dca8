// Package record holds resource records with their data in uncompressed wire
// form, and converts them from and to text and miekg/dns values.
//
// The table in table.go lists each type's fields. It drives reading, printing,
// checking and the search for names. Reading the types that fill large zones,
// signed ones too, allocates nothing.
package record

import (
	"bytes"
	"encoding/binary"
	"iter"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// FixedLen is the size in a message of a record's type, class, TTL and data length.
const FixedLen = 10

// Record is one resource record.
type Record struct {
	Owner dnsname.Name
	Data  []byte
	TTL   uint32
	Type  uint16
	Class uint16
}

// Clone returns a record that shares no memory with r.
func (r Record) Clone() Record {
	both := append(append(make([]byte, 0, len(r.Owner)+len(r.Data)), r.Owner...), r.Data...)
	r.Owner, r.Data = both[:len(r.Owner):len(r.Owner)], both[len(r.Owner):]
	return r
}

// Size is the record's length in a message without compression.
func (r Record) Size() int { return len(r.Owner) + FixedLen + len(r.Data) }

// Key is equal for records of one class that differ at most in TTL, and in the case of names where that does not matter.
func (r Record) Key() string {
	return string(r.AppendIdentity(r.Owner.AppendKey(nil, r.Type)))
}

// IsSPF reports whether the text of a TXT record is a sender policy (RFC 7208 4.5).
func (r Record) IsSPF() bool {
	const tag = "v=spf1"
	if len(r.Data) <= len(tag) || !bytes.EqualFold(r.Data[1:1+len(tag)], []byte(tag)) {
		return false
	}
	return int(r.Data[0]) == len(tag) || len(r.Data) > 1+len(tag) && r.Data[1+len(tag)] == ' '
}

// AsSet returns the set that holds r alone.
func (r Record) AsSet() Set {
	return Set{Owner: r.Owner, Packed: AppendPacked(nil, r.Data), TTL: r.TTL, Type: r.Type, Class: r.Class}
}

// Set is the records of one owner, type and class. The zero Set is empty.
type Set struct {
	Owner dnsname.Name
	// Packed holds each record's data behind its 16-bit length.
	Packed []byte
	TTL    uint32
	Type   uint16
	Class  uint16
}

// IsOneWith reports whether the records of both sets, which are not empty, belong in one.
func (s Set) IsOneWith(other Set) bool {
	return s.Type == other.Type && s.Class == other.Class && s.Owner.Equal(other.Owner) && s.Covered() == other.Covered()
}

// Covered returns the type that a set of signatures is for, or zero for another set.
func (s Set) Covered() uint16 {
	if s.Type != dns.TypeRRSIG || len(s.First().Data) < 2 {
		return 0
	}
	return binary.BigEndian.Uint16(s.First().Data)
}

// AppendPacked adds one record's data to the Packed field of a set.
func AppendPacked(packed, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(packed, uint16(len(data))), data...)
}

// Empty reports whether the set has no record.
func (s Set) Empty() bool { return len(s.Packed) == 0 }

// First returns the first record of a set that is not empty.
func (s Set) First() Record {
	end := 2 + int(binary.BigEndian.Uint16(s.Packed))
	return Record{Owner: s.Owner, Data: s.Packed[2:end:end], TTL: s.TTL, Type: s.Type, Class: s.Class}
}

// Records yields the set's records, which point into it.
// It does not call First, as copying the set for each record slows a transfer down.
func (s Set) Records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for packed := s.Packed; len(packed) > 0; {
			end := 2 + int(binary.BigEndian.Uint16(packed))
			if !yield(Record{Owner: s.Owner, Data: packed[2:end:end], TTL: s.TTL, Type: s.Type, Class: s.Class}) {
				return
			}
			packed = packed[end:]
		}
	}
}

// Len counts the records.
func (s Set) Len() (count int) {
	for range s.Records() {
		count++
	}
	return count
}

// Data returns that of each record, which points into the set.
func (s Set) Data() (data [][]byte) {
	for r := range s.Records() {
		data = append(data, r.Data)
	}
	return data
}
