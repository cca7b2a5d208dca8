package masterfile

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
)

// note is a name in a record that can be judged only once the zone is whole.
type note struct {
	at    zone.Position
	rtype uint16
	// relative is set if the name was written without a final dot.
	relative bool
	// ofApex is set if the record is the apex's.
	ofApex bool
	name   dnsname.Name
}

// notes are packed in chunks, as a large zone has a great many.
type notes struct{ chunks [][]byte }

const (
	noteChunkLen = 64 << 10
	// firstNoteChunkLen is enough for most small zones. That chunk grows by need.
	firstNoteChunkLen = 512
	noteHeadLen       = 12
)

func (n *notes) add(item note) {
	if len(n.chunks) == 0 {
		n.chunks = append(n.chunks, make([]byte, 0, firstNoteChunkLen))
	} else if len(n.chunks[len(n.chunks)-1]) > noteChunkLen-noteHeadLen-dnsname.MaxLen {
		n.chunks = append(n.chunks, make([]byte, 0, noteChunkLen))
	}
	chunk := &n.chunks[len(n.chunks)-1]
	*chunk = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint64(*chunk, uint64(item.at)), item.rtype)
	*chunk = append(append(*chunk, asByte(item.relative), asByte(item.ofApex)), item.name...)
}

func asByte(flag bool) byte {
	if flag {
		return 1
	}
	return 0
}

func (n *notes) all() iter.Seq[note] {
	return func(yield func(note) bool) {
		for _, chunk := range n.chunks {
			for len(chunk) > 0 {
				name := dnsname.Cut(chunk[noteHeadLen:])
				if !yield(note{zone.Position(binary.BigEndian.Uint64(chunk)), binary.BigEndian.Uint16(chunk[8:]), chunk[10] == 1, chunk[11] == 1, name}) {
					return
				}
				chunk = chunk[noteHeadLen+len(name):]
			}
		}
	}
}

// about yields the notes once z has their names in the processor's cache, as waiting for each in turn takes twice as long.
func (n *notes) about(z *zone.Zone) iter.Seq[note] {
	const cachedZone = 64 << 10
	if z.Size() < cachedZone { // a small zone is still in the cache from being built
		return n.all()
	}
	return func(yield func(note) bool) {
		var warmer zone.Warmer
		batch := make([]note, 0, 32)
		flush := func() bool {
			warmer.Run()
			stopped := slices.ContainsFunc(batch, func(item note) bool { return !yield(item) })
			batch = batch[:0]
			return !stopped
		}
		for item := range n.all() {
			if warmer.Add(z, item.name); len(batch) == cap(batch) && !flush() {
				return
			}
			batch = append(batch, item)
		}
		flush()
	}
}
