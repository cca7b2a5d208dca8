// Package zone is the store: the records of one origin and class, checked by a
// Builder and immutable afterwards. A change makes another version, which has
// the changed names in an overlay and shares the rest. What methods return
// points into the store and must not be changed. Lookups allocate nothing.
package zone

import (
	"encoding/binary"
	"fmt"
	"iter"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Dialect selects the rules by which a zone is read and searched.
type Dialect uint8

// The dialects.
const (
	RFC1034 Dialect = iota
	RFC882
)

// ParseDialect reads a dialect's name.
func ParseDialect(name string) (Dialect, error) {
	switch name {
	case "rfc1034":
		return RFC1034, nil
	case "rfc882":
		return RFC882, nil
	}
	return 0, fmt.Errorf("unknown dialect %q: use rfc1034 or rfc882", name)
}

// String returns what ParseDialect reads.
func (d Dialect) String() string {
	if d == RFC882 {
		return "rfc882"
	}
	return "rfc1034"
}

// Zone is safe for any number of readers.
type Zone struct {
	// What each lookup reads stands together, as with many zones it is seldom in the processor's cache.
	class       uint16
	dialect     Dialect
	apexIsDNAME bool
	hasHadALIAS bool
	origin      dnsname.Name
	overlay     *overlay // nil in a flat zone
	store       store
	apex        Node

	soa   record.Set
	chain *chain
	// links counts the names in the chain.
	links, records int

	sortDeep sync.Once
	deep     []Ref
}

// Origin returns the name of the apex.
func (z *Zone) Origin() dnsname.Name { return z.origin }

// Class returns the class of all the zone's records.
func (z *Zone) Class() uint16 { return z.class }

// Dialect returns the rules that the zone was built for.
func (z *Zone) Dialect() Dialect { return z.dialect }

// Apex returns the node at the origin.
func (z *Zone) Apex() Node { return z.apex }

// SOA returns the zone's SOA set, which only hints lack.
func (z *Zone) SOA() record.Set { return z.soa }

// Serial returns the serial of a zone that has an SOA.
func (z *Zone) Serial() uint32 { return z.soa.First().SOA().Serial }

// LooksLikeACatalog reports whether the zone has the version of a catalog zone, and its one name server "invalid."
// (RFC 9432 4).
func (z *Zone) LooksLikeACatalog() bool {
	servers := z.apex.Set(dns.TypeNS)
	if servers.Empty() || !servers.First().HasData([]byte("\x07invalid\x00")) {
		return false
	}
	return !z.Find(append([]byte("\x07version"), z.origin...)).Set(dns.TypeTXT).Empty()
}

// Len counts the records.
func (z *Zone) Len() int { return z.records }

// Size is the number of bytes that the names and records take.
func (z *Zone) Size() int {
	if z.overlay != nil {
		return z.store.size() + z.overlay.gainedBytes
	}
	return z.store.size()
}

// Node returns the node that ref locates in the zone's base.
func (z *Zone) Node(ref Ref) Node { return Node{data: z.store.at(ref), ref: ref, class: z.class} }

// Find returns the node of that very name, even one hidden by a delegation.
func (z *Zone) Find(name dnsname.Name) Node {
	hash := name.Hash()
	if z.overlay != nil {
		if c := z.overlay.find(name, hash); c != nil {
			return z.nodeOf(c)
		}
	}
	return z.nodeIn(*z.store.probe(name, slotHash(hash)))
}

func (z *Zone) nodeIn(slot uint64) Node {
	if slot == 0 {
		return Node{}
	}
	return z.Node(Ref(slot))
}

// Nodes yields every node, in no promised order.
func (z *Zone) Nodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for ref, data := range z.store.all() {
			if !z.Overrides(storedName(data)) && !yield(Node{data: data, ref: ref, class: z.class}) {
				return
			}
		}
		if z.overlay != nil {
			z.changedNodes()(yield)
		}
	}
}

func (z *Zone) changedNodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for c := range z.overlay.inOrder.All() {
			if c.exists && !yield(z.nodeOf(c)) {
				return
			}
		}
	}
}

// Records yields the SOA and then every other record.
func (z *Zone) Records() iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		if !z.soa.Empty() && !yield(z.soa.First()) {
			return
		}
		for node := range z.Nodes() {
			for r := range node.Records() {
				if r.Type != dns.TypeSOA && !yield(r) {
					return
				}
			}
		}
	}
}

// Node is a name with its records. The zero Node is a name that does not exist.
type Node struct {
	data  []byte
	ref   Ref
	class uint16
}

// Exists reports whether the name has records or descendants.
func (n Node) Exists() bool { return n.data != nil }

// HasRecords is false for an empty non-terminal.
func (n Node) HasRecords() bool { return len(n.sets()) > 0 }

// HasAddress reports whether the name has an A or AAAA record.
func (n Node) HasAddress() bool { return !n.Set(dns.TypeA).Empty() || !n.Set(dns.TypeAAAA).Empty() }

// HasSenderPolicy reports whether the name has a TXT record for SPF.
func (n Node) HasSenderPolicy() bool {
	for r := range n.Set(dns.TypeTXT).Records() {
		if r.IsSPF() {
			return true
		}
	}
	return false
}

// IsCut reports whether the name is delegated.
func (n Node) IsCut() bool { return n.is(flagCut) }

// Name returns the name as it was first written.
func (n Node) Name() dnsname.Name { return storedName(n.data) }

// Ref returns the place of a node of a flat zone.
func (n Node) Ref() Ref { return n.ref }

func (n Node) is(flag byte) bool { return n.Exists() && n.data[0]&flag != 0 }

func (n Node) sets() []byte {
	if !n.Exists() {
		return nil
	}
	return n.data[nodeHeadLen+int(n.data[1]):]
}

// storedSetSpan tells where the records of the first set start and end.
func storedSetSpan(sets []byte) (start, end int) {
	if size := binary.BigEndian.Uint16(sets[6:]); size != longSet {
		return setHeadLen, setHeadLen + int(size)
	}
	return setHeadLen + 4, setHeadLen + 4 + int(binary.BigEndian.Uint32(sets[setHeadLen:]))
}

func storedSetLen(sets []byte) int {
	_, end := storedSetSpan(sets)
	return end
}

func (n Node) setAt(sets []byte) record.Set {
	start, end := storedSetSpan(sets)
	return record.Set{
		Owner: n.Name(), Packed: sets[start:end:end], Class: n.class,
		Type: binary.BigEndian.Uint16(sets), TTL: binary.BigEndian.Uint32(sets[2:]),
	}
}

// Sets yields the node's sets by type. Signatures form a set for each type that they cover.
func (n Node) Sets() iter.Seq[record.Set] {
	return func(yield func(record.Set) bool) {
		for sets := n.sets(); len(sets) > 0 && yield(n.setAt(sets)); {
			sets = sets[storedSetLen(sets):]
		}
	}
}

// Records yields the records of all the node's sets.
func (n Node) Records() iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for set := range n.Sets() {
			for r := range set.Records() {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// Set returns the node's records of one type.
func (n Node) Set(rtype uint16) record.Set {
	for sets := n.sets(); len(sets) > 0; sets = sets[storedSetLen(sets):] {
		if binary.BigEndian.Uint16(sets) == rtype {
			return n.setAt(sets)
		}
	}
	return record.Set{}
}
