package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
)

func (a *app) historyCommand() *cobra.Command {
	s := a.newSteering(&cobra.Command{
		Use:   "history [NAME]",
		Short: "List who has changed a zone or a name, when and how",
		Long: "List changes, newest first: those of the zone NAME, those of any other name, or those of all zones.\n" +
			"For only the records at a zone's own name, or a delegation's in its parent, name the zone with --zone too.",
		Example: "  authq history example.org --last 5\n  authq history www.example.org",
		Args:    cobra.MaximumNArgs(1),
	}, true)
	last := s.Flags().Int("last", 0, "only the newest `COUNT` changes")
	zone := s.Flags().String("zone", "", "look for NAME in `ZONE`, and not in the closest one")
	s.RunE = func(_ *cobra.Command, args []string) error {
		var zones []string
		if s.Flags().Changed("zone") {
			zones = []string{*zone}
		}
		request, err := s.request(control.History, zones)
		if err == nil && len(args) > 0 {
			request.Name, err = parseName(args[0])
		}
		if err != nil {
			return err
		}
		if request.Limit = *last; s.Flags().Changed("last") && *last < 1 {
			return errors.New("--last takes a count of 1 or more")
		}
		return s.history(request)
	}
	return s.Command
}

type historyReport struct {
	Changes []*control.PastChange `json:"changes"`
	// Remarks say why some may be lacking.
	Remarks []string `json:"remarks,omitempty"`
	Error   string   `json:"error,omitempty"`
}

func (s *steering) history(request control.Request) (err error) {
	report := historyReport{Changes: []*control.PastChange{}}
	report.Error, err = s.ask(s.Context(), request, func(m control.Message) {
		if m.Past != nil {
			report.Changes = append(report.Changes, m.Past)
		} else {
			report.Remarks = append(report.Remarks, m.Remark)
			note(m.Remark)
		}
	})
	if err != nil {
		return err
	}
	// One zone's changes stay in the order of their numbers, even if the clock has been set back.
	if slices.ContainsFunc(report.Changes, func(c *control.PastChange) bool { return c.ID != report.Changes[0].ID }) {
		slices.SortStableFunc(report.Changes, func(a, b *control.PastChange) int { return b.Time.Compare(a.Time) })
	}
	if request.Limit > 0 {
		report.Changes = report.Changes[:min(len(report.Changes), request.Limit)]
	}
	nothing := cmp.Or(report.Error, whenEmpty(len(report.Changes), "no change has been recorded"))
	return cmp.Or(s.print(report, outcome{nothing: nothing}), finish(report.Remarks == nil, ""))
}

func (r historyReport) text() string {
	var out strings.Builder
	for _, change := range r.Changes {
		out.WriteString(pastChangeText(change))
	}
	return out.String()
}

func pastChangeText(c *control.PastChange) string {
	var out strings.Builder
	fmt.Fprintf(&out, "%s: change %d at %s by %s, serial %d", title(c.ID), c.Number, c.Time.Format(time.RFC3339), c.By, c.Serial)
	if c.Undoes != 0 {
		fmt.Fprintf(&out, ", undoes %d", c.Undoes)
	}
	out.WriteString("\n")
	lines := differenceLines(c.Removed, c.Added)
	switch unlisted := c.RemovedCount + c.AddedCount - len(lines); {
	case c.IsSummary:
		lines = append(lines, fmt.Sprintf("%d record(s) removed and %d added, which are not kept", c.RemovedCount, c.AddedCount))
	case unlisted > 0:
		lines = append(lines, fmt.Sprintf("and %d other record(s)", unlisted))
	}
	for _, line := range lines {
		out.WriteString("  " + printable.String(line) + "\n")
	}
	return out.String()
}
