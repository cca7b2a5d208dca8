package page

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
)

// findingList is one page of an audit's findings.
type findingList struct {
	Audit
	pages
	Rows          []findingRow
	Faults, Notes int
	Age           time.Duration
}

type findingRow struct {
	*control.Finding
	IsNote bool
	Place  string
}

// listFindings takes for a name the findings at it and those that point at it, in whichever zone.
func listFindings(ctx context.Context, viewer Viewer, about *subject, page int) *findingList {
	list := &findingList{}
	if about.name == nil {
		list.Audit = viewer.Findings(ctx, about.zone)
	} else {
		name := about.name.String()
		list.Audit = viewer.Findings(ctx, nil)
		list.Findings = slices.DeleteFunc(list.Findings, func(f *control.Finding) bool {
			return !strings.EqualFold(f.Record.Name, name) && !strings.EqualFold(f.Target, name)
		})
	}
	list.Age = time.Since(list.Time).Round(time.Second)
	list.pages = pagesOf(with(about.parameters(), "show", showFindings), page, len(list.Findings))
	for i, f := range list.Findings {
		isNote := audit.Kind(f.Kind).Level() != audit.Fault
		if isNote {
			list.Notes++
		}
		if i+1 >= list.First && i+1 <= list.Last {
			list.Rows = append(list.Rows, findingRow{f, isNote, printable.String(f.Place())})
		}
	}
	list.Faults = list.Total - list.Notes
	return list
}
