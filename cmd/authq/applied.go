package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
)

// appliedReport is what has come of a command that changes records.
type appliedReport struct {
	OK bool `json:"ok"`
	// Applied is nil if the command was refused, and Error then says why.
	*control.Applied
	Faults []*control.Finding `json:"faults"`
	// Overwritten has the later changes that an undo would take back too.
	Overwritten []*control.PastChange `json:"overwritten,omitempty"`
	// Remarks has the warnings about the data, and what has not been checked.
	Remarks []string `json:"remarks"`
	Error   string   `json:"error,omitempty"`
}

func newAppliedReport() *appliedReport {
	return &appliedReport{Faults: []*control.Finding{}, Remarks: []string{}}
}

// take notes a part of the reply. It shows a remark at once.
func (r *appliedReport) take(m control.Message) {
	switch {
	case m.Remark != "":
		r.Remarks = append(r.Remarks, m.Remark)
		note(m.Remark)
	case m.Finding != nil:
		r.Faults = append(r.Faults, m.Finding)
	case m.Past != nil:
		r.Overwritten = append(r.Overwritten, m.Past)
	case m.Applied != nil:
		r.Applied = m.Applied
	}
}

// printApplied shows a whole reply, and gives the exit code 1 for a change that is held or refused.
func (a *app) printApplied(r *appliedReport, misfit string) error {
	r.Error = misfit
	r.OK = misfit == "" && r.Applied != nil && r.Result != control.Held
	sortByPlace(r.Faults)
	return cmp.Or(a.print(r, outcome{}), finish(r.OK, misfit))
}

func (r *appliedReport) text() string {
	if r.Applied == nil {
		return ""
	}
	var out strings.Builder
	out.WriteString(title(r.ID) + ": " + printable.String(appliedHeadline(r.Applied)) + "\n")
	for _, line := range differenceLines(r.Removed, r.Added) {
		out.WriteString("  " + printable.String(line) + "\n")
	}
	if len(r.Overwritten) > 0 {
		out.WriteString("\nThis would overwrite:\n" + historyReport{Changes: r.Overwritten}.text())
	}
	if len(r.Faults) > 0 {
		out.WriteString("\nThis would cause:\n")
	}
	for _, f := range r.Faults {
		out.WriteString(findingLine(f))
	}
	if r.Result == control.Held {
		out.WriteString("\nNothing was changed. To make the change all the same, add --force.\n")
	}
	return out.String()
}

func appliedHeadline(a *control.Applied) string {
	text := fmt.Sprintf("%s, serial %d", a.Result, a.Serial)
	if a.Number != 0 {
		text += fmt.Sprintf(", change %d", a.Number)
	}
	switch {
	case a.Result == control.Held && a.Undoes != 0:
		return fmt.Sprintf("the undo of change %d is held, as %s", a.Undoes, a.Cause)
	case a.Result == control.Held:
		return "held, as " + a.Cause
	case a.Result == control.Planned && a.Undoes != 0:
		return fmt.Sprintf("would undo change %d, from serial %d", a.Undoes, a.Serial)
	case a.Result == control.Planned:
		return fmt.Sprintf("would change, from serial %d", a.Serial)
	case a.Result == control.Unchanged && a.Undoes != 0:
		return fmt.Sprintf("%s, as the records are as they were before change %d", text, a.Undoes)
	case a.Undoes != 0:
		return fmt.Sprintf("%s, which undoes change %d", text, a.Undoes)
	}
	return text
}

// differenceLines gives "- RECORD" for each that is removed, and then "+ RECORD" for each that is added.
func differenceLines(removed, added []control.Record) (lines []string) {
	for _, r := range removed {
		lines = append(lines, fmt.Sprintf("- %s %d %s %s %s", r.Name, r.TTL, r.Class, r.Type, r.Data))
	}
	for _, r := range added {
		lines = append(lines, fmt.Sprintf("+ %s %d %s %s %s", r.Name, r.TTL, r.Class, r.Type, r.Data))
	}
	return lines
}
