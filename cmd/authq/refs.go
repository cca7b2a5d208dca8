package main

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/legacy"
)

func (a *app) refsCommand() *cobra.Command {
	var className string
	cmd := &cobra.Command{
		Use:               "refs NAME|ADDRESS|NETWORK",
		Short:             "List every record that points at a host or into a network, through aliases too",
		Example:           "  authq refs F.ISI.ARPA\n  authq refs 10.2.0.52 --json\n  authq refs 192.0.2.0/24",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: a.completeHost,
		RunE: func(cmd *cobra.Command, args []string) error {
			host := dnsname.ToASCII(args[0])
			class, classErr := parseClass(className)
			name, nameErr := parseName(host)
			byAddress, addressErr := isAddress(host)
			if err := cmp.Or(classErr, nameErr, addressErr); err != nil {
				return err
			}
			found, err := a.client().References(cmd.Context(), host, class)
			if err != nil {
				return cannotAsk{err}
			}
			list := recordList{Records: referenceRows(found), Truncated: found.Truncated}
			list.unsearched = unsearched{found.Unsearched, found.UnsearchedZones}
			remarks := list.remarks()
			if !byAddress && len(found.List) == 0 {
				remarks = append(a.remarkOnName(cmd.Context(), name, class), remarks...)
			}
			list.remark(remarks)
			nothing := "nothing points at " + host + list.qualification()
			return a.print(list, outcome{found.Truncated, whenEmpty(len(found.List), nothing)})
		},
	}
	cmd.Flags().StringVar(&className, "class", "IN", "the `CLASS`")
	return cmd
}

// isAddress also holds for a network. Its error is for a slip in either, which as a name would look safe to retire.
func isAddress(host string) (bool, error) {
	if _, isNetwork, err := parseNetwork(host); isNetwork {
		return true, err
	}
	text, hasDot := strings.CutSuffix(host, ".")
	_, err := netip.ParseAddr(text)
	if hasDot && err == nil || addressLike.MatchString(host) && err != nil {
		return true, fmt.Errorf("%q is neither a host's name, nor an address or a network", host)
	}
	return err == nil, nil
}

// addressLike matches what no host is called, such as 192.0.2/24.
var addressLike = regexp.MustCompile(`^([0-9.]+|[0-9a-fA-F:]+)/[0-9]*$`)

func referenceRows(found legacy.References) rows {
	const mostWildcards = 5
	list, wildcards := rows{}, 0
	for _, reference := range found.List {
		r := rowOf(reference.Record)
		r.Via = reference.Via
		_, addrErr := netip.ParseAddr(r.Data)
		if addrErr == nil {
			r.TTL = nil // as for an inverse query, which some servers answer in its place
		}
		rtype := reference.Record.Header().Rrtype
		if strings.HasPrefix(r.Name, "*.") && (addrErr == nil || rtype == dns.TypeCNAME || rtype == record.TypeALIAS) {
			if wildcards++; wildcards <= mostWildcards {
				note(r.Name + " is a wildcard; records that point at the names it stands for are not listed")
			}
		}
		list = append(list, r)
	}
	if wildcards > mostWildcards {
		note(fmt.Sprintf("the same goes for %d more wildcards", wildcards-mostWildcards))
	}
	return list
}

// unsearched is the zones that the server has left out of a search.
type unsearched struct {
	Count int      `json:"unsearched,omitempty"`
	Zones []string `json:"unsearched_zones,omitempty"`
}

func (u unsearched) remarks() []string {
	const mostNamed = 10
	if u.Count == 0 {
		return nil
	}
	remark := fmt.Sprintf(`at least %d of the server's zones could not be searched, for want of data or of "inverse" for this client`,
		u.Count)
	named := u.Zones[:min(len(u.Zones), mostNamed)]
	if len(named) > 0 {
		remark += ": " + strings.Join(named, " ")
	}
	if len(named) > 0 && len(named) < u.Count {
		remark += " and others"
	}
	return []string{remark}
}

// qualification ends a sentence that says that nothing was found.
func (u unsearched) qualification() string {
	if u.Count == 0 {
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
