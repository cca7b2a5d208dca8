package oldquery

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
)

// batchLen is enough to fill a page, and to tell that there is another.
const batchLen = maxResults + 1

// batch gathers from several zones the first references after a cursor, whether or not the client may see them.
// Once it has enough, it knows a bound beyond which no zone need be read.
type batch struct {
	start cursor
	// atStart has all at the cursor's very position, and later the others, of which only the first batchLen count.
	atStart, later []reference
	// bound is nil until later has had that many.
	bound *index.Position
}

type reference struct {
	index.Position
	record record.Record
	from   *servedZone
}

func compareReferences(a, b reference) int {
	if order := a.Compare(b.Position); order != 0 {
		return order
	}
	return compareRecords(a.record, b.record)
}

func (b *batch) isPast(at index.Position) bool { return b.bound != nil && at.Compare(*b.bound) > 0 }

// gather takes matches that are in order, and none of which is before the start.
func (b *batch) gather(from servedZone, matches iter.Seq2[netip.Addr, record.Record]) {
	for address, r := range matches {
		switch match := (reference{index.Position{Address: address, Owner: r.Owner}, r, &from}); {
		case b.isPast(match.Position):
			return
		case match.Compare(b.start.Position) == 0:
			b.atStart = append(b.atStart, match)
		default:
			b.later = append(b.later, match)
			if len(b.later) == 2*batchLen || len(b.later) == batchLen && b.bound == nil { // now and then, as it takes a sort
				b.trim()
			}
		}
	}
}

// trim keeps equal records in the order of their blocks, so that a cursor's skip means the same to each batch.
func (b *batch) trim() {
	slices.SortStableFunc(b.later, compareReferences)
	if len(b.later) >= batchLen {
		b.later = b.later[:batchLen]
		b.bound = new(b.later[batchLen-1].Position)
	}
}

// inOrder yields each reference with the cursor that starts at it.
func (b *batch) inOrder() iter.Seq2[cursor, reference] {
	b.trim()
	slices.SortStableFunc(b.atStart, compareReferences)
	return func(yield func(cursor, reference) bool) {
		at := cursor{Position: b.start.Position}
		for i, match := range slices.Concat(b.atStart, b.later) {
			if match.Compare(at.Position) != 0 {
				at = cursor{Position: match.Position}
			}
			isSent := i < len(b.atStart) && at.skip < b.start.skip
			if !isSent && !yield(at, match) {
				return
			}
			at.skip++
		}
	}
}
