package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/resolver"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

func (a *app) resolveCommand() *cobra.Command {
	var hintsPath string
	var trace bool
	cmd := &cobra.Command{
		Use:     "resolve NAME [TYPE] [CLASS] --hints FILE",
		Short:   "Resolve a name from the servers in a hints file, as the recursion option does",
		Example: "  authq resolve www.example.org AAAA --hints root.hints --trace",
		Args:    cobra.RangeArgs(1, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			q, err := parseQuestion(args)
			if err != nil {
				return err
			}
			if hintsPath == "" {
				return errors.New("--hints FILE must name the first servers to ask; none are built in")
			}
			hints := masterfile.Load(hintsPath, dnsname.Root, masterfile.Options{Hints: true})
			if hints.Err() != nil {
				printMessages(hints)
				return errors.New("the hints file has errors")
			}
			var report resolution
			config := resolver.Config{Budget: resolver.DefaultBudget, Hints: func() []*zone.Zone { return hints.Zones }, TCP: a.tcp}
			if trace {
				config.Trace = func(s resolver.Step) { a.showStep(&report, stepOf(s)) }
			}
			var result resolver.Result
			err = resolver.New(config).Resolve(cmd.Context(), wire.Question{Name: dnsname.MustParse(q.Name), Type: q.Qtype, Class: q.Qclass}, &result)
			m := result.Message()
			if report.sections = sectionsOf(m); err == nil {
				return a.print(report, outcomeOf(m))
			}
			report.Status, report.Error = dns.RcodeToString[dns.RcodeServerFailure], err.Error()
			return cmp.Or(a.print(report, outcome{}), error(alreadyShown{cannotAsk{err}}))
		},
	}
	cmd.Flags().StringVar(&hintsPath, "hints", "", "the `FILE` with the first servers to ask")
	cmd.Flags().BoolVar(&trace, "trace", false, "show each step: the servers considered, the one asked, and what it said")
	return cmd
}

type resolution struct {
	sections
	Trace []step `json:"trace,omitempty"`
	Error string `json:"error,omitempty"`
}

type step struct {
	Depth        int      `json:"depth"`
	Question     string   `json:"question"`
	Zone         string   `json:"zone"`
	Considered   []string `json:"considered"`
	Asked        string   `json:"asked"`
	Transport    string   `json:"transport"`
	Milliseconds float64  `json:"milliseconds"`
	Said         string   `json:"said"`
	Records      rows     `json:"records"`
}

func stepOf(s resolver.Step) step {
	out := step{
		Depth: s.Depth, Zone: s.Zone.String(), Transport: s.Network, Milliseconds: s.Took.Seconds() * 1000, Said: printable.String(s.Said), Records: rows{},
		Question: fmt.Sprint(s.Question.Name, " ", record.ClassString(s.Question.Class), " ", record.TypeString(s.Question.Type)),
		Asked:    fmt.Sprint(s.Considered[0].Name, " ", s.Considered[0].Addr),
	}
	if !s.EDNS {
		out.Transport += " without EDNS"
	}
	for _, server := range s.Considered {
		text := fmt.Sprint(server.Name, " ", server.Addr)
		if !server.Addr.IsValid() {
			text = fmt.Sprint(server.Name, " (no glue)")
		} else if server.RoundTrip > 0 {
			text += fmt.Sprintf(" (%.1f ms)", server.RoundTrip.Seconds()*1000)
		}
		out.Considered = append(out.Considered, text)
	}
	if s.Reply != nil {
		for _, r := range slices.Concat(s.Reply.Answer, s.Reply.Authority, s.Reply.Additional) {
			out.Records = append(out.Records, rowsOf([]dns.RR{r.RR()})...)
		}
	}
	return out
}

// showStep prints at once, as the next step may take seconds. The lines are comments of a master file.
func (a *app) showStep(report *resolution, s step) {
	if a.json {
		report.Trace = append(report.Trace, s)
		return
	}
	lead := "; " + strings.Repeat("    ", s.Depth)
	fmt.Printf("%s%s, to the servers of %s\n%[1]s  considered %[4]s\n", lead, s.Question, s.Zone, strings.Join(s.Considered, ", "))
	fmt.Printf("%s  asked %s over %s\n%[1]s  after %.1[4]f ms: %[5]s\n", lead, s.Asked, s.Transport, s.Milliseconds, s.Said)
	for _, r := range s.Records {
		fmt.Printf("%s    %s\n", lead, r.text())
	}
}
