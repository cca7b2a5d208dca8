package update

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/miekg/dns"
	"golang.org/x/crypto/cryptobyte"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// A stored name is the name in wire form, the number of its edits (2 bytes), and those. An edit is its type (2 bytes), its
// TTL, the file's, that of what is aside, and the lists of the removed, the added and the aside data. A list is a count, and
// so many pieces behind their lengths (2 bytes).

// keysFollow is set in the count of the aside data if a list follows that names a key for each added and aside record.
const keysFollow = 1 << 31

func appendName(dst []byte, name dnsname.Name, edits []edit) []byte {
	edits = slices.DeleteFunc(slices.Clone(edits), edit.isEmpty)
	dst = binary.BigEndian.AppendUint16(append(dst, name...), uint16(len(edits)))
	for _, e := range edits {
		if e.aside == nil {
			e.asideTTL = 0
		}
		dst = binary.BigEndian.AppendUint16(dst, e.rtype)
		for _, ttl := range [...]uint32{e.ttl, e.fileTTL, e.asideTTL} {
			dst = binary.BigEndian.AppendUint32(dst, ttl)
		}
		dst = appendList(appendList(dst, e.removed, 0), e.added, 0)
		if keys := e.keys(); keys != nil {
			dst = appendList(appendList(dst, e.aside, keysFollow), keys, 0)
		} else {
			dst = appendList(dst, e.aside, 0)
		}
	}
	return dst
}

// keys returns the list that is stored, or nil if no key is known.
func (e edit) keys() (keys [][]byte) {
	isKnown := false
	for _, data := range slices.Concat(e.added, e.aside) {
		key := e.addedBy[string(data)]
		keys, isKnown = append(keys, []byte(key)), isKnown || key != ""
	}
	if !isKnown {
		return nil
	}
	return keys
}

func appendList(dst []byte, list [][]byte, flag uint32) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(list))|flag)
	for _, piece := range list {
		dst = record.AppendPacked(dst, piece)
	}
	return dst
}

var errMalformed = errors.New("an edit is malformed")

// cutName returns edits that point into stored.
func cutName(stored []byte) (name dnsname.Name, edits []edit, rest []byte, err error) {
	name = dnsname.Cut(stored)
	s := cryptobyte.String(stored[len(name):])
	var count uint16
	if name == nil || !s.ReadUint16(&count) {
		return nil, nil, nil, errMalformed
	}
	for range count {
		var e edit
		if !e.read(&s) {
			return nil, nil, nil, errMalformed
		}
		edits = append(edits, e)
	}
	return name, edits, s, nil
}

// read reports whether the edit is well-formed.
func (e *edit) read(s *cryptobyte.String) bool {
	ok := s.ReadUint16(&e.rtype) && s.ReadUint32(&e.ttl) && s.ReadUint32(&e.fileTTL) && s.ReadUint32(&e.asideTTL)
	isMalformed := func(data []byte) bool {
		return record.Record{Type: e.rtype, Class: dns.ClassINET, Data: data}.Check() != nil
	}
	var count uint32
	for _, list := range [...]*[][]byte{&e.removed, &e.added, &e.aside} {
		ok = ok && s.ReadUint32(&count) && readPieces(s, count&^keysFollow, list) && !slices.ContainsFunc(*list, isMalformed)
	}
	return ok && record.IsDataType(e.rtype) && (count&keysFollow == 0 || e.readKeys(s))
}

func (e *edit) readKeys(s *cryptobyte.String) bool {
	var count uint32
	var keys [][]byte
	credited := slices.Concat(e.added, e.aside)
	if !s.ReadUint32(&count) || !readPieces(s, count, &keys) || len(keys) != len(credited) {
		return false
	}
	for i, data := range credited {
		e.credit(data, string(keys[i]))
	}
	return true
}

func readPieces(s *cryptobyte.String, count uint32, list *[][]byte) bool {
	for range count {
		var piece cryptobyte.String
		if !s.ReadUint16LengthPrefixed(&piece) {
			return false
		}
		*list = append(*list, piece)
	}
	return true
}
