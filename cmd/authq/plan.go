package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/plan"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// planning is one run of the command plan.
type planning struct {
	*review
	from   string
	report planReport
	// unplaced has the files in directories that the server would not read.
	unplaced []plan.Local
}

func (a *app) planCommand() *cobra.Command {
	c := &planning{review: a.newReview(&cobra.Command{
		Use:   "plan PATH...",
		Short: "Show what deploying zone files would change, and what it would break in any zone",
		Long: "Show what deploying the files at PATH would do to the running server, or to the files at --from. It changes nothing.\n" +
			"A file takes the place of one zone's. A directory takes that of a whole one, so a zone that it lacks is removed.",
		Example: "  authq plan db.example.org\n  authq plan zones --from /etc/coredns/zones",
		Args:    cobra.MinimumNArgs(1),
	})}
	c.RunE = func(_ *cobra.Command, paths []string) error { return c.run(paths) }
	c.Flags().StringVar(&c.from, "from", "", "compare with the files at `PATH`, and not with the running server")
	return c.Command
}

type planReport struct {
	reviewReport
	Zones  []*control.Change  `json:"zones"`
	Caused []*control.Finding `json:"caused"`
	Mended []*control.Finding `json:"mended"`
	// Stranded has the records that lead to a zone which is removed.
	Stranded []*control.Finding `json:"stranded"`
}

func (c *planning) run(paths []string) error {
	takesServer := !c.Flags().Changed("from")
	known, err := readAccepted(c.ignore)
	if err := cmp.Or(c.checkFlags(takesServer, "--from"), err); err != nil {
		return err
	}
	report := &c.report
	none := []*control.Finding{}
	*report = planReport{Zones: []*control.Change{}, Caused: none, Mended: none, Stranded: none}
	if takesServer {
		err = c.planForServer(paths)
	} else {
		err = c.planForFiles(paths)
	}
	if err != nil {
		return err
	}
	report.Caused, c.Ignored = known.filter(report.Caused)
	sortByPlace(report.Caused)
	sortByPlace(report.Mended)
	sortByPlace(report.Stranded)
	hasFailed := func(change *control.Change) bool { return change.Result == control.Failed || change.IsHeld }
	c.OK = c.OK && len(report.Caused) == 0 && !slices.ContainsFunc(report.Zones, hasFailed)
	report.reviewReport = c.reviewReport
	if err := c.print(report, outcome{}); err != nil {
		return err
	}
	c.summarize(fmt.Sprintf("%d zone(s) would change, which causes %d fault(s) and mends %d",
		len(report.Zones), len(report.Caused), len(report.Mended)))
	return finish(c.OK, "")
}

func (c *planning) planForFiles(paths []string) error {
	before, err := c.load([]string{c.from})
	if err != nil {
		return fmt.Errorf("--from: %w", err)
	}
	for _, file := range before {
		if file.zones == nil {
			c.remark(file.Path + " does not load, so all that its zone is to have counts as new")
		}
	}
	files, err := c.load(paths)
	if err != nil {
		return err
	}
	c.noteErrors(files)
	c.noteWarnings(newWarnings(before, files))
	after := replaced(before, files, slices.ContainsFunc(paths, isDirectory))
	old, next := estate(before).db(), after.db()
	c.compareZones(old, next)
	effects := plan.EffectsOf([]audit.View{audit.OfFiles(old)}, []audit.View{audit.OfFiles(next)})
	c.report.Caused = append(c.report.Caused, after.describe(effects.Caused)...)
	c.report.Stranded = append(c.report.Stranded, after.describe(effects.Stranded)...)
	c.report.Mended = append(c.report.Mended, estate(before).describe(effects.Mended)...)
	return nil
}

// newWarnings returns those of the files after that their zones have not had before.
func newWarnings(before, after estate) (warnings []masterfile.Message) {
	isOld := map[string]bool{}
	for _, file := range before {
		for _, m := range file.warnings {
			isOld[file.Origin.Key()+m.Text] = true
		}
	}
	for _, file := range after {
		for _, m := range file.warnings {
			if !isOld[file.Origin.Key()+m.Text] {
				warnings = append(warnings, m)
			}
		}
	}
	return warnings
}

