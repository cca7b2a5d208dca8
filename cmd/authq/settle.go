package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
)

func (a *app) settleCommand() *cobra.Command {
	var keep string
	sides := []string{string(control.KeepServed), string(control.KeepOther), string(control.KeepBoth)}
	s := a.newSteering(&cobra.Command{
		Use:   "settle ZONE",
		Short: "Decide between two histories of a zone, as after a restore",
		Long: "Decide between two histories of a zone, as after a restore. Without --keep, only show how they differ.\n" +
			"With --keep both, the served updates count at the names that both sides have changed.",
		Example: "  authq settle example.org\n  authq settle example.org --keep served",
		Args:    cobra.ExactArgs(1),
	}, true)
	s.RunE = func(cmd *cobra.Command, args []string) error {
		request, err := s.request(control.Settle, args)
		if err != nil {
			return err
		}
		if cmd.Flags().Changed("keep") && !slices.Contains(sides, keep) {
			return fmt.Errorf("--keep takes served, other or both, not %q", keep)
		}
		request.Keep = control.Keep(keep)
		return s.send(request)
	}
	s.Flags().StringVar(&keep, "keep", "", "the `SIDE` that is to be served: served, other or both")
	_ = s.RegisterFlagCompletionFunc("keep", cobra.FixedCompletions(sides, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return s.Command
}
