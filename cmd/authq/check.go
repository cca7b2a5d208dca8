package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paste"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zone"
)

func (a *app) checkCommand() *cobra.Command {
	var dialect string
	var options masterfile.Options
	c := &check{app: a, checkReport: checkReport{OK: true, Zones: []checkedZone{}, Messages: []masterfile.Message{}}}
	cmd := &cobra.Command{
		Use:   "check FILE [ORIGIN] | DIR [REGEXP ORIGIN_TEMPLATE]",
		Short: "Load zone files as the server would, and report what is wrong with them",
		Long: "Load a zone file as the server would, and report what is wrong with it.\n" +
			"Without ORIGIN, that is taken from $ORIGIN, the SOA's owner or a file name like db.example.org.\n" +
			"In a directory, check the files that the option directory would serve. For a Corefile, run coredns -check.",
		Example: "  authq check db.example.org\n  authq check export.txt example.org --print > clean.zone\n  authq check zones '(.*)\\.zone$' '{1}'",
		Args:    cobra.RangeArgs(1, 3),
		RunE: func(_ *cobra.Command, args []string) (err error) {
			if options.Dialect, err = zone.ParseDialect(dialect); err != nil {
				return err
			}
			if c.unsigned && !c.printClean {
				return errors.New("--unsigned goes with --print")
			}
			if info, statErr := os.Stat(args[0]); statErr == nil && info.IsDir() {
				err = c.checkDirectory(args, options)
			} else {
				err = c.checkFile(args, options)
			}
			if err != nil {
				return err
			}
			if err := a.print(c.checkReport, outcome{}); err != nil {
				return err
			}
			return finish(c.OK, "") // the messages have said it
		},
	}
	cmd.Flags().StringVar(&dialect, "dialect", "rfc1034", "the `RULES` to read by: rfc1034 or rfc882")
	cmd.Flags().BoolVar(&c.printClean, "print", false, "write the zone in the plain form of RFC 1035")
	cmd.Flags().BoolVar(&c.unsigned, "unsigned", false, "with --print, leave out all that a signer has added")
	cmd.Flags().BoolVar(&c.strict, "strict", false, "fail on warnings too")
	cmd.Flags().BoolVar(&options.Hints, "hints", false, "read FILE as the hints option does")
	return cmd
}

// check is one run of the command.
type check struct {
	*app
	checkReport
	printClean, unsigned, strict bool
	// hasMetALIAS is set once the need of the option has been pointed out.
	hasMetALIAS bool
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

func (c checkReport) text() string {
	var out strings.Builder
	for _, z := range c.Zones {
		fmt.Fprintf(&out, "%s %s: serial %d, %d records, OK\n", z.Origin, z.Class, z.Serial, z.Records)
	}
	return out.String()
}

func (c *check) checkFile(args []string, options masterfile.Options) (err error) {
	var origin dnsname.Name
	switch {
	case len(args) > 2:
		return errors.New("a file takes one ORIGIN at most")
	case options.Hints:
		origin = dnsname.Root
	case len(args) == 2:
		if origin, err = dnsname.Parse(dnsname.ToASCII(args[1])); err != nil {
			return err
		}
	}
	result := loadWithProgress(args[0], origin, options)
	if result.Zones == nil && isACorefile(args[0]) {
		result.Messages = []masterfile.Message{{File: args[0],
			Text: "this is a Corefile; to check it and its zones, run: coredns -check -conf " + paste.Word(args[0])}}
	}
	return c.add(result)
}

func (c *check) say(m masterfile.Message) {
	c.OK, c.Messages = c.OK && m.Warning && !c.strict, append(c.Messages, m)
	if !c.json {
		fmt.Fprintln(os.Stderr, m)
	}
}

// add takes the outcome of one file. It fails only if a zone cannot be printed.
func (c *check) add(result *masterfile.Result) error {
	for i := range result.Messages {
		m := &result.Messages[i]
		if m.WrongDigest && !c.unsigned { // which leaves the digest out
			m.Warning = false
		}
		c.say(*m)
	}
	if !result.Flawless() {
		return nil
	}
	for _, z := range result.Zones {
		if z.MayHaveALIAS() && !c.hasMetALIAS {
			c.hasMetALIAS = true
			note(fmt.Sprintf("the zone %s has an ALIAS record, so its stanza needs the option alias", z.Origin()))
		}
		if c.unsigned && z.Class() == dns.ClassINET && !z.SOA().Empty() {
			z = withoutSigning(z)
		}
		checked := checkedZone{Origin: z.Origin().String(), Class: record.ClassString(z.Class()), Records: z.Len()}
		if !z.SOA().Empty() {
			checked.Serial = z.Serial()
		}
		var text strings.Builder
		var out io.Writer = os.Stdout
		if c.json {
			out = &text
		}
		if c.printClean {
			if err := masterfile.Print(out, z); err != nil {
				return cannotAsk{err}
			}
		}
		checked.Text = text.String()
		if c.json || !c.printClean {
			c.Zones = append(c.Zones, checked)
		}
	}
	return nil
}

// withoutSigning also leaves out the private records in which BIND notes how far its signing has come.
func withoutSigning(z *zone.Zone) *zone.Zone {
	const bindsSigningState = 65534
	if step, err := z.Apply(slices.Collect(z.Apex().Set(bindsSigningState).Records()), nil); err == nil {
		z = step.To
	}
	return signer.Unsigned(z)
}
