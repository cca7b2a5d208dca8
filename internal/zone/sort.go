package zone

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/authority/authority/internal/dnsname"
)

// Sort puts nodes in canonical order.
func (z *Zone) Sort(refs []Ref) {
	// Most comparisons are settled by the start of the label next to the origin,
	// which saves them two visits to the store.
	type keyed struct {
		key uint64
		ref Ref
	}
	nodes, depth := make([]keyed, len(refs)), z.origin.Labels()
	for i, ref := range refs {
		var start [8]byte
		if name := z.Node(ref).Name(); len(name) > len(z.origin) {
			label := name.Suffix(depth + 1).Label()
			dnsname.AppendLower(start[:0], label[:min(len(label), len(start))])
		}
		nodes[i] = keyed{binary.BigEndian.Uint64(start[:]), ref}
	}
	slices.SortFunc(nodes, func(a, b keyed) int {
		if a.key != b.key {
			return cmp.Compare(a.key, b.key)
		}
		return dnsname.Compare(z.Node(a.ref).Name(), z.Node(b.ref).Name())
	})
	for i, node := range nodes {
		refs[i] = node.ref
	}
}
