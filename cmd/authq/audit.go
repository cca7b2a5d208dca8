package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
)

// auditing is one run of the command audit.
type auditing struct {
	*review
	strict, external bool
	resolver         string
	rate             int
}

func (a *app) auditCommand() *cobra.Command {
	c := &auditing{review: a.newReview(&cobra.Command{
		Use:   "audit [PATH...]",
		Short: "Find what is broken among all zones together, such as aliases that lead nowhere",
		Long: "Find what is broken among all zones together: those of the running server, or the files at PATH.\n" +
			"PATH is a zone file or a directory of them. No packet is sent, except to a --resolver.",
		Example: "  authq audit\n  authq audit zones --strict --ignore accepted.txt\n" +
			"  authq audit --external --resolver 127.0.0.53",
	})}
	c.RunE = func(_ *cobra.Command, paths []string) error { return c.run(paths) }
	c.Flags().BoolVar(&c.strict, "strict", false, "fail on notes too")
	c.Flags().BoolVar(&c.external, "external", false, "list the outside names that the zones point at")
	c.Flags().StringVar(&c.resolver, "resolver", "",
		"with --external, ask the resolver at `ADDRESS[:PORT]` which of them no longer exist")
	c.Flags().IntVar(&c.rate, "rate", 20, "send the resolver at most `N` queries a second")
	return c.Command
}

type auditReport struct {
	reviewReport
	Zones    int                `json:"zones"`
	Findings []*control.Finding `json:"findings"`
	External []*outsideDomain   `json:"external,omitzero"`
}

func (r auditReport) text() string {
	var out strings.Builder
	for _, domain := range r.External {
		out.WriteString(domain.text())
	}
	for _, f := range r.Findings {
		out.WriteString(findingLine(f))
	}
	return out.String()
}

func (c *auditing) run(paths []string) error {
	known, acceptedErr := readAccepted(c.ignore)
	resolver, resolverErr := c.resolverClient()
	if err := cmp.Or(c.checkFlags(len(paths) == 0, "PATH"), acceptedErr, resolverErr); err != nil {
		return err
	}
	report := auditReport{Findings: []*control.Finding{}}
	if err := c.find(paths, &report); err != nil {
		return err
	}
	if c.external {
		report.External = groupOutside(report.Findings)
		resolverErr = c.askWhichAreGone(resolver, report.External)
	}
	report.Findings = slices.DeleteFunc(report.Findings, func(f *control.Finding) bool { return levelOf(f) == audit.Information })
	report.Findings, c.Ignored = known.filter(report.Findings)
	c.remark(known.remarkOnUnused())
	sortByPlace(report.Findings)
	counts := map[audit.Level]int{}
	for _, f := range report.Findings {
		counts[levelOf(f)]++
	}
	c.OK = c.OK && resolverErr == nil && counts[audit.Fault] == 0 && (!c.strict || counts[audit.Note] == 0)
	report.reviewReport = c.reviewReport
	if err := c.print(report, outcome{}); err != nil {
		return err
	}
	c.summarize(fmt.Sprintf("%d fault(s) and %d note(s) in %d zone(s)", counts[audit.Fault], counts[audit.Note], report.Zones))
	if resolverErr != nil {
		return alreadyShown{cannotAsk{resolverErr}}
	}
	return finish(c.OK, "")
}

func (c *auditing) find(paths []string, report *auditReport) error {
	if len(paths) == 0 {
		return c.findInServer(report)
	}
	files, err := c.load(paths)
	if err != nil {
		return err
	}
	c.noteErrors(files)
	for _, file := range files {
		report.Zones += len(file.zones)
	}
	level := audit.Note
	if c.external {
		level = audit.Information
	}
	findings := audit.OfFiles(estate(files).db()).Audit(level)
	report.Findings = append(report.Findings, estate(files).describe(audit.Merge(findings))...)
	return nil
}

func (c *auditing) findInServer(report *auditReport) error {
	request, err := c.request(control.Audit, nil)
	if err != nil {
		return err
	}
	request.ListsOutside = c.external
	return c.askServer(request, func(m control.Message) {
		report.Zones += m.Total
		if m.Finding != nil {
			report.Findings = append(report.Findings, m.Finding)
		}
	})
}
