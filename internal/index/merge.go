package index

import (
	"iter"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Records yields, in canonical order, the records that qtype asks for at the names of the spans.
func (x *Completion) Records(spans []Span, qtype uint16) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for node := range overlaid(x.current, x.inRankOrder(spans), recentIn(spans)) {
			for r := range node.Records() {
				if asksFor(qtype, r.Type) && owns(node, r.Type) && !yield(r) {
					return
				}
			}
		}
	}
}

// asksFor leaves out of the type * what signing adds at a name, so that a signed zone completes as it does unsigned.
func asksFor(qtype, rtype uint16) bool {
	isOfSigning := rtype == dns.TypeRRSIG || rtype == dns.TypeNSEC || rtype == dns.TypeNSEC3
	return record.Matches(qtype, rtype) && (qtype != dns.TypeANY || !isOfSigning)
}

// inRankOrder takes the least rank of all runs, splits its run there, and repeats.
// So the first few of a million matches cost no more than the first few of ten.
func (x *Completion) inRankOrder(spans []Span) iter.Seq[zone.Node] {
	type run struct{ start, least, end uint32 }
	return func(yield func(zone.Node) bool) {
		runs := make([]run, 0, 8) // by falling least rank
		add := func(start, end uint32) {
			if start < end {
				least := x.least.find(x.ranks, start, end)
				i, _ := slices.BinarySearchFunc(runs, x.ranks[least], func(r run, rank uint32) int { return int(rank) - int(x.ranks[r.least]) })
				runs = slices.Insert(runs, i, run{start, least, end})
			}
		}
		for _, span := range spans {
			add(span.start, span.end)
		}
		for previous := uint32(math.MaxUint32); len(runs) > 0; {
			next := runs[len(runs)-1]
			runs = runs[:len(runs)-1]
			rank := x.ranks[next.least]
			if rank != previous && !yield(x.node(rank)) {
				return
			}
			previous = rank
			add(next.start, next.least)
			add(next.least+1, next.end)
		}
	}
}

// minTree is a segment tree over a slice. Inner node i holds the position of the
// least value under nodes 2i and 2i+1; node len+p is position p itself.
type minTree []uint32

func newMinTree(values []uint32) minTree {
	tree := make(minTree, len(values))
	for i := len(tree) - 1; i > 0; i-- {
		tree[i] = lesser(values, tree.at(2*i), tree.at(2*i+1))
	}
	return tree
}

func (t minTree) at(node int) uint32 {
	if node >= len(t) {
		return uint32(node - len(t))
	}
	return t[node]
}

// find returns the position of the least of values[start:end].
func (t minTree) find(values []uint32, start, end uint32) uint32 {
	least := start
	for left, right := int(start)+len(t), int(end)+len(t); left < right; left, right = (left+1)/2, right/2 {
		if left%2 == 1 {
			least = lesser(values, least, t.at(left))
		}
		if right%2 == 1 {
			least = lesser(values, least, t.at(right-1))
		}
	}
	return least
}

func lesser(values []uint32, a, b uint32) uint32 {
	if values[b] < values[a] {
		return b
	}
	return a
}
