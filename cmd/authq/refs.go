package main

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/legacy"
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
			host := dnsname.ToASCII(args[0])
			class, classErr := parseClass(className)
			name, nameErr := parseName(host)
			if err := cmp.Or(classErr, nameErr, checkHost(host)); err != nil {
				return err
			}
			found, err := a.client().References(cmd.Context(), host, class)
			if err != nil {
				return cannotAsk{err}
			}
			list := recordList{Records: referenceRows(found), Truncated: found.Truncated}
			remarks := remarkOnZones(found.Unsearched)
			if _, err := netip.ParseAddr(host); err != nil && len(found.List) == 0 {
				remarks = append(a.remarkOnName(cmd.Context(), name, class), remarks...)
			}
			list.remark(remarks)
			return a.print(list, outcome{found.Truncated, whenEmpty(len(found.List), "nothing points at "+host+inWhatWasSearched(found.Unsearched))})
		},
	}
	cmd.Flags().StringVar(&className, "class", "IN", "the `CLASS`")
	return cmd
}

// checkHost turns down a network, and an address with a final dot. As names they would look safe to retire.
func checkHost(host string) error {
	_, networkErr := netip.ParsePrefix(host)
	address, hasDot := strings.CutSuffix(host, ".")
	if _, addressErr := netip.ParseAddr(address); networkErr == nil || hasDot && addressErr == nil {
		return fmt.Errorf("%q is neither a host's name nor one address", host)
	}
	return nil
}

func referenceRows(found legacy.References) rows {
	list := rows{}
	for _, reference := range found.List {
		r := rowOf(reference.Record)
		r.Via = reference.Via
		_, addrErr := netip.ParseAddr(r.Data)
		if addrErr == nil {
			r.TTL = nil // as for an inverse query, which some servers answer in its place
		}
		if strings.HasPrefix(r.Name, "*.") && (addrErr == nil || reference.Record.Header().Rrtype == dns.TypeCNAME) {
			note(r.Name + " is a wildcard; records that point at the names it stands for are not listed")
		}
		list = append(list, r)
	}
	return list
}

func remarkOnZones(unsearched int) []string {
	if unsearched == 0 {
		return nil
	}
	return []string{fmt.Sprintf(`at least %d of the server's zones could not be searched, for want of data or of "inverse" for this client`, unsearched)}
}

func inWhatWasSearched(unsearched int) string {
	if unsearched == 0 {
		return ""
	}
	return " in the zones that were searched"
}

// remarkOnName tells a host that nothing points at from a name that was mistyped or belongs elsewhere.
func (a *app) remarkOnName(ctx context.Context, name string, class uint16) []string {
	query := &dns.Msg{MsgHdr: dns.MsgHdr{Id: dns.Id()}, Question: []dns.Question{{Name: name, Qtype: dns.TypeCNAME, Qclass: class}}}
	if class == dns.ClassANY { // which is never denied
		query.Question[0].Qclass = dns.ClassINET
	}
	var remark string
	switch reply, err := a.client().Exchange(ctx, query); {
	case err != nil || reply.Rcode == dns.RcodeServerFailure:
		remark = "the server could not tell whether " + name + " exists"
	case !reply.Authoritative:
		remark = name + " is not served here"
	case reply.Rcode == dns.RcodeNameError:
		remark = name + " itself does not exist"
	default:
		return nil
	}
	if dns.CountLabel(name) == 1 {
		remark += "; give the host's full name"
	}
	return []string{remark}
}
