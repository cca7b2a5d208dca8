package update

import (
	"bytes"
	"crypto/sha256"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// noTTL stands for the TTL of a set that does not exist.
const noTTL = math.MaxUint32

// edit is how one set differs from the file's.
type edit struct {
	rtype uint16
	// ttl is the set's as it is served. It holds for as long as the file's is fileTTL.
	ttl, fileTTL uint32
	// aside has added records that the file leaves no room for.
	removed, added, aside [][]byte
	asideTTL              uint32
	// addedBy has the name of the key that has added a record, by the record's data. It may lack some, and have others.
	addedBy map[string]string
}

func (e *edit) credit(data []byte, key string) {
	if e.addedBy == nil {
		e.addedBy = map[string]string{}
	}
	e.addedBy[string(data)] = key
}

func (e edit) isEmpty() bool {
	return e.removed == nil && e.added == nil && e.aside == nil && !e.isRetimed()
}

// isRetimed reports whether the file has the set, with another TTL than is served.
func (e edit) isRetimed() bool { return e.fileTTL != noTTL && e.ttl != e.fileTTL }

func editOf(edits []edit, rtype uint16) edit {
	for _, e := range edits {
		if e.rtype == rtype {
			return e
		}
	}
	return edit{rtype: rtype, ttl: noTTL, fileTTL: noTTL}
}

// after returns the edit once the served set has gone from one state to another.
func (e edit) after(from, to set, aside [][]byte) edit {
	file := slices.Concat(without(e.rtype, from.data, e.added), e.removed)
	if e.isEmpty() && from.data != nil {
		e.fileTTL = from.ttl
	}
	if e.ttl = to.ttl; to.data == nil {
		e.ttl = e.fileTTL
	}
	e.removed, e.added, e.aside = without(e.rtype, file, to.data), without(e.rtype, to.data, file), without(e.rtype, aside, to.data)
	return e
}

// Edits is all that updates have done to a zone's file. The zero value is none.
type Edits struct {
	// chunks has the names one after another, among them some that no longer count. A chunk is only ever
	// appended to, so growing copies little, and the collector finds next to no pointers here.
	chunks [][]byte
	byName map[nameSum]span
	added  Limits
	// size and waste are the bytes of the names that count, and of the others.
	size, waste int
}

type nameSum [16]byte

type span struct{ chunk, start, end int }

const chunkSize = 64 << 10

func sumOf(name dnsname.Name) nameSum {
	var buf [dnsname.MaxLen]byte
	sum := sha256.Sum256(dnsname.AppendLower(buf[:0], name))
	return nameSum(sum[:])
}

func (e *Edits) storedAt(name dnsname.Name) []byte {
	if at, has := e.byName[sumOf(name)]; has {
		return at.in(e.chunks)
	}
	return nil
}

func (s span) in(chunks [][]byte) []byte { return chunks[s.chunk][s.start:s.end] }

func (e *Edits) keep(key nameSum, one []byte) {
	last := len(e.chunks) - 1
	if last < 0 || len(e.chunks[last]) >= chunkSize {
		e.chunks, last = append(e.chunks, nil), last+1
	}
	start := len(e.chunks[last])
	e.chunks[last], e.byName[key] = append(e.chunks[last], one...), span{last, start, start + len(one)}
}

func (e *Edits) at(name dnsname.Name) []edit {
	_, edits, _, _ := cutName(e.storedAt(name)) // Apply has checked it, and nothing gives nothing
	return edits
}

// Apply takes the Edits of a change, or what Stored has returned.
func (e *Edits) Apply(stored []byte) error {
	if e.byName == nil {
		e.byName = map[nameSum]span{}
	}
	for len(stored) > 0 {
		name, edits, rest, err := cutName(stored)
		if err != nil {
			return err
		}
		key, one := sumOf(name), stored[:len(stored)-len(rest)]
		e.count(name, e.at(name), -1)
		e.count(name, edits, 1)
		old := len(e.storedAt(name))
		e.size, e.waste = e.size-old, e.waste+old
		if delete(e.byName, key); edits != nil {
			e.keep(key, one)
			e.size += len(one)
		}
		stored = rest
	}
	if e.waste > e.size {
		e.compact()
	}
	return nil
}

func (e *Edits) compact() {
	old := e.chunks
	e.chunks, e.waste = nil, 0
	for key, at := range e.byName {
		e.keep(key, at.in(old))
	}
}

func (e *Edits) count(name dnsname.Name, edits []edit, sign int) {
	for _, one := range edits {
		e.added.count(name, one.added, sign)
		e.added.count(name, one.aside, sign)
	}
}

// Size is the length of what Stored returns.
func (e *Edits) Size() int { return e.size }

// Stored returns all the edits.
func (e *Edits) Stored() []byte {
	if e.waste > 0 {
		e.compact()
	}
	return slices.Concat(e.chunks...)
}

// Listing is how a zone differs from its file.
type Listing struct {
	Added, Removed, Aside []record.Record
	// Retimed has a record without data for each of the file's sets that has another TTL now.
	Retimed []record.Record
}

// List returns the records in canonical order. An SOA has the given serial.
func (e *Edits) List(serial uint32) (l Listing) {
	for _, name := range e.Names() {
		l.add(name, e.at(name), serial)
	}
	return l
}

func (l *Listing) add(name dnsname.Name, edits []edit, serial uint32) {
	for _, one := range edits {
		add := func(list *[]record.Record, ttl uint32, data [][]byte) {
			s := set{one.rtype, ttl, data}.withSerial(serial)
			*list = s.appendRecords(*list, name, s.data)
		}
		add(&l.Added, one.ttl, one.added)
		add(&l.Removed, one.fileTTL, one.removed)
		add(&l.Aside, one.asideTTL, one.aside)
		if one.isRetimed() {
			l.Retimed = append(l.Retimed, record.Record{Owner: name, Type: one.rtype, Class: dns.ClassINET, TTL: one.ttl})
		}
	}
}

// Len counts the names that have edits.
func (e *Edits) Len() int { return len(e.byName) }

// Names returns those that have edits, in canonical order.
func (e *Edits) Names() (names []dnsname.Name) {
	for _, at := range e.byName {
		names = append(names, dnsname.Cut(at.in(e.chunks)))
	}
	slices.SortFunc(names, dnsname.Compare)
	return names
}

// Lacking returns, in the form that Apply takes, the other's edits at the names where e has none.
func (e *Edits) Lacking(other *Edits) (stored []byte) {
	for key, at := range other.byName {
		if _, has := e.byName[key]; !has {
			stored = append(stored, at.in(other.chunks)...)
		}
	}
	return stored
}

// AdditionOf reports whether an update has added a record. The key is empty if it is not known.
func (e *Edits) AdditionOf(r record.Record) (key string, isAdded bool) {
	one := editOf(e.at(r.Owner), r.Type)
	r.Data = editedData(r)
	i := slices.IndexFunc(one.added, r.HasData)
	if i < 0 {
		return "", false
	}
	if key = one.addedBy[string(one.added[i])]; key == UndoneEdit {
		key = ""
	}
	return key, true
}

// Retimes reports whether updates have given a record's set another TTL than the file's.
func (e *Edits) Retimes(r record.Record) bool { return editOf(e.at(r.Owner), r.Type).isRetimed() }

// AddsAt reports whether updates have added a record at a name.
func (e *Edits) AddsAt(name dnsname.Name) bool {
	return slices.ContainsFunc(e.at(name), func(one edit) bool { return one.added != nil })
}

// Differing returns the names at which two have other edits, whoever has made them, in canonical order.
func (e *Edits) Differing(other *Edits) []dnsname.Name {
	names := slices.Concat(e.Names(), other.Names())
	slices.SortFunc(names, dnsname.Compare)
	return slices.DeleteFunc(slices.CompactFunc(names, dnsname.Name.Equal), func(name dnsname.Name) bool {
		return bytes.Equal(e.withoutKeys(name), other.withoutKeys(name))
	})
}

// withoutKeys returns what would be stored of a name if no key were known.
func (e *Edits) withoutKeys(name dnsname.Name) []byte {
	spelling, edits, _, _ := cutName(e.storedAt(name)) // as in at
	for i := range edits {
		edits[i].addedBy = nil
	}
	return appendName(nil, spelling, edits)
}

// Toward returns what Apply needs to make them the same as others, or nil.
func (e *Edits) Toward(other *Edits) (stored []byte) {
	for _, name := range e.Differing(other) {
		stored = appendName(stored, name, other.at(name))
	}
	return stored
}

// ListAt is List for one name.
func (e *Edits) ListAt(name dnsname.Name, serial uint32) (l Listing) {
	l.add(name, e.at(name), serial)
	return l
}
