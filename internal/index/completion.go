package index

import (
	"cmp"
	"slices"
	"sort"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/persistent"
	"github.com/authority/authority/internal/zone"
)

// Completion finds names by their first labels and an ancestor.
//
// A name is filed under each of its ancestors in the zone, once for each of its
// types, on a shelf with the others that have as many labels. A shelf is sorted
// by the names' wire form, where a label's length comes before its text. So the
// names that a partial name completes to with the same number of added labels
// and characters stand together, and the best are found without seeing the rest.
type Completion struct {
	*order
	shelves []shelf
	ranks   []uint32
	least   minTree
	// The shelves are those of the zone's base. recent has the names that have changed since.
	recent  persistent.Tree[dnsname.Name]
	current *zone.Zone
}

type shelfKey struct {
	ancestor zone.Ref
	rtype    uint16
	labels   uint8
}

func (k shelfKey) compare(other shelfKey) int {
	return cmp.Or(cmp.Compare(k.ancestor, other.ancestor), cmp.Compare(k.rtype, other.rtype), cmp.Compare(k.labels, other.labels))
}

type shelf struct {
	shelfKey
	start, end uint32 // in ranks
}

// newCompletion indexes the names of the ordered zone, wildcards aside.
func newCompletion(order *order) *Completion {
	z, filed := order.zone, map[shelfKey][]uint32{}
	for _, rank := range order.byWireForm() {
		node := order.node(rank)
		labels, previous := uint8(node.Name().Labels()), uint16(0)
		for set := range node.Sets() {
			if set.Type == previous || !owns(node, set.Type) {
				continue
			}
			previous = set.Type
			for ancestor := parentIn(z, node.Name()); ; ancestor = parentIn(z, ancestor.Name()) {
				key := shelfKey{ancestor.Ref(), set.Type, labels}
				filed[key] = append(filed[key], rank)
				if ancestor.Ref() == z.Apex().Ref() {
					break
				}
			}
		}
	}
	x, total := &Completion{order: order, shelves: make([]shelf, 0, len(filed))}, 0
	for key, ranks := range filed {
		x.shelves = append(x.shelves, shelf{shelfKey: key})
		total += len(ranks)
	}
	slices.SortFunc(x.shelves, func(a, b shelf) int { return a.compare(b.shelfKey) })
	x.ranks = make([]uint32, 0, total)
	for i := range x.shelves {
		s := &x.shelves[i]
		s.start = uint32(len(x.ranks))
		x.ranks = append(x.ranks, filed[s.shelfKey]...)
		s.end = uint32(len(x.ranks))
	}
	x.least = newMinTree(x.ranks)
	return x
}

// parentIn takes the apex for its own parent.
func parentIn(z *zone.Zone, name dnsname.Name) zone.Node {
	if len(name.Parent()) <= len(z.Origin()) {
		return z.Apex()
	}
	return z.Find(name.Parent())
}

// Span is a run of matches that are all as good as one another.
type Span struct {
	// Labels counts the labels of each name, and Added the characters that complete the partial label.
	Labels, Added int
	start, end    uint32
	recent        []dnsname.Name
}

// Query is a completion query for one zone.
type Query struct {
	Partial, Target dnsname.Name
	Type            uint16
	// Inexact lets the partial name's last label be the start of a longer one, and only that.
	Inexact bool
}

// Spans returns the matches of q. A span may turn out to have no records.
func (x *Completion) Spans(q Query) []Span { return x.appendRecentSpans(x.spansInBase(q), q) }

func (x *Completion) spansInBase(q Query) []Span {
	z := x.zone
	if z.Origin().Within(q.Target) {
		return x.spansUnder(nil, z.Apex(), q)
	}
	if !q.Target.Within(z.Origin()) {
		return nil
	}
	target := z.Find(q.Target)
	if !target.Exists() {
		return nil
	}
	return x.spansUnder(x.spansOfTarget(q), target, q)
}

func (x *Completion) spansUnder(spans []Span, ancestor zone.Node, q Query) []Span {
	for _, s := range x.shelvesOf(ancestor) {
		if asksFor(q.Type, s.rtype) {
			spans = x.appendMatches(spans, s, q)
		}
	}
	return spans
}

// spansOfTarget matches the target itself, which is filed under its parent.
func (x *Completion) spansOfTarget(q Query) (spans []Span) {
	for _, s := range x.shelvesOf(parentIn(x.zone, q.Target)) {
		if asksFor(q.Type, s.rtype) && int(s.labels) == q.Target.Labels() {
			s.start, s.end = x.startingWith(s.start, s.end, q.Target)
			spans = x.appendMatches(spans, s, q)
		}
	}
	return spans
}

func (x *Completion) shelvesOf(ancestor zone.Node) []shelf {
	start, _ := slices.BinarySearchFunc(x.shelves, shelfKey{ancestor: ancestor.Ref()}, shelf.compare)
	end := start
	for end < len(x.shelves) && x.shelves[end].ancestor == ancestor.Ref() {
		end++
	}
	return x.shelves[start:end]
}

func (x *Completion) appendMatches(spans []Span, s shelf, q Query) []Span {
	var buf [dnsname.MaxLen]byte
	prefix := append(buf[:0], q.Partial[:len(q.Partial)-1]...)
	if !q.Inexact {
		if start, end := x.startingWith(s.start, s.end, prefix); start < end {
			spans = append(spans, Span{Labels: int(s.labels), start: start, end: end})
		}
		return spans
	}
	if q.Partial.IsRoot() {
		return spans
	}
	// Try each greater length that the last label has among the names that share the others.
	lengthAt := len(q.Partial) - len(q.Partial.Suffix(1))
	written := prefix[lengthAt]
	from, limit := x.startingWith(s.start, s.end, prefix[:lengthAt])
	for prefix[lengthAt]++; from < limit; {
		start, end := x.startingWith(from, limit, prefix)
		if start < end {
			spans = append(spans, Span{Labels: int(s.labels), Added: int(prefix[lengthAt] - written), start: start, end: end})
		}
		if from = end; from < limit {
			prefix[lengthAt] = max(prefix[lengthAt]+1, x.node(x.ranks[from]).Name()[lengthAt])
		}
	}
	return spans
}

// startingWith narrows a part of a shelf to the names whose wire form starts with prefix.
func (x *Completion) startingWith(start, end uint32, prefix []byte) (uint32, uint32) {
	if len(prefix) == 0 {
		return start, end
	}
	order := func(i uint32) int {
		name := x.node(x.ranks[i]).Name()
		return dnsname.CompareFold(name[:min(len(name), len(prefix))], prefix)
	}
	start += uint32(sort.Search(int(end-start), func(i int) bool { return order(start+uint32(i)) >= 0 }))
	// Most runs are short, so their end is sought from their start.
	reach := uint32(1)
	for reach <= end-start && order(start+reach-1) == 0 {
		reach *= 2
	}
	from, to := start+reach/2, min(start+reach-1, end)
	return start, from + uint32(sort.Search(int(to-from), func(i int) bool { return order(from+uint32(i)) > 0 }))
}
