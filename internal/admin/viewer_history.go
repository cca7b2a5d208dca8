package admin

import (
	"context"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/record"
)

// mostOfAChange bounds the removed records that are shown, and the added ones.
const mostOfAChange = 20

// history is page.Zone.History. It ends a page early once its changes have as many records as a listing may look at.
// It leaves out a change if the viewer may see none of its records.
func (z seenZone) history(ctx context.Context, q history.Query) (changes []*control.PastChange, next uint64, err error) {
	past, err := z.block.Zones.History(ctx, z.Entry)
	most, scanned := q.Limit, 0
	q.Limit = 0
	for e := range past.Select(q) {
		if len(changes) == most || scanned >= mostScanned {
			return changes, e.Number + 1, err
		}
		scanned += len(e.Removed) + len(e.Added)
		e.Removed, e.RemovedCount = z.firstVisible(e.Removed, e.RemovedCount)
		e.Added, e.AddedCount = z.firstVisible(e.Added, e.AddedCount)
		if e.IsSummary || !e.Difference.IsEmpty() {
			changes = append(changes, e.Describe(z.id()))
		}
	}
	return changes, 0, err
}

// firstVisible also takes the hidden records that it meets off their count.
func (z seenZone) firstVisible(records []record.Record, count int) (visible []record.Record, _ int) {
	for _, r := range records {
		if len(visible) == mostOfAChange {
			break
		}
		if z.hides(r.Owner, r.Type) {
			count--
		} else {
			visible = append(visible, r)
		}
	}
	return visible, count
}
