package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
)

func (a *app) reloadCommand() *cobra.Command {
	s := a.newSteering(&cobra.Command{
		Use:   "reload [ZONE...]",
		Short: "Read the zones' files or ask their primaries now",
		Long: "Read the zones' files or ask their primaries now, and say for each zone what came of it.\n" +
			"It does not read the Corefile; SIGUSR1 does.",
		Example: "  authq reload\n  authq reload example.org",
	}, false)
	isForced := s.Flags().Bool("force", false, "load an edit of each ZONE that the option protect holds back")
	s.RunE = func(_ *cobra.Command, args []string) error {
		request, err := s.request(control.Reload, args)
		if err != nil {
			return err
		}
		if request.IsForced = *isForced; *isForced && len(args) == 0 {
			return errors.New("--force needs the ZONE whose edit is meant")
		}
		return s.send(request)
	}
	return s.Command
}

func (a *app) retransferCommand() *cobra.Command {
	return a.newSteering(&cobra.Command{
		Use:     "retransfer ZONE",
		Short:   "Take a secondary zone from its primary again, whatever its serial",
		Example: "  authq retransfer example.org",
		Args:    cobra.ExactArgs(1),
	}, true).sending(control.Retransfer)
}

func (a *app) notifyCommand() *cobra.Command {
	return a.newSteering(&cobra.Command{
		Use:     "notify [ZONE...]",
		Short:   "Send NOTIFY to the secondaries again",
		Example: "  authq notify example.org",
	}, false).sending(control.Notify)
}

// sending is for a command whose arguments are zones.
func (s *steering) sending(command control.Command) *cobra.Command {
	s.RunE = func(_ *cobra.Command, args []string) error {
		request, err := s.request(command, args)
		if err != nil {
			return err
		}
		return s.send(request)
	}
	return s.Command
}

func (a *app) forgetCommand() *cobra.Command {
	s := a.newSteering(&cobra.Command{
		Use:   "forget ZONE NAME",
		Short: "Drop the updates at one name, so that it has the file's records again",
		Long: "Drop the updates at one name, so that it has the file's records again, and print what was dropped.\n" +
			"A NAME that does not end in the zone's name or a dot is relative to the zone, and @ is the zone's own.",
		Example: "  authq forget example.org www\n  authq forget example.org _acme-challenge.example.org",
		Args:    cobra.ExactArgs(2),
	}, true)
	s.RunE = func(_ *cobra.Command, args []string) error {
		request, err := s.request(control.Forget, args[:1])
		if err != nil {
			return err
		}
		if request.Name, err = nameIn(dnsname.MustParse(request.Zones[0]), args[1]); err != nil {
			return err
		}
		return s.send(request)
	}
	return s.Command
}

func nameIn(origin dnsname.Name, text string) (string, error) {
	text = dnsname.ToASCII(text)
	if name, err := dnsname.Parse(text); err == nil && name.Within(origin) && text != "@" {
		return name.String(), nil
	}
	name, err := dnsname.Append(nil, []byte(text), origin)
	if err != nil {
		return "", err
	}
	return dnsname.Name(name).String(), nil
}

type steeringReport struct {
	OK     bool               `json:"ok"`
	Faults []control.Fault    `json:"faults"`
	Zones  []*control.Outcome `json:"zones"`
	Error  string             `json:"error,omitempty"`
}

// text lacks the zones, which are printed as they come.
func (r steeringReport) text() string { return faultLines(r.Faults) }

// send prints each outcome at once, so that a slow zone hides nothing of the others.
func (s *steering) send(request control.Request) (err error) {
	report := steeringReport{OK: true, Faults: []control.Fault{}, Zones: []*control.Outcome{}}
	wait := startWait("zone(s)")
	report.Error, err = s.ask(s.Context(), request, func(m control.Message) {
		switch {
		case m.Fault != nil:
			report.OK, report.Faults = false, append(report.Faults, *m.Fault)
		case m.Outcome != nil:
			report.OK = report.OK && m.Outcome.Result != control.Failed && m.Outcome.Cause == ""
			report.Zones = append(report.Zones, m.Outcome)
			wait.step(func() {
				if !s.json {
					fmt.Print(outcomeText(m.Outcome))
				}
			})
		default:
			wait.expect(m.Total)
		}
	})
	wait.stop()
	if err != nil {
		return err
	}
	report.OK = report.OK && report.Error == ""
	return cmp.Or(s.print(report, outcome{}), finish(report.OK, report.Error))
}

func outcomeText(o *control.Outcome) string {
	text := title(o.ID) + ": " + printable.String(string(o.Result))
	if o.Secondaries != nil {
		text += " " + printable.String(strings.Join(o.Secondaries, " "))
	}
	switch {
	case o.Result == control.Removed:
	case o.Serial == nil:
		text += ", nothing is served"
	case o.Result == control.Failed:
		text += fmt.Sprintf(", serial %d is served", *o.Serial)
	default:
		text += fmt.Sprintf(", serial %d, %d records", *o.Serial, o.Records)
	}
	text += "\n"
	for line := range strings.Lines(strings.Trim(o.Cause+"\n"+o.Remark, "\n")) {
		text += "  " + printable.String(strings.TrimSuffix(line, "\n")) + "\n"
	}
	if o.Dropped != nil {
		text += droppedText(o.Dropped)
	}
	return text
}

func droppedText(u *control.Updates) (text string) {
	for _, part := range []struct {
		what    string
		records []control.Record
	}{
		{"no longer served", u.Added},
		{"served again", u.Removed},
		{"no longer kept aside", u.Aside},
		{"no longer with this TTL", u.Retimed},
	} {
		for _, r := range part.records {
			line := fmt.Sprintf("%s: %s %d %s %s %s", part.what, r.Name, r.TTL, r.Class, r.Type, r.Data)
			text += "  " + printable.String(strings.TrimSuffix(line, " ")) + "\n"
		}
	}
	return text
}
