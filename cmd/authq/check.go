package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

func (a *app) checkCommand() *cobra.Command {
	var dialect string
	var printClean, hints bool
	cmd := &cobra.Command{
		Use:   "check FILE [ORIGIN]",
		Short: "Load a zone file as the server would, and report what is wrong with it",
		Long: "Load a zone file as the server would, and report what is wrong with it.\n" +
			"Without ORIGIN, that is taken from $ORIGIN, the SOA's owner or a file name like db.example.org.",
		Example: "  authq check db.example.org\n  authq check export.txt example.org --print > clean.zone",
		Args:    cobra.RangeArgs(1, 2),
		RunE: func(_ *cobra.Command, args []string) (err error) {
			options := masterfile.Options{Hints: hints}
			if options.Dialect, err = zone.ParseDialect(dialect); err != nil {
				return err
			}
			var origin dnsname.Name
			if hints {
				origin = dnsname.Root
			} else if len(args) == 2 {
				if origin, err = dnsname.Parse(toASCII(args[1])); err != nil {
					return err
				}
			}
			bar := new(progress)
			if term.IsTerminal(int(os.Stderr.Fd())) {
				options.Progress = bar.show
			}
			result := masterfile.Load(args[0], origin, options)
			bar.clear()
			return a.printCheck(result, printClean)
		},
	}
	cmd.Flags().StringVar(&dialect, "dialect", "rfc1034", "the `RULES` to read by: rfc1034 or rfc882")
	cmd.Flags().BoolVar(&printClean, "print", false, "write the zone in the plain form of RFC 1035")
	cmd.Flags().BoolVar(&hints, "hints", false, "read FILE as the hints option does")
	return cmd
}

type checkReport struct {
	OK       bool                 `json:"ok"`
	Zones    []checkedZone        `json:"zones"`
	Messages []masterfile.Message `json:"messages"`
}

type checkedZone struct {
	Origin  string `json:"origin"`
	Class   string `json:"class"`
	Serial  uint32 `json:"serial"`
	Records int    `json:"records"`
	Text    string `json:"text,omitempty"`
}

func (c checkReport) text() (text string) {
	for _, z := range c.Zones {
		text += fmt.Sprintf("%s %s: serial %d, %d records, OK\n", z.Origin, z.Class, z.Serial, z.Records)
	}
	return text
}

func (a *app) printCheck(result *masterfile.Result, printClean bool) error {
	report := checkReport{OK: result.Flawless(), Zones: []checkedZone{}, Messages: append([]masterfile.Message{}, result.Messages...)}
	if !a.json {
		printMessages(result)
	}
	if !report.OK {
		result.Zones = nil
	}
	for _, z := range result.Zones {
		checked := checkedZone{Origin: z.Origin().String(), Class: record.ClassString(z.Class()), Records: z.Len()}
		if !z.SOA().Empty() {
			checked.Serial = z.Serial()
		}
		var text strings.Builder
		var out io.Writer = os.Stdout
		if a.json {
			out = &text
		}
		if printClean {
			if err := masterfile.Print(out, z); err != nil {
				return cannotAsk{err}
			}
		}
		if checked.Text = text.String(); a.json || !printClean {
			report.Zones = append(report.Zones, checked)
		}
	}
	if err := a.print(report, outcome{}); err != nil || report.OK {
		return err
	}
	return nothingFound("") // the messages have said it
}

func printMessages(result *masterfile.Result) {
	for _, m := range result.Messages {
		fmt.Fprintln(os.Stderr, m)
	}
}

// progress is a line on the terminal that shows how much of a large file has been read.
type progress struct{ shown time.Time }

func (p *progress) show(done, total int64) {
	const largeFile, interval = 4 << 20, 100 * time.Millisecond
	if total >= largeFile && time.Since(p.shown) >= interval {
		p.shown = time.Now()
		fmt.Fprintf(os.Stderr, "\rreading: %3d%% of %d MiB", 100*done/total, total>>20)
	}
}

func (p *progress) clear() {
	if !p.shown.IsZero() {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}
