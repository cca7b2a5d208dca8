package main

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"
)

func (a *app) refsCommand() *cobra.Command {
	var className string
	cmd := &cobra.Command{
		Use:               "refs NAME|ADDRESS",
		Short:             "List every record that points at a host, through aliases too",
		Example:           "  authq refs F.ISI.ARPA\n  authq refs 10.2.0.52 --json",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: a.completeHost,
		RunE: func(cmd *cobra.Command, args []string) error {
			class, classErr := parseClass(className)
			_, nameErr := parseName(args[0])
			if err := cmp.Or(classErr, nameErr); err != nil {
				return err
			}
			found, err := a.client().References(cmd.Context(), args[0], class)
			if err != nil {
				return cannotAsk{err}
			}
			list := recordList{Records: rows{}, Truncated: found.Truncated}
			for _, reference := range found.List {
				r := rowOf(reference.Record)
				r.Via = reference.Via
				_, addrErr := netip.ParseAddr(r.Data)
				if addrErr == nil {
					r.TTL = nil // an inverse query does not tell it
				}
				if strings.HasPrefix(r.Name, "*.") && (addrErr == nil || reference.Record.Header().Rrtype == dns.TypeCNAME) {
					note(r.Name + " is a wildcard; records that point at the names it stands for are not listed")
				}
				list.Records = append(list.Records, r)
			}
			return a.print(list, outcome{found.Truncated, whenEmpty(len(found.List), "nothing points at "+args[0])})
		},
	}
	cmd.Flags().StringVar(&className, "class", "IN", "the `CLASS`")
	return cmd
}