// noteWarnings shows them as they may tell of a line that gives no record, and so no change.
func (c *planning) noteWarnings(warnings []masterfile.Message) {
	const mostShown = 20
	for _, m := range warnings[:min(len(warnings), mostShown)] {
		c.noteMessage(m)
	}
	if more := len(warnings) - mostShown; more > 0 {
		c.remark(fmt.Sprintf("the files have %d more warnings; authq check lists them", more))
	}
}

// replaced returns the estate with the files in it. One that has not loaded leaves its zone as it was, as on a server.
func replaced(before, files estate, removesOthers bool) (after estate) {
	byOrigin := map[string]zoneFile{}
	for _, file := range before {
		if !removesOthers {
			byOrigin[file.Origin.Key()] = file
		}
	}
	isBroken := map[string]bool{}
	for _, file := range files {
		byOrigin[file.Origin.Key()], isBroken[file.Origin.Key()] = file, file.zones == nil
	}
	for _, file := range before {
		if isBroken[file.Origin.Key()] {
			byOrigin[file.Origin.Key()] = file
		}
	}
	return slices.Collect(maps.Values(byOrigin))
}

func (c *planning) compareZones(before, after *zonedb.DB) {
	tell := func(e *zonedb.Entry, change *control.Change) {
		if change.Result != control.Unchanged {
			change.ID = control.ID{Name: e.Origin.String(), Class: record.ClassString(e.Class), Source: e.Path}
			c.report.Zones = append(c.report.Zones, change)
		}
	}
	for e := range after.Entries() {
		if old := cmp.Or(before.InClassAt(e.Origin, e.Class), new(zonedb.Entry)); e.Zone != nil {
			tell(e, plan.Compare(old.Zone, e.Zone, plan.Serving{}))
		}
	}
	for e := range before.Entries() {
		if e.Zone != nil && after.InClassAt(e.Origin, e.Class) == nil {
			tell(e, plan.Compare(e.Zone, nil, plan.Serving{}))
		}
	}
}

func (r *planReport) text() string {
	var out strings.Builder
	for _, change := range r.Zones {
		out.WriteString(title(change.ID) + ": " + headline(change) + "\n")
		for _, line := range changeLines(change) {
			out.WriteString("  " + printable.String(line) + "\n")
		}
	}
	for _, part := range []struct {
		heading  string
		findings []*control.Finding
	}{
		{"This would cause:\n", r.Caused},
		{"These would break, unless another server takes over the zone:\n", r.Stranded},
		{"This would mend:\n", r.Mended},
	} {
		if len(part.findings) > 0 {
			out.WriteString("\n" + part.heading)
		}
		for _, f := range part.findings {
			out.WriteString(findingLine(f))
		}
	}
	return out.String()
}

func headline(c *control.Change) string {
	switch {
	case c.Result == control.Failed:
		return "would not load"
	case c.IsHeld:
		return "would be held back by the option protect, until authq reload --force"
	case c.Result != control.Changed:
		return printable.String(string(c.Result))
	case c.SerialAfter == nil:
		return fmt.Sprintf("changed, and the server raises the serial from %d", *c.SerialBefore)
	}
	return fmt.Sprintf("changed, serial %d to %d", *c.SerialBefore, *c.SerialAfter)
}

func changeLines(c *control.Change) (lines []string) {
	for line := range strings.Lines(c.Cause) {
		lines = append(lines, strings.TrimSuffix(line, "\n"))
	}
	if c.Loss != "" {
		lines = append(lines, c.Loss)
	}
	lines = append(lines, differenceLines(c.Removed, c.Added)...)
	if c.IsSignedAnew {
		lines = append(lines, "its signatures differ, and are not listed")
	}
	lines = append(lines, c.Updates...)
	if c.IsSerialStale {
		lines = append(lines, "the serial is not raised, so secondaries would not copy this")
	}
	if c.CacheTime > 0 {
		lines = append(lines, fmt.Sprintf("caches may keep the old data for %v", time.Duration(c.CacheTime)*time.Second))
	}
	return lines
}
