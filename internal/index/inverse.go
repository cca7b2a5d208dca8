// Package index answers the questions that a zone's own table cannot: which
// names hold some data, and which names start with some labels. An index
// covers authoritative data alone and gives results in canonical order, for
// work that grows with their number and the logarithm of the zone's size.
package index

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Inverse finds records by their data.
type Inverse struct {
	*Order
	// entries hold 32 bits of a key's hash above the rank of an owner, sorted.
	entries []uint64
}

var seed = maphash.MakeSeed()

func dataHash(r record.Record) uint64 {
	var buf [128]byte
	return maphash.Bytes(seed, r.AppendFolded(binary.BigEndian.AppendUint16(buf[:0], r.Type))) >> 32
}

// NewInverse indexes the records of the ordered zone.
func NewInverse(order *Order) *Inverse {
	entries := make([]uint64, 0, order.zone.Len())
	for rank := range order.refs {
		node := order.node(uint32(rank))
		for r := range node.Records() {
			if owns(node, r.Type) {
				entries = append(entries, dataHash(r)<<32|uint64(rank))
			}
			for name := range pointsAt(node, r) {
				entries = append(entries, name.Hash()>>32<<32|uint64(rank))
			}
		}
	}
	slices.Sort(entries)
	return &Inverse{Order: order, entries: slices.Clone(slices.Compact(entries))}
}

// candidates yields the nodes that were filed under hash.
func (x *Inverse) candidates(hash uint64) iter.Seq[zone.Node] {
	return func(yield func(zone.Node) bool) {
		i, _ := slices.BinarySearch(x.entries, hash<<32)
		for i < len(x.entries) && x.entries[i]>>32 == hash && yield(x.node(uint32(x.entries[i]))) {
			i++
		}
	}
}

// Holders yields each record that has want's type and data.
func (x *Inverse) Holders(want record.Record) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		want.Class = x.zone.Class()
		for node := range x.candidates(dataHash(want)) {
			for r := range node.Records() {
				if r.Type == want.Type && owns(node, r.Type) && r.HasData(want.Data) && !yield(r) {
					return
				}
			}
		}
	}
}

// pointsAt yields the hosts and mailboxes that r names. A delegation's NS
// records count, though they are not authoritative: they too break when a host goes.
func pointsAt(node zone.Node, r record.Record) iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		switch r.Type {
		case dns.TypeRRSIG, dns.TypeSIG, dns.TypeNSEC, dns.TypeNXT:
			return
		}
		for name := range r.Names() {
			// In a service binding of priority above zero, the root stands for the owner (RFC 9460 2.5.2).
			if name.IsRoot() && (r.Type == dns.TypeSVCB || r.Type == dns.TypeHTTPS) && binary.BigEndian.Uint16(r.Data) > 0 {
				name = r.Owner
			}
			if (owns(node, r.Type) || r.Type == dns.TypeNS) && !name.IsRoot() && !yield(name) {
				return
			}
		}
	}
}

// PointingAt yields each record that names host, whatever else its data holds.
func (x *Inverse) PointingAt(host dnsname.Name) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for node := range x.candidates(host.Hash() >> 32) {
			for r := range node.Records() {
				for name := range pointsAt(node, r) {
					if !name.Equal(host) {
						continue
					}
					if !yield(r) {
						return
					}
					break
				}
			}
		}
	}
}
