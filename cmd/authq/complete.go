package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authority/authority/legacy"
)

func (a *app) completeCommand() *cobra.Command {
	var query legacy.Completion
	var rtype, class string
	cmd := &cobra.Command{
		Use:     "complete PARTIAL TARGET",
		Short:   "List the names under TARGET that start with PARTIAL",
		Example: "  authq complete B ARPA\n  authq complete X ISI.ARPA --best --type MB",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			var errs [4]error
			query.Partial, errs[0] = parseName(cmp.Or(args[0], "."))
			query.Target, errs[1] = parseName(args[1])
			query.Type, errs[2] = parseType(rtype)
			query.Class, errs[3] = parseClass(class)
			if err := cmp.Or(errs[:]...); err != nil {
				return err
			}
			matches, err := a.client().Complete(cmd.Context(), query)
			if err != nil {
				return cannotAsk{err}
			}
			nothing := fmt.Sprintf("no name under %s that starts with %s has type %s", query.Target, args[0], rtype)
			return a.print(recordList{rowsOf(matches.Records), matches.Truncated}, outcome{matches.Truncated, whenEmpty(len(matches.Records), nothing)})
		},
	}
	cmd.Flags().BoolVar(&query.Best, "best", false, "only the shortest completions")
	cmd.Flags().StringVar(&rtype, "type", "A", "the record `TYPE`, or MAILA, MAILB or ANY")
	cmd.Flags().StringVar(&class, "class", "IN", "the `CLASS`")
	return cmd
}
