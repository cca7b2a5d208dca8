package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/resolver"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/legacy"
)

func (a *app) completeCommand() *cobra.Command {
	var query legacy.Completion
	var rtype, class string
	var options resolverOptions
	cmd := &cobra.Command{
		Use:   "complete PARTIAL TARGET",
		Short: "List the names under TARGET that start with PARTIAL",
		Long: "List the names under TARGET that start with PARTIAL. As RFC 883 says, a whole label hides longer ones: web hides web2.\n" +
			"With --hints it finds the servers of TARGET, as resolve does, and asks no --server.",
		Example: "  authq complete B ARPA\n  authq complete X ISI.ARPA --best --type MB\n  authq complete V ISI.EDU --hints root.hints --trace",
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
			var report completions
			complete := a.client().Complete
			if options != (resolverOptions{}) {
				res, err := a.newResolver(options, &report.Trace)
				if err != nil {
					return err
				}
				complete = completeThrough(res)
			}
			matches, err := complete(cmd.Context(), query)
			report.recordList = recordList{Records: rowsOf(matches.Records), Truncated: matches.Truncated}
			if err != nil && report.Trace == nil {
				return cannotAsk{err}
			} else if err != nil {
				report.Error = err.Error()
				return cmp.Or(a.print(report, outcome{}), error(alreadyShown{cannotAsk{err}}))
			}
			if len(matches.Records) == 0 && dnsname.ToASCII(args[0]) != args[0] {
				report.remark([]string{"a label that is not ASCII matches only when it is given whole"})
			}
			nothing := fmt.Sprintf("no name under %s that starts with %s has type %s",
				query.Target, dnsname.ToASCII(args[0]), rtype)
			return a.print(report, outcome{matches.Truncated, whenEmpty(len(matches.Records), nothing)})
		},
	}
	cmd.Flags().BoolVar(&query.Best, "best", false, "only the shortest completions")
	cmd.Flags().StringVar(&rtype, "type", "A", "the record `TYPE`, or MAILA, MAILB or ANY")
	cmd.Flags().StringVar(&class, "class", "IN", "the `CLASS`")
	options.addTo(cmd)
	return cmd
}

type completions struct {
	recordList
	Trace []step `json:"trace,omitempty"`
	Error string `json:"error,omitempty"`
}

func completeThrough(res *resolver.Resolver) func(context.Context, legacy.Completion) (legacy.Matches, error) {
	return func(ctx context.Context, query legacy.Completion) (matches legacy.Matches, err error) {
		q, target := wire.Question{Name: dnsname.MustParse(query.Partial), Type: query.Type, Class: query.Class}, dnsname.MustParse(query.Target)
		reply, err := res.Complete(ctx, legacy.NewCompletion(query).Opcode, q, target)
		if err != nil {
			return matches, err
		}
		for _, r := range reply.Answer {
			if r.Owner.Within(target) { // the server was picked for that alone
				matches.Records = append(matches.Records, r.RR())
			}
		}
		matches.Truncated = reply.Flags&wire.TC != 0
		return matches, nil
	}
}
