package index

import (
	"cmp"
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/persistent"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// This file finds records by the IP addresses in them, which it keeps in order, so that a network is one run.

// Position is a place in the order of references: by address, and then canonically by owner.
// References to a name all have the zero address.
type Position struct {
	Address netip.Addr
	Owner   dnsname.Name
}

// Compare is negative if p comes first.
func (p Position) Compare(other Position) int {
	if order := p.Address.Compare(other.Address); order != 0 {
		return order
	}
	return dnsname.Compare(p.Owner, other.Owner)
}

// addressFiling is an address with a number. It has no pointer, as a netip.Addr has, for the collector to follow.
type addressFiling struct {
	high, low uint64
	number    uint32
	bits      uint8
}

func fileAddress(address netip.Addr, number uint32) addressFiling {
	octets := address.As16()
	return addressFiling{binary.BigEndian.Uint64(octets[:]), binary.BigEndian.Uint64(octets[8:]), number, uint8(address.BitLen())}
}

func (f addressFiling) address() netip.Addr {
	var octets [16]byte
	binary.BigEndian.PutUint64(octets[:], f.high)
	binary.BigEndian.PutUint64(octets[8:], f.low)
	if f.bits == 32 {
		return netip.AddrFrom16(octets).Unmap()
	}
	return netip.AddrFrom16(octets)
}

func compareAddressFilings(a, b addressFiling) int {
	switch {
	case a.bits != b.bits:
		return cmp.Compare(a.bits, b.bits)
	case a.high != b.high:
		return cmp.Compare(a.high, b.high)
	case a.low != b.low:
		return cmp.Compare(a.low, b.low)
	}
	return cmp.Compare(a.number, b.number)
}

// appendAddresses appends those of all the node's records, whether or not they are served.
func appendAddresses(addresses []netip.Addr, node zone.Node) []netip.Addr {
	for r := range node.Records() {
		for address := range r.Addresses() {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// nthAddress returns the one that appendAddresses has at that place, with its record.
// It does not go through a set of A or AAAA records, which may have thousands.
func nthAddress(node zone.Node, nth int) (netip.Addr, record.Record) {
	for set := range node.Sets() {
		if first := set.First(); record.IsAddress(set.Type) && !first.HasOldAddress() {
			size := 2 + len(first.Data)
			skipped := min(nth, len(set.Packed)/size)
			set.Packed, nth = set.Packed[skipped*size:], nth-skipped
		}
		for r := range set.Records() {
			for address := range r.Addresses() {
				if nth--; nth < 0 {
					return address, r
				}
			}
		}
	}
	panic("a name has fewer addresses than its index")
}

// addressIndex has each address of each name.
type addressIndex struct {
	// inBase has those of the zone's base, in order, and recent those of the names that have changed since.
	inBase []addressSlot
	recent persistent.Tree[recentAddress]
}

// addressSlot stands for the nth address of the name that has a rank. It takes a third of the memory that the address would.
type addressSlot struct{ rank, nth uint32 }

type recentAddress struct {
	Position
	nth int
}

func compareRecentAddresses(a, b recentAddress) int {
	return cmp.Or(a.Compare(b.Position), a.nth-b.nth)
}

func newAddressIndex(o *order) addressIndex {
	var slots []addressSlot
	var filed []addressFiling
	var addresses []netip.Addr
	for rank := range uint32(len(o.refs)) {
		addresses = appendAddresses(addresses[:0], o.node(rank))
		for nth, address := range addresses {
			filed = append(filed, fileAddress(address, uint32(len(slots))))
			slots = append(slots, addressSlot{rank, uint32(nth)})
		}
	}
	slices.SortFunc(filed, compareAddressFilings)
	sorted := make([]addressSlot, len(filed))
	for i, f := range filed {
		sorted[i] = slots[f.number]
	}
	return addressIndex{inBase: sorted}
}

func (x addressIndex) next(step zone.Step) addressIndex {
	for _, name := range step.Names {
		if step.From.Overrides(name) {
			for nth, address := range appendAddresses(nil, step.From.Find(name)) {
				x.recent = x.recent.Without(recentAddress{Position{address, name}, nth}, compareRecentAddresses)
			}
		}
		for nth, address := range appendAddresses(nil, step.To.Find(name)) {
			x.recent = x.recent.With(recentAddress{Position{address, name}, nth}, compareRecentAddresses)
		}
	}
	return x
}

func (x *Inverse) inSlot(slot addressSlot) (Position, record.Record) {
	address, r := nthAddress(x.node(slot.rank), int(slot.nth))
	return Position{address, r.Owner}, r
}

// InNetwork yields each address of a network that a record holds, with that record, from a position in the network on.
// Not all of those are served.
func (x *Inverse) InNetwork(network netip.Prefix, start Position) iter.Seq2[netip.Addr, record.Record] {
	return func(yield func(netip.Addr, record.Record) bool) {
		first, _ := slices.BinarySearchFunc(x.addresses.inBase, start, func(slot addressSlot, start Position) int {
			p, _ := x.inSlot(slot)
			return p.Compare(start)
		})
		inBase := x.addresses.inBase[first:]
		// yieldBase takes nil for all that are left.
		yieldBase := func(before *Position) bool {
			for ; len(inBase) > 0; inBase = inBase[1:] {
				p, r := x.inSlot(inBase[0])
				if !network.Contains(p.Address) || before != nil && p.Compare(*before) >= 0 {
					break
				}
				if !x.current.Overrides(p.Owner) && !yield(p.Address, r) {
					return false
				}
			}
			return true
		}
		for changed := range x.addresses.recent.From(func(a recentAddress) int { return a.Compare(start) }) {
			if !network.Contains(changed.Address) {
				break
			}
			if !yieldBase(&changed.Position) || !yield(nthAddress(x.current.Find(changed.Owner), changed.nth)) {
				return
			}
		}
		yieldBase(nil)
	}
}

// Serves reports whether some reply may hold one of the zone's records: it is the zone's own, or glue that an NS record names.
func (x *Inverse) Serves(r record.Record) bool {
	node := x.current.Find(r.Owner)
	return isVisible(x.current, node) && owns(node, r.Type) || record.IsAddress(r.Type) && x.isNameServer(r.Owner)
}

func (x *Inverse) isNameServer(host dnsname.Name) bool {
	for naming := range x.PointingAt(host, nil) {
		if naming.Type == dns.TypeNS {
			return true
		}
	}
	return false
}
