package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
)

func (a *app) undoCommand() *cobra.Command {
	s := a.newSteering(&cobra.Command{
		Use:   "undo ZONE [NUMBER]",
		Short: "Reverse a zone's last change, or one from its history",
		Long: "Give the sets that a change has touched the records that they had before it. That is itself a change, so a second\n" +
			"undo without a NUMBER takes the first back. The zone's file is not written.\n" +
			"An undo is held, unless --force is given, if it would overwrite later changes or cause a fault of \"authq audit\".",
		Example: "  authq undo example.org\n  authq undo example.org 17 --dry-run",
		Args:    cobra.RangeArgs(1, 2),
	}, true)
	isDryRun := s.Flags().Bool("dry-run", false, "only show what would change")
	isForced := s.Flags().Bool("force", false, "undo it whatever that overwrites, and whatever faults it causes")
	s.RunE = func(_ *cobra.Command, args []string) error {
		request, err := s.request(control.Undo, args[:1])
		if err != nil {
			return err
		}
		request.IsDryRun, request.IsForced = *isDryRun, *isForced
		if len(args) > 1 {
			if request.Number, err = strconv.ParseUint(args[1], 10, 64); err != nil || request.Number == 0 {
				return fmt.Errorf("%q is not the number of a change; authq history lists them", args[1])
			}
		}
		report := newAppliedReport()
		misfit, err := s.ask(s.Context(), request, report.take)
		if err != nil {
			return err
		}
		return s.printApplied(report, misfit)
	}
	return s.Command
}
