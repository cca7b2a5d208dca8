package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
)

func (a *app) statusCommand() *cobra.Command {
	s := a.newSteering(&cobra.Command{
		Use:   "status [ZONE...]",
		Short: "Show the state of each zone, those in trouble first",
		Long: "Show the state of each zone, those in trouble first. For the zones that you name, show all that is known of them.\n" +
			"The exit code is 0 if all is well, 1 if not, and 3 if the server could not be asked.",
		Example: "  authq status\n  authq status example.org --control /run/authority/control.sock",
	}, false)
	s.RunE = func(cmd *cobra.Command, args []string) error {
		request, err := s.request(control.Status, args)
		if err != nil {
			return err
		}
		report := statusReport{OK: true, Faults: []control.Fault{}, Zones: []*control.Zone{}}
		if report.Error, err = s.ask(cmd.Context(), request, report.add); err != nil {
			return err
		}
		report.OK = report.OK && report.Error == ""
		return cmp.Or(a.print(report, outcome{}), finish(report.OK, report.Error))
	}
	return s.Command
}

type statusReport struct {
	OK     bool            `json:"ok"`
	Faults []control.Fault `json:"faults"`
	Zones  []*control.Zone `json:"zones"`
	Error  string          `json:"error,omitempty"`
}

func (r *statusReport) add(m control.Message) {
	switch {
	case m.Fault != nil:
		r.OK, r.Faults = false, append(r.Faults, *m.Fault)
	case m.Zone != nil:
		r.OK, r.Zones = r.OK && m.Zone.IsWell(), append(r.Zones, m.Zone)
	}
}

func (r statusReport) text() string {
	switch {
	case len(r.Zones) == 0 && r.Error == "":
		return faultLines(r.Faults) + "The server has no zones.\n"
	case len(r.Zones) == 0:
		return ""
	case r.Zones[0].Details == nil:
		return faultLines(r.Faults) + statusTable(r.Zones)
	}
	var parts []string
	for _, z := range r.Zones {
		parts = append(parts, detailsOf(z))
	}
	return strings.Join(parts, "\n")
}

// column is one of the table. Its cell is "" where a zone has nothing to show.
type column struct {
	heading string
	cell    func(*control.Zone) string
}

var statusColumns = []column{
	{"ZONE", func(z *control.Zone) string { return z.Name }},
	{"CLASS", func(z *control.Zone) string { return z.Class }},
	{"VIEW", func(z *control.Zone) string { return z.View }},
	{"STATE", func(z *control.Zone) string { return string(z.State) }},
	{"SERIAL", func(z *control.Zone) string { return serialText(z.Serial) }},
	{"RECORDS", func(z *control.Zone) string { return strconv.Itoa(z.Records) }},
	{"SOURCE", func(z *control.Zone) string { return z.Source }},
	{"CAUSE", func(z *control.Zone) string { return firstLine(cmp.Or(z.Cause, awaitsText(z))) }},
}

// statusTable leaves out the columns that would say the same of all zones: class IN, no view, no cause.
// It does without text/tabwriter, which takes longer over 100,000 lines than all the rest of the command.
func statusTable(zones []*control.Zone) string {
	// widest keeps one long name from pushing all lines apart.
	const widest = 48
	var columns [][]string
	var widths []int
	for _, c := range statusColumns {
		cells, width := append(make([]string, 0, 1+len(zones)), c.heading), len(c.heading)
		for _, z := range zones {
			cell := printable.String(c.cell(z))
			cells, width = append(cells, cell), max(width, min(len(cell), widest))
		}
		isTelling := func(cell string) bool { return cell != "" && (cell != "IN" || c.heading != "CLASS") }
		if c.heading == "SERIAL" || slices.ContainsFunc(cells[1:], isTelling) {
			columns, widths = append(columns, cells), append(widths, width)
		}
	}
	var out strings.Builder
	for line := range 1 + len(zones) {
		padding := 0
		for i, cells := range columns {
			cell := cells[line]
			if cell == "" && cells[0] == "CAUSE" {
				break
			}
			cell = cmp.Or(cell, "-")
			out.WriteString(strings.Repeat(" ", padding))
			out.WriteString(cell)
			padding = 2 + max(0, widths[i]-len(cell))
		}
		out.WriteByte('\n')
	}
	return out.String()
}

func serialText(serial *uint32) string {
	if serial == nil {
		return ""
	}
	return strconv.FormatUint(uint64(*serial), 10)
}

// firstLine puts its count in front, as a line may end in a command to paste.
func firstLine(text string) string {
	first, rest, hasMore := strings.Cut(text, "\n")
	if hasMore {
		return fmt.Sprintf("(1 of %d) %s", 2+strings.Count(rest, "\n"), first)
	}
	return first
}

func awaitsText(z *control.Zone) string {
	if z.Awaits == "" {
		return ""
	}
	return "it awaits " + z.Awaits
}
