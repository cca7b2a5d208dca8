package page

import (
	"context"
	"net/url"
	"strconv"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/printable"
)

const changesPerPage = 20

// changeList is one page of the history of a zone or a name.
type changeList struct {
	Changes []change
	Fault   string
	Links   []link
}

type change struct {
	*control.PastChange
	// Unshown counts its other records.
	Unshown int
}

func listChanges(ctx context.Context, about *subject, asked url.Values) *changeList {
	before, _ := strconv.ParseUint(asked.Get("before"), 10, 64) // anything else is the newest
	changes, next, err := about.zone.History(ctx, history.Query{Name: about.name, Before: before, Limit: changesPerPage})
	list := &changeList{}
	if err != nil {
		list.Fault = printable.String(err.Error())
	}
	for _, c := range changes {
		list.Changes = append(list.Changes, change{c, c.RemovedCount + c.AddedCount - len(c.Removed) - len(c.Added)})
	}
	newest := with(about.parameters(), "show", showHistory)
	if before != 0 {
		list.Links = append(list.Links, linkTo("Newest", newest))
	}
	if next != 0 {
		list.Links = append(list.Links, linkTo("Older", with(newest, "before", strconv.FormatUint(next, 10))))
	}
	return list
}
