package zone

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Position is the caller's note of where a record came from.
type Position uint64

// Problem is something wrong with the record at a position.
type Problem struct {
	At   Position
	Text string
	// Fatal problems cost a record; the zone must not be served as a copy of its source.
	Fatal bool
	// Kept is set for a fatal problem that has cost nothing. A file must not have it, but a primary may.
	Kept bool
	// Retimed is set if a record gets another TTL than it came with.
	Retimed bool
}

// FirstFatal returns a report func that keeps in err the first problem that has cost a record.
func FirstFatal(err *error) func(Problem) {
	return func(p Problem) {
		if p.Fatal && !p.Kept && *err == nil {
			*err = errors.New(p.Text)
		}
	}
}

// Builder makes a Zone in time linear in its records. Records that come grouped
// by owner, as most do, are written straight to their final place.
type Builder struct {
	zone   *Zone
	report func(Problem)

	scratch
	late staging // records of names that were stored before
	// warmed keeps the compiler from dropping reads that only fill the processor's cache.
	warmed uint64
	// rewritten counts the bytes of all the nodes that have been replaced.
	rewritten int
}

// scratch is empty between two zones. It passes from one to the next, as a directory may have a great many.
type scratch struct {
	// waiting holds the owners that are not stored yet, the newest last.
	waiting []ownerGroup
	group   staging // the records of the node that is being stored
	node    []byte
	spare   staging
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

type ownerGroup struct {
	owner dnsname.Name
	hash  uint32
	staging
}

type staging struct {
	records []staged
	data    []byte
}

type staged struct {
	at         Position
	start, end int
	ttl        uint32
	set        uint32 // the type above the type that a signature covers
	node       Ref
	// stored is set for a record that comes from a node which is being rewritten.
	stored bool
}

func (s staged) rtype() uint16 { return uint16(s.set >> 16) }

func (s *staging) add(r record.Record, at Position, node Ref) {
	set := uint32(r.Type) << 16
	if r.Type == dns.TypeRRSIG {
		set |= uint32(binary.BigEndian.Uint16(r.Data))
	}
	s.records = append(s.records, staged{at: at, start: len(s.data), end: len(s.data) + len(r.Data), ttl: r.TTL, set: set, node: node})
	s.data = append(s.data, r.Data...)
}

func (s *staging) reset() { s.records, s.data = s.records[:0], s.data[:0] }

func (s *staging) record(entry staged, class uint16) record.Record {
	return record.Record{Data: s.data[entry.start:entry.end], TTL: entry.ttl, Type: entry.rtype(), Class: class}
}

// NewBuilder starts a zone. Problems go to report, at the latest during Finish.
func NewBuilder(origin dnsname.Name, class uint16, dialect Dialect, report func(Problem)) *Builder {
	const firstSlots = 128 // which most small zones never outgrow; Finish gives back what is not needed
	z := &Zone{origin: slices.Clone(origin), class: class, dialect: dialect, store: store{slots: make([]uint64, firstSlots)}}
	return &Builder{zone: z, report: report, scratch: *scratches.Get().(*scratch)}
}

// Add copies in a well-formed record of the zone's class.
func (b *Builder) Add(r record.Record, at Position) {
	if r.Type == dns.TypeSOA && !r.Owner.Equal(b.zone.origin) {
		b.fail(at, fmt.Sprintf("this SOA is for %s, but the zone is %s; load the file with that origin, or correct the owner", r.Owner, b.zone.origin))
		return
	}
	if len(b.waiting) == 0 || !r.Owner.Equal(b.waiting[len(b.waiting)-1].owner) {
		if !r.Owner.Within(b.zone.origin) {
			b.fail(at, fmt.Sprintf("%s is outside the zone %s", r.Owner, b.zone.origin))
			return
		}
		b.startOwner(r.Owner)
	}
	b.waiting[len(b.waiting)-1].add(r, at, 0)
}

// startOwner lets owners gather once the table has outgrown the processor's cache, so that their waits for memory overlap.
func (b *Builder) startOwner(owner dnsname.Name) {
	const cachedSlots, batch = 1 << 14, 16
	if len(b.waiting) == batch || len(b.zone.store.slots) <= cachedSlots {
		b.flush()
	}
	b.waiting = slices.Grow(b.waiting, 1)[:len(b.waiting)+1]
	next := &b.waiting[len(b.waiting)-1]
	next.owner, next.hash = append(next.owner[:0], owner...), hashOf(owner)
}

// Finish returns the zone. The builder is of no further use.
func (b *Builder) Finish() *Zone {
	b.flush()
	b.mergeLate()
	z := b.zone
	b.ensure(z.origin, 0)
	z.seal()
	scratches.Put(new(b.scratch))
	b.scratch = scratch{}
	return z
}

// seal readies a flat zone whose nodes are all stored.
func (z *Zone) seal() {
	z.store.shrink()
	z.noteApex()
	if z.dialect == RFC882 && !z.soa.Empty() {
		minimum := z.soa.First().SOA().Minimum
		for node := range z.Nodes() {
			node.applyRFC883TTLs(minimum)
		}
		z.noteApex()
	}
	z.linkChain()
}

func (z *Zone) noteApex() {
	z.apex = z.Find(z.origin)
	z.apexIsDNAME, z.soa = z.apex.is(flagDNAME), z.apex.Set(dns.TypeSOA)
}

func (b *Builder) flush() {
	s := &b.zone.store
	for i := range b.waiting {
		b.warmed += s.slots[s.home(b.waiting[i].hash)]
	}
	for i := range b.waiting {
		next := &b.waiting[i]
		b.group, next.staging = next.staging, b.group
		b.storeGroup(next.owner, next.hash)
	}
	b.waiting = b.waiting[:0]
}

func (b *Builder) storeGroup(owner dnsname.Name, hash uint32) {
	z := b.zone
	slot := z.store.probe(owner, hash)
	switch stored := z.nodeIn(*slot); {
	case stored.HasRecords() && b.mayRewrite(stored):
		b.group, b.spare = b.spare, b.group
		b.rewrite(stored, &b.spare, b.spare.records)
		b.spare.reset()
		z.store.compactIfWasteful()
	case stored.HasRecords():
		for _, entry := range b.group.records {
			b.late.add(b.group.record(entry, z.class), entry.at, Ref(*slot))
		}
	default:
		at := b.group.records[0].at
		b.put(slot, hash, b.encode(owner), at)
		for name := owner.Parent(); len(name) > len(z.origin) && b.ensure(name, at); {
			name = name.Parent()
		}
	}
	b.group.reset()
}

// mayRewrite lets late records in at once, which takes least memory, for as long
// as that stays linear. It does for a signed zone whose signatures come after all else.
func (b *Builder) mayRewrite(node Node) bool {
	const mostPasses = 4
	return len(b.late.records) == 0 && b.rewritten+len(node.data) <= mostPasses*b.zone.store.liveBytes
}

// rewrite stores a node again with more records.
func (b *Builder) rewrite(node Node, from *staging, more []staged) {
	z, at := b.zone, more[0].at
	for r := range node.Records() {
		b.group.add(r, at, 0)
		b.group.records[len(b.group.records)-1].stored = true
		z.records--
	}
	for _, entry := range more {
		b.group.add(from.record(entry, z.class), entry.at, 0)
	}
	hash := hashOf(node.Name())
	b.rewritten += len(node.data)
	b.put(z.store.probe(node.Name(), hash), hash, b.encode(node.Name()), at)
	b.group.reset()
}

// ensure adds name as an empty non-terminal, and reports whether it was new.
func (b *Builder) ensure(name dnsname.Name, at Position) bool {
	hash := hashOf(name)
	slot := b.zone.store.probe(name, hash)
	if *slot != 0 {
		return false
	}
	b.put(slot, hash, b.startNode(name), at)
	return true
}

func (b *Builder) put(slot *uint64, hash uint32, node []byte, at Position) {
	if !b.zone.store.put(slot, hash, node) {
		b.fail(at, "the zone is larger than 4 GiB")
	}
}

// mergeLate rewrites, once each, the nodes whose late records were kept back.
func (b *Builder) mergeLate() {
	z, late := b.zone, b.late.records
	slices.SortFunc(late, func(x, y staged) int { return cmp.Or(cmp.Compare(x.node, y.node), cmp.Compare(x.start, y.start)) })
	for len(late) > 0 {
		count := 1
		for count < len(late) && late[count].node == late[0].node {
			count++
		}
		b.rewrite(z.Node(late[0].node), &b.late, late[:count])
		late = late[count:]
	}
	b.late = staging{}
}

// applyRFC883TTLs raises each TTL to the SOA's MINIMUM. The SOA itself gets 0, as no cache may keep it.
func (n Node) applyRFC883TTLs(minimum uint32) {
	for sets := n.sets(); len(sets) > 0; sets = sets[storedSetLen(sets):] {
		set := n.setAt(sets)
		ttl := max(minimum, set.TTL)
		if set.Type == dns.TypeSOA || set.Covered() == dns.TypeSOA {
			ttl = 0
		}
		binary.BigEndian.PutUint32(sets[2:], ttl)
	}
}

func (b *Builder) fail(at Position, text string) {
	b.report(Problem{At: at, Text: text, Fatal: true})
}
