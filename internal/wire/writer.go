package wire

import (
	"bytes"
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

const (
	pointerMark = 0xc000
	maxPointer  = 0x3fff
)

// Section names a part of the message that holds records.
type Section int

// The sections, in the order in which they must be written.
const (
	Answer Section = iota
	Authority
	Additional
)

// Writer builds a message within a size limit. It compresses names only where
// the spelling is the same, so that each keeps its case. The names that it is
// given must not change before the next Reset.
type Writer struct {
	buf      []byte
	limit    int
	suffixes []suffix
	// latest holds, for each hash bucket, one more than the index of its newest suffix.
	latest [1024]uint16
	// owner is the last owner name written, which the next record most often has too. It is nil if it cannot be pointed at.
	owner       dnsname.Name
	ownerOffset uint16
}

type suffix struct {
	name     dnsname.Name
	offset   uint16
	previous uint16
	bucket   uint16
}

// Reset starts a message in buf's memory. Room for an OPT record is not part of limit.
func (w *Writer) Reset(buf []byte, limit int) {
	var header [HeaderLen]byte
	w.forget(0)
	buf = append(buf[:0], header[:]...)
	w.buf, w.limit = buf, limit
}

// Release lets go of the names that the writer was given.
func (w *Writer) Release() { w.forget(0) }

// Question adds q if it fits.
func (w *Writer) Question(q Question) bool {
	size, known := len(w.buf), len(w.suffixes)
	w.ownerName(q.Name)
	w.buf = binary.BigEndian.AppendUint32(w.buf, uint32(q.Type)<<16|uint32(q.Class))
	return w.commit(size, known, 0, 1)
}

// Record adds r if it fits.
func (w *Writer) Record(section Section, r record.Record) bool {
	size, known := len(w.buf), len(w.suffixes)
	w.record(r)
	return w.commit(size, known, 1+int(section), 1)
}

// Set adds all records of s, or none if they do not fit.
func (w *Writer) Set(section Section, s record.Set) bool {
	size, known, count := len(w.buf), len(w.suffixes), 0
	for r := range s.Records() {
		w.record(r)
		if count++; len(w.buf) > w.limit {
			break
		}
	}
	return w.commit(size, known, 1+int(section), count)
}

// OPT ends the additional section with an OPT record.
func (w *Writer) OPT(udpSize uint16, dnssecOK bool, options ...byte) {
	opt := record.Record{Owner: dnsname.Root, Type: dns.TypeOPT, Class: udpSize, Data: options}
	if dnssecOK {
		opt.TTL = DO
	}
	w.limit += OPTLen + len(options)
	w.Record(Additional, opt)
}

// Compresses reports whether names that are written now can still be pointed at.
func (w *Writer) Compresses() bool { return len(w.buf) <= maxPointer }

// Finish fills in the header and returns the message.
func (w *Writer) Finish(id uint16, flags Flags) []byte {
	binary.BigEndian.PutUint32(w.buf, uint32(id)<<16|uint32(flags))
	return w.buf
}

// commit counts what was written since the message had that size, or takes it back.
func (w *Writer) commit(size, known, counter, added int) bool {
	if len(w.buf) > w.limit {
		w.buf = w.buf[:size]
		w.forget(known)
		return false
	}
	field := w.buf[4+2*counter:]
	binary.BigEndian.PutUint16(field, binary.BigEndian.Uint16(field)+uint16(added))
	return true
}

// forget also drops the references, which would keep a replaced zone in memory.
func (w *Writer) forget(keep int) {
	for i := len(w.suffixes) - 1; i >= keep; i-- {
		w.latest[w.suffixes[i].bucket] = w.suffixes[i].previous
		w.suffixes[i].name = nil
	}
	w.suffixes, w.owner = w.suffixes[:keep], nil
}

func (w *Writer) record(r record.Record) {
	w.ownerName(r.Owner)
	w.buf = binary.BigEndian.AppendUint64(w.buf, uint64(r.Type)<<48|uint64(r.Class)<<32|uint64(r.TTL))
	w.buf = append(w.buf, 0, 0)
	start, done := len(w.buf), 0
	// RFC 3597 4 allows compression in the types of RFC 1035 alone. An update has them without data too.
	if r.Type > dns.TypeA && r.Type <= dns.TypeMX && len(r.Data) > 0 {
		done, _ = r.NameLayout()
		w.buf = append(w.buf, r.Data[:done]...)
		for name := range r.Names() {
			w.name(name)
			done += len(name)
		}
	}
	w.buf = append(w.buf, r.Data[done:]...)
	binary.BigEndian.PutUint16(w.buf[start-2:], uint16(len(w.buf)-start))
}

// ownerName is name for the owner of a record or a question.
func (w *Writer) ownerName(name dnsname.Name) {
	if bytes.Equal(name, w.owner) {
		w.buf = binary.BigEndian.AppendUint16(w.buf, pointerMark|w.ownerOffset)
		return
	}
	start := len(w.buf)
	w.name(name)
	switch isPointer := w.buf[start] >= pointerMark>>8; {
	case isPointer:
		w.owner, w.ownerOffset = name, binary.BigEndian.Uint16(w.buf[start:])&maxPointer
	case start <= maxPointer && !name.IsRoot():
		w.owner, w.ownerOffset = name, uint16(start)
	default:
		w.owner = nil
	}
}

func (w *Writer) name(name dnsname.Name) {
	for ; !name.IsRoot(); name = name.Parent() {
		label := name[:1+name[0]]
		bucket := uint16(len(name))
		for _, c := range label {
			bucket = bucket*31 + uint16(c)
		}
		bucket %= uint16(len(w.latest))
		for i := w.latest[bucket]; i != 0; i = w.suffixes[i-1].previous {
			if seen := &w.suffixes[i-1]; bytes.Equal(seen.name, name) {
				w.buf = binary.BigEndian.AppendUint16(w.buf, pointerMark|seen.offset)
				return
			}
		}
		if w.Compresses() {
			w.suffixes = append(w.suffixes, suffix{name: name, offset: uint16(len(w.buf)), previous: w.latest[bucket], bucket: bucket})
			w.latest[bucket] = uint16(len(w.suffixes))
		}
		w.buf = append(w.buf, label...)
	}
	w.buf = append(w.buf, 0)
}
