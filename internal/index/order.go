package index

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
)

// order ranks canonically the names of a flat zone that the indexes hold. Both refer to names by rank.
type order struct {
	zone *zone.Zone
	refs []zone.Ref
	// hidden is sorted, and has those of refs that are there only because they may be glue.
	hidden []zone.Ref
}

// newOrder sorts the names of z.
func newOrder(z *zone.Zone) *order {
	var refs, hidden []zone.Ref
	for node := range z.Nodes() {
		if isVisible(z, node) {
			refs = append(refs, node.Ref())
		} else if node.HasAddress() {
			hidden = append(hidden, node.Ref())
		}
	}
	refs = slices.Concat(refs, hidden)
	z.Sort(refs)
	slices.Sort(hidden)
	return &order{zone: z, refs: refs, hidden: hidden}
}

// isVisible reports whether a node has records, and no delegation or DNAME above it.
func isVisible(z *zone.Zone, node zone.Node) bool {
	return node.HasRecords() && z.Standing(node) != zone.Missing
}

// isVisibleAt is isVisible for a rank, without a descent.
func (o *order) isVisibleAt(rank uint32) bool {
	_, isHidden := slices.BinarySearch(o.hidden, o.refs[rank])
	return !isHidden
}

// InOrder returns, in canonical order, the nodes of the zone's base that are visible or may be glue.
func (x *Completion) InOrder() []zone.Ref { return x.refs }

func (o *order) node(rank uint32) zone.Node { return o.zone.Node(o.refs[rank]) }

// rankOf returns the first rank whose name is not before another, or zero for nil.
func (o *order) rankOf(name dnsname.Name) uint32 {
	if name == nil {
		return 0
	}
	rank, _ := slices.BinarySearchFunc(o.refs, name, func(ref zone.Ref, name dnsname.Name) int {
		return dnsname.Compare(o.zone.Node(ref).Name(), name)
	})
	return uint32(rank)
}

// owns reports whether the node's records of a type are authoritative. At a cut few are.
func owns(node zone.Node, rtype uint16) bool {
	return !node.IsCut() || rtype == dns.TypeDS || rtype == dns.TypeNSEC || rtype == dns.TypeRRSIG
}

// byWireForm returns the ranks of the visible names that are no wildcards, sorted by their bytes in lower case.
func (o *order) byWireForm() []uint32 {
	type keyed struct {
		start uint64
		rank  uint32
	}
	names := make([]keyed, 0, len(o.refs))
	for rank := range uint32(len(o.refs)) {
		if name := o.node(rank).Name(); !name.IsWildcard() && o.isVisibleAt(rank) {
			var start [8]byte
			dnsname.AppendLower(start[:0], name[:min(len(name), len(start))])
			names = append(names, keyed{binary.BigEndian.Uint64(start[:]), rank})
		}
	}
	slices.SortFunc(names, func(a, b keyed) int {
		if a.start != b.start {
			return cmp.Compare(a.start, b.start)
		}
		return dnsname.CompareFold(o.node(a.rank).Name(), o.node(b.rank).Name())
	})
	ranks := make([]uint32, len(names))
	for i, name := range names {
		ranks[i] = name.rank
	}
	return ranks
}
