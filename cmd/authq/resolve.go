package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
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
	var options resolverOptions
	cmd := &cobra.Command{
		Use:     "resolve NAME|ADDRESS [TYPE] [CLASS] --hints FILE",
		Short:   "Resolve a name from the servers in a hints file, as the recursion option does",
		Example: "  authq resolve www.example.org AAAA --hints root.hints --trace\n  authq resolve 192.0.2.1 --hints root.hints",
		Args:    cobra.RangeArgs(1, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			q, err := parseQuestion(args)
			if err != nil {
				return err
			}
			var report resolution
			res, err := a.newResolver(options, &report.Trace)
			if err != nil {
				return err
			}
			var result resolver.Result
			err = res.Resolve(cmd.Context(), wire.Question{Name: dnsname.MustParse(q.Name), Type: q.Qtype, Class: q.Qclass}, &result)
			res.AddAddresses(&result)
			m := result.Message()
			if report.sections = sectionsOf(m); err == nil {
				return a.print(report, outcomeOf(m))
			}
			report.Status, report.Error = dns.RcodeToString[dns.RcodeServerFailure], err.Error()
			return cmp.Or(a.print(report, outcome{}), error(alreadyShown{cannotAsk{err}}))
		},
	}
	options.addTo(cmd)
	return cmd
}

// resolverOptions are the flags of a command that finds its servers itself.
type resolverOptions struct {
	hints string
	trace bool
}

func (o *resolverOptions) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.hints, "hints", "", "the `FILE` with the first servers to ask")
	cmd.Flags().BoolVar(&o.trace, "trace", false, "show each step: the servers considered, the one asked, and what it said")
}

// newResolver adds the steps to trace if they are wanted as JSON.
func (a *app) newResolver(options resolverOptions, trace *[]step) (*resolver.Resolver, error) {
	if options.hints == "" {
		return nil, errors.New("--hints FILE must name the first servers to ask; none are built in")
	}
	hints := masterfile.Load(options.hints, dnsname.Root, masterfile.Options{Hints: true})
	if hints.Err() != nil {
		for _, m := range hints.Messages {
			fmt.Fprintln(os.Stderr, m)
		}
		return nil, errors.New("the hints file has errors")
	}
	if a.tls {
		return nil, errors.New("--tls is for a --server; with --hints, the servers are asked unencrypted")
	}
	config := resolver.Config{Budget: resolver.DefaultBudget, Hints: func() []*zone.Zone { return hints.Zones }, TCP: a.tcp}
	if options.trace {
		config.Trace = func(s resolver.Step) { a.showStep(trace, stepOf(s)) }
	}
	return resolver.New(config), nil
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
	if s.Target != nil {
		out.Question = fmt.Sprintf("complete %s under %s", out.Question, s.Target)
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
func (a *app) showStep(trace *[]step, s step) {
	if a.json {
		*trace = append(*trace, s)
		return
	}
	lead := "; " + strings.Repeat("    ", s.Depth)
	fmt.Printf("%s%s, to the servers of %s\n%[1]s  considered %[4]s\n", lead, s.Question, s.Zone, strings.Join(s.Considered, ", "))
	fmt.Printf("%s  asked %s over %s\n%[1]s  after %.1[4]f ms: %[5]s\n", lead, s.Asked, s.Transport, s.Milliseconds, s.Said)
	for _, r := range s.Records {
		fmt.Printf("%s    %s\n", lead, r.text())
	}
}
