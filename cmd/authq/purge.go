package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
)

func (a *app) purgeCommand() *cobra.Command {
	s := &steering{app: a, Command: &cobra.Command{
		Use:   "purge ZONE",
		Short: "Remove what is stored of a zone that is no longer served",
		Long: "Remove the copies and the updates of a zone that no view serves any more, from all storages.\n" +
			"Its generated keys are moved into a folder of keys/. A KEYDIR is left as it is.",
		Example:           "  authq purge old.example.org",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}}
	s.RunE = func(_ *cobra.Command, args []string) error {
		request, err := s.request(control.Purge, args)
		switch {
		case err != nil:
			return err
		case request.View != nil:
			return errors.New("a zone's views share its keys, so it is purged from all at once; leave out --view")
		}
		return s.purge(request)
	}
	s.Flags().StringVar(&s.view, "view", "", "")
	s.Flags().Lookup("view").Hidden = true
	return s.Command
}

// purge prints what has been done even if the rest has failed.
func (s *steering) purge(request control.Request) error {
	report := purgeReport{Zone: request.Zones[0], Storages: []*control.Purged{}}
	misfit, err := s.ask(s.Context(), request, func(m control.Message) {
		if m.Purged != nil {
			report.Storages = append(report.Storages, m.Purged)
		}
	})
	if err != nil {
		report.Error = err.Error()
		return cmp.Or[error](s.print(report, outcome{}), alreadyShown{err})
	}
	hasDoubt := slices.ContainsFunc(report.Storages, func(p *control.Purged) bool { return p.Doubtful != nil })
	report.OK, report.Error = misfit == "" && !hasDoubt, misfit
	return cmp.Or(s.print(report, outcome{}), finish(report.OK, misfit))
}

type purgeReport struct {
	OK       bool              `json:"ok"`
	Zone     string            `json:"zone"`
	Storages []*control.Purged `json:"storages"`
	Error    string            `json:"error,omitempty"`
}

func (r purgeReport) text() (text string) {
	add := func(line string) { text += printable.String(line) + "\n" }
	for _, p := range r.Storages {
		add(r.Zone + " in " + p.Storage + ":")
		for _, path := range p.Removed {
			add("  removed " + filepath.Base(path))
		}
		if p.UpdatedNames > 0 {
			add(fmt.Sprintf("  dropped the updates at %d name(s)", p.UpdatedNames))
		}
		for _, path := range p.Keys {
			add(fmt.Sprintf("  moved %s to %s", filepath.Base(path), filepath.Dir(path)))
		}
		for _, path := range p.Doubtful {
			add("  kept " + filepath.Base(path) + ", which may be another zone's; remove it yourself if it is not")
		}
	}
	if slices.ContainsFunc(r.Storages, func(p *control.Purged) bool { return p.WasSigned }) {
		add("The zone was signed. If its parent still has a DS for it, have that removed.")
	}
	return text
}
