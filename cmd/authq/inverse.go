package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/legacy"
)

func (a *app) inverseCommand() *cobra.Command {
	var class string
	var listsFree bool
	cmd := &cobra.Command{
		Use:   "inverse ADDRESS | NETWORK | [CLASS] TYPE DATA...",
		Short: "List the names that have an address, one in a network, or any other record",
		Example: "  authq inverse 10.2.0.52\n  authq inverse 192.0.2.0/24 --free\n  authq inverse MX 10 mail.example.org\n" +
			"  authq inverse CH A ch-addr.net. 3141",
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch network, isNetwork, err := parseNetwork(args[0]); {
			case err != nil:
				return err
			case isNetwork && (len(args) > 1 || !strings.EqualFold(class, "IN")):
				return errors.New("a NETWORK stands alone, and is of the class IN")
			case isNetwork:
				return a.listNetwork(cmd.Context(), network, listsFree)
			case listsFree:
				return errors.New("--free goes with a NETWORK, such as 192.0.2.0/24")
			}
			rr, err := inverseRecord(class, args)
			if err != nil {
				return err
			}
			owners, err := a.client().Inverse(cmd.Context(), rr)
			if err != nil {
				return cannotAsk{err}
			}
			list, asked := recordList{Records: rows{}, Truncated: owners.Truncated}, rowOf(rr)
			for _, q := range owners.Names {
				list.Records = append(list.Records, row{Name: q.Name, Class: record.ClassString(q.Qclass), Type: record.TypeString(q.Qtype), Data: asked.Data})
			}
			if address, err := netip.ParseAddr(asked.Data); err == nil && owners.Truncated {
				note(fmt.Sprintf("for all names, ask for %s/%d", address, address.BitLen()))
			}
			nothing := "no name has " + asked.Type + " " + asked.Data
			if len(list.Records) == 0 { // only a search for references tells of the zones, and not on every server
				search, _ := a.client().References(cmd.Context(), "invalid", rr.Header().Class)
				list.unsearched = unsearched{search.Unsearched, search.UnsearchedZones}
				list.remark(list.remarks())
				nothing += list.qualification()
			}
			return a.print(list, outcome{owners.Truncated, whenEmpty(len(list.Records), nothing)})
		},
	}
	cmd.Flags().StringVar(&class, "class", "IN", "the record's `CLASS`")
	cmd.Flags().BoolVar(&listsFree, "free", false, "list the ranges of the NETWORK that no name has")
	return cmd
}

func inverseRecord(className string, args []string) (dns.RR, error) {
	if _, isClass := record.ParseClass([]byte(args[0])); isClass && len(args) > 1 {
		className, args = args[0], args[1:]
	}
	class, err := parseClass(className)
	if err != nil {
		return nil, err
	}
	if len(args) == 1 {
		addr, err := netip.ParseAddr(args[0])
		if _, isType := record.ParseType([]byte(args[0])); isType {
			return nil, fmt.Errorf("DATA %w", errMissing)
		}
		if err != nil {
			return nil, fmt.Errorf("%q is not an IP address or a network; for other records give TYPE and DATA", args[0])
		}
		return legacy.ParseData(class, record.AddressType(addr), addr.String())
	}
	rtype, err := parseType(args[0])
	if err != nil {
		return nil, err
	}
	if !record.IsDataType(rtype) {
		return nil, fmt.Errorf("%s is a type of question, not of record", args[0])
	}
	data := args[1:]
	_, names := record.Record{Type: rtype, Class: class}.NameLayout()
	nameAt, hasText := map[uint16]int{dns.TypeNAPTR: 5, dns.TypeSVCB: 1, dns.TypeHTTPS: 1}[rtype]
	for i, arg := range data {
		if names > 0 && (!hasText || i == nameAt) {
			data[i] = dnsname.ToASCII(arg)
		}
		// The shell has taken the quotes from a string.
		isString := rtype == dns.TypeTXT || rtype == dns.TypeSPF || rtype == dns.TypeHINFO && len(data) == 2 || rtype == dns.TypeCAA && i == 2
		if isString && !strings.Contains(arg, `"`) && !strings.HasPrefix(data[0], `\#`) {
			data[i] = `"` + arg + `"`
		}
	}
	return legacy.ParseData(class, rtype, strings.Join(data, " "))
}
