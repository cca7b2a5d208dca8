package main

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/ede"
	"github.com/authority/authority/legacy"
)

func (a *app) queryCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "query NAME|ADDRESS [TYPE] [CLASS]",
		Short:             "Send a standard query, and print old records too",
		Example:           "  authq query F.ISI.ARPA WKS\n  authq query STOOGES.ISI.ARPA MAILB\n  authq query host.example.org A CH",
		Args:              cobra.RangeArgs(1, 3),
		ValidArgsFunction: a.completeHost,
		RunE: func(cmd *cobra.Command, args []string) error {
			q, err := parseQuestion(args)
			if err != nil {
				return err
			}
			query := &dns.Msg{MsgHdr: dns.MsgHdr{Id: dns.Id(), RecursionDesired: true}, Question: []dns.Question{q}}
			reply, err := a.ask(cmd.Context(), query)
			if err != nil {
				return cannotAsk{err}
			}
			return a.print(sectionsOf(reply), outcomeOf(reply))
		},
	}
}

// ask returns an error for a reply that is neither data nor a denial.
func (a *app) ask(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	reply, err := a.client().Exchange(ctx, query)
	if err == nil && reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
		return nil, &legacy.RcodeError{Rcode: reply.Rcode, Extended: ede.Behind(ctx, a.client().Exchange, query, reply)}
	}
	return reply, err
}

// parseQuestion reads NAME|ADDRESS [TYPE] [CLASS]. A class that can be no type may come first or alone.
func parseQuestion(args []string) (q dns.Question, err error) {
	name, rtype := args[0], "A"
	if _, err := netip.ParseAddr(name); err == nil { // RFC 1034 6.3.2
		if name, err = dns.ReverseAddr(name); err != nil {
			return q, err
		}
		rtype = "PTR"
	}
	words := []string{rtype, "IN"}
	copy(words, args[1:])
	if _, err := parseType(words[0]); err != nil {
		if _, err := parseClass(words[0]); err == nil {
			words = []string{cmp.Or(strings.Join(args[2:], ""), rtype), words[0]}
		}
	}
	var errs [3]error
	q.Name, errs[0] = parseName(name)
	q.Qtype, errs[1] = parseType(words[0])
	q.Qclass, errs[2] = parseClass(words[1])
	if q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR {
		return q, errors.New("authq does not transfer zones; dig does")
	}
	return q, cmp.Or(errs[:]...)
}

type sections struct {
	Status        string `json:"status"`
	Authoritative bool   `json:"authoritative"`
	Truncated     bool   `json:"truncated"`
	Answer        rows   `json:"answer"`
	Authority     rows   `json:"authority"`
	Additional    rows   `json:"additional"`
}

func sectionsOf(m *dns.Msg) sections {
	return sections{dns.RcodeToString[m.Rcode], m.Authoritative, m.Truncated, rowsOf(m.Answer), rowsOf(m.Ns), rowsOf(m.Extra)}
}

func (s sections) text() string {
	text := s.Answer.text()
	if len(s.Authority) > 0 {
		text += "; authority\n" + s.Authority.text()
	}
	if len(s.Additional) > 0 {
		text += "; additional\n" + s.Additional.text()
	}
	return text
}

func outcomeOf(m *dns.Msg) outcome {
	o := outcome{truncated: m.Truncated}
	has := func(rtype uint16) bool {
		return slices.ContainsFunc(m.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == rtype })
	}
	switch {
	case m.Rcode == dns.RcodeNameError:
		o.nothing = "the name does not exist (NXDOMAIN)"
	case len(m.Answer) == 0 && has(dns.TypeNS) && !has(dns.TypeSOA):
		o.nothing = "the server refers to other name servers"
	case len(m.Answer) == 0 || has(dns.TypeSOA):
		o.nothing = "the name has no record of that type"
	}
	return o
}
