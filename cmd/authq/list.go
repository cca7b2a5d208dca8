package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
)

func (a *app) listCommand() *cobra.Command {
	s := a.newSteering(&cobra.Command{
		Use:   "list ZONE [TEXT]",
		Short: "Print a zone's records, or those with some text in their name or data",
		Long: "Print the records that a zone is served with, as a master file. With TEXT, print only those that have it in their\n" +
			"name or their data, in any case. A comment marks each record that is from an update, or that the server has derived.",
		Example: "  authq list example.org\n  authq list example.org 192.0.2. --type A",
		Args:    cobra.RangeArgs(1, 2),
	}, true)
	rtype := s.Flags().String("type", "", "only the records of `TYPE`")
	s.RunE = func(_ *cobra.Command, args []string) error {
		request, err := s.request(control.List, args[:1])
		if err == nil && s.Flags().Changed("type") {
			request.Type, err = parseType(*rtype)
		}
		if err != nil {
			return err
		}
		if len(args) > 1 {
			request.Text = args[1]
		}
		return s.list(request)
	}
	return s.Command
}

type listReport struct {
	Zones []*control.Listing `json:"zones"`
	Error string             `json:"error,omitempty"`
}

// text is empty, as the records are printed as they come.
func (listReport) text() string { return "" }

func (s *steering) list(request control.Request) (err error) {
	report, count := listReport{Zones: []*control.Listing{}}, 0
	var unwritten error
	report.Error, err = s.ask(s.Context(), request, func(m control.Message) {
		part := m.Listing
		if len(part.Records) == 0 { // which starts a zone
			report.Zones = append(report.Zones, &control.Listing{ID: part.ID, Records: []control.ListedRecord{}})
		}
		count += len(part.Records)
		if last := report.Zones[len(report.Zones)-1]; s.json {
			last.Records = append(last.Records, part.Records...)
		} else if unwritten == nil {
			_, unwritten = fmt.Print(listingText(part, len(report.Zones) > 1))
		}
	})
	if unwritten != nil {
		return cannotAsk{unwritten}
	}
	if err != nil {
		return err
	}
	return s.print(report, outcome{nothing: cmp.Or(report.Error, whenEmpty(count, "no record matches"))})
}

// listingText names a zone only if its own name may not tell it from another.
func listingText(part *control.Listing, isLater bool) string {
	var out strings.Builder
	if len(part.Records) == 0 && (isLater || part.View != "") {
		fmt.Fprintf(&out, "; zone %s, from %s\n", title(part.ID), printable.String(part.Source))
	}
	for _, r := range part.Records {
		line := row{Name: r.Name, TTL: &r.TTL, Class: r.Class, Type: r.Type, Data: r.Data}.text()
		switch {
		case r.IsDerived:
			line += "\t; derived"
		case r.Key != "":
			line += "\t; update by the key " + printable.String(r.Key)
		case r.IsFromUpdate:
			line += "\t; update"
		}
		out.WriteString(line + "\n")
	}
	return out.String()
}
