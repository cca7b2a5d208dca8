package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
)

func (a *app) diffCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "diff STORAGE [ZONE]",
		Short: "List how updates have made zones differ from their files",
		Long: "List how updates have made zones differ from their files, as lines to paste into them.\n" +
			"STORAGE is the directory of the storage option. The server may be running.",
		Example: "  authq diff /data example.org",
		Args:    cobra.RangeArgs(1, 2),
		RunE: func(_ *cobra.Command, args []string) (err error) {
			var only dnsname.Name
			if len(args) == 2 {
				if only, err = dnsname.Parse(dnsname.ToASCII(args[1])); err != nil {
					return err
				}
			}
			report, err := diffsIn(args[0], only)
			if err != nil {
				return cannotAsk{err}
			}
			nothing := "no zone there differs from its file"
			if !report.hasLogs {
				nothing += ": the directory has no .updates file at all, so see that it is the server's storage"
			}
			return a.print(report, outcome{nothing: whenEmpty(len(report.Zones), nothing)})
		},
	}
}

type diffReport struct {
	Zones   []zoneDiff `json:"zones"`
	hasLogs bool
}

type zoneDiff struct {
	Origin  string `json:"origin"`
	View    string `json:"view,omitempty"`
	Added   rows   `json:"added"`
	Removed rows   `json:"removed"`
	Aside   rows   `json:"aside"`
	// Retimed has no data.
	Retimed rows `json:"retimed"`
}

func diffsIn(dir string, only dnsname.Name) (diffReport, error) {
	report := diffReport{Zones: []zoneDiff{}}
	paths, err := storage.UpdateLogsIn(dir)
	report.hasLogs = len(paths) > 0
	for _, path := range paths {
		log, err := storage.ReadUpdateLog(path)
		if err != nil {
			return report, err
		}
		if log.Edits.Size() > 0 && (only == nil || only.Equal(log.Origin)) {
			l := log.Edits.List(log.Serial)
			report.Zones = append(report.Zones, zoneDiff{log.Origin.String(), printable.String(log.View), rowsOfRecords(l.Added), rowsOfRecords(l.Removed), rowsOfRecords(l.Aside), rowsOfRecords(l.Retimed)})
		}
	}
	return report, err
}

func rowsOfRecords(records []record.Record) rows {
	list := rows{}
	for _, r := range control.RecordsOf(records) {
		list = append(list, row{Name: r.Name, TTL: &r.TTL, Class: r.Class, Type: r.Type, Data: r.Data})
	}
	return list
}

func (d diffReport) text() string {
	var out strings.Builder
	for _, z := range d.Zones {
		if out.WriteString("; zone " + z.Origin); z.View != "" {
			out.WriteString(" in the view " + z.View)
		}
		out.WriteString("\n" + z.Added.text())
		for _, r := range z.Removed {
			if r.Type == "SOA" { // whose serial in the file is not known here
				out.WriteString("; remove the file's own SOA\n")
			} else {
				out.WriteString("; remove from the file: " + r.text() + "\n")
			}
		}
		for _, r := range z.Retimed {
			fmt.Fprintf(&out, "; give the TTL %d to the file's %s records of %s\n", *r.TTL, r.Type, r.Name)
		}
		for _, r := range z.Aside {
			out.WriteString("; not served, as the file leaves no room for it: " + r.text() + "\n")
		}
	}
	return out.String()
}
