package zone

import (
	"encoding/binary"
	"iter"
	"slices"
	"sync"

	"github.com/authority/authority/internal/dnsname"
)

// Ref locates a node in its zone: a chunk's number, then an offset in it.
type Ref uint32

const (
	chunkBits = 20
	chunkSize = 1 << chunkBits
	maxChunks = 1 << (32 - chunkBits)
)

// A stored node is its flags, the length of its name, the length of its sets (4
// bytes), the name, and the sets in order of type. A stored set is its type,
// its TTL, the length of its records (2 bytes, or longSet and 4 more), and those as in record.Set.
const (
	nodeHeadLen = 6
	setHeadLen  = 8
	longSet     = 0xffff
)

const (
	flagCut      = 1 << iota // NS records below the apex
	flagDNAME                // a DNAME record
	flagHashed               // nothing but NSEC3 records and their signatures
	flagReplaced             // a newer copy of the node stands elsewhere
)

// store keeps nodes in chunks without pointers, which the garbage collector
// need not scan and which never have to be copied to grow.
type store struct {
	chunks [][]byte
	// onlyChunk backs chunks in a small zone, which saves a lookup one wait for memory.
	onlyChunk [1][]byte
	// slots is an open-addressed table. A slot holds 32 bits of a name's hash,
	// never all zero, above its Ref.
	slots []uint64
	names int
	// The bytes of the current nodes and of the replaced ones.
	liveBytes, deadBytes int
	// dropped has, in order, the nodes of shared chunks that count only in an older store.
	dropped      []Ref
	droppedBytes int
	// spare holds the chunks that a compaction has emptied, while the zone is built.
	spare [][]byte
}

// firstChunks spares each of many small zones the growing of its only chunk.
var firstChunks = sync.Pool{New: func() any { return new([]byte) }}

func (s *store) at(ref Ref) []byte {
	tail := s.chunks[ref>>chunkBits][ref%chunkSize:]
	return tail[:nodeHeadLen+int(tail[1])+int(binary.BigEndian.Uint32(tail[2:]))]
}

func storedName(node []byte) dnsname.Name {
	end := nodeHeadLen + int(node[1])
	return node[nodeHeadLen:end:end]
}

func hashOf(name dnsname.Name) uint32 { return slotHash(name.Hash()) }

func slotHash(hash uint64) uint32 { return uint32(hash) | 1 }

func (s *store) home(hash uint32) int { return int(uint64(hash) * uint64(len(s.slots)) >> 32) }

// probe returns the slot of name or, if the store lacks it, the free slot where it belongs.
func (s *store) probe(name dnsname.Name, hash uint32) *uint64 {
	for i := s.home(hash); ; i++ {
		if i == len(s.slots) {
			i = 0
		}
		slot := &s.slots[i]
		if *slot == 0 || uint32(*slot>>32) == hash && storedName(s.at(Ref(*slot))).Equal(name) {
			return slot
		}
	}
}

// put stores node and makes the slot that probe gave for its name point at it.
// It reports false if the store is full.
func (s *store) put(slot *uint64, hash uint32, node []byte) bool {
	last := len(s.chunks) - 1
	switch {
	case last >= 0 && len(s.chunks[last])+len(node) <= chunkSize:
	case len(s.chunks) == maxChunks:
		return false
	case last < 0: // small zones are many, so the first chunk grows by need
		s.chunks, last = append(s.chunks, (*firstChunks.Get().(*[]byte))[:0]), 0
	case len(s.spare) > 0 && len(node) <= cap(s.spare[0]):
		s.chunks, s.spare, last = append(s.chunks, s.spare[0][:0]), s.spare[1:], last+1
	default:
		s.chunks, last = append(s.chunks, make([]byte, 0, max(chunkSize, len(node)))), last+1
	}
	if *slot == 0 {
		s.names++
	} else {
		old := s.at(Ref(*slot))
		old[0] |= flagReplaced
		s.liveBytes, s.deadBytes = s.liveBytes-len(old), s.deadBytes+len(old)
	}
	s.liveBytes += len(node)
	*slot = uint64(hash)<<32 | uint64(last<<chunkBits|len(s.chunks[last]))
	s.chunks[last] = append(s.chunks[last], node...)
	if s.names*4 > len(s.slots)*3 {
		s.resize(2 * len(s.slots))
	}
	return true
}

func (s *store) resize(size int) {
	old := s.slots
	s.slots = make([]uint64, size)
	for _, slot := range old {
		if slot != 0 {
			s.place(slot)
		}
	}
}

func (s *store) place(slot uint64) {
	i := s.home(uint32(slot >> 32))
	for s.slots[i] != 0 {
		if i++; i == len(s.slots) {
			i = 0
		}
	}
	s.slots[i] = slot
}

// all yields the current nodes in the order in which they were stored.
func (s *store) all() iter.Seq2[Ref, []byte] {
	return func(yield func(Ref, []byte) bool) {
		dropped := s.dropped
		for number, chunk := range s.chunks {
			for offset := 0; offset < len(chunk); {
				ref := Ref(number<<chunkBits | offset)
				node := s.at(ref)
				if len(dropped) > 0 && dropped[0] == ref {
					dropped = dropped[1:]
				} else if node[0]&flagReplaced == 0 && !yield(ref, node) {
					return
				}
				offset += len(node)
			}
		}
	}
}

func (s *store) size() int { return s.liveBytes + s.deadBytes }

func isWasteful(deadBytes, liveBytes int) bool { return deadBytes*8 > liveBytes }

// compactIfWasteful moves the current nodes down over the replaced ones, in place. All refs change.
func (s *store) compactIfWasteful() {
	if !isWasteful(s.deadBytes, s.liveBytes) {
		return
	}
	written, used := 0, 0
	for _, node := range s.all() {
		for used > 0 && used+len(node) > min(cap(s.chunks[written]), chunkSize) || len(node) > cap(s.chunks[written]) {
			s.chunks[written], written, used = s.chunks[written][:used], written+1, 0
		}
		hash := hashOf(storedName(node))
		*s.probe(storedName(node), hash) = uint64(hash)<<32 | uint64(written<<chunkBits|used)
		s.chunks[written] = s.chunks[written][:max(len(s.chunks[written]), used+len(node))]
		used += copy(s.chunks[written][used:], node)
	}
	s.chunks[written], s.deadBytes = s.chunks[written][:used], 0
	s.spare = append(s.spare, s.chunks[written+1:]...)
	s.chunks = slices.Delete(s.chunks, written+1, len(s.chunks))
}

// shrink gives back spare room, in a store that shares no chunk.
func (s *store) shrink() {
	s.compactIfWasteful()
	s.spare = nil
	if last := s.trimLastChunk(); len(s.chunks) == 1 {
		firstChunks.Put(&last)
		s.chunks = append(s.onlyChunk[:0], s.chunks[0])
	}
	if snug := snugSlots(s.names); snug+snug/8 < len(s.slots) {
		s.resize(snug)
	}
}

func (s *store) trimLastChunk() (roomy []byte) {
	last := &s.chunks[len(s.chunks)-1]
	roomy, *last = *last, slices.Clone(*last)
	return roomy
}

func snugSlots(names int) int { return names*3/2 + 2 }
