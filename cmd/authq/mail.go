package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/resolver"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/legacy"
)

func (a *app) mailCommand() *cobra.Command {
	var options resolverOptions
	cmd := &cobra.Command{
		Use:   "mail ADDRESS",
		Short: "Show where the mail for an address goes",
		Long: "Show where the mail for an address goes: by its mailbox's records, or else by its domain's.\n" +
			"With --hints it finds the servers of each name, as resolve does, and asks no --server.",
		Example: "  authq mail STOOGES@ISI.ARPA\n  authq mail postmaster@ISI.EDU --hints root.hints --trace",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			domain := strings.LastIndexByte(args[0], '@') + 1
			address := args[0][:domain] + dnsname.ToASCII(args[0][domain:])
			if _, err := legacy.MailboxName(address); err != nil {
				return err
			}
			var tree mailTree
			routeMail := a.client().RouteMail
			if options != (resolverOptions{}) {
				res, err := a.newResolver(options, &tree.Trace)
				if err != nil {
					return err
				}
				routeMail = routeThrough(res)
			}
			var err error
			if tree.Route, err = routeMail(cmd.Context(), address); err == nil {
				return a.printRoute(tree)
			}
			if tree.Trace == nil {
				return cannotAsk{err}
			}
			tree.Error = err.Error()
			return cmp.Or(writeJSON(tree), error(alreadyShown{cannotAsk{err}})) // only JSON keeps a trace
		},
	}
	options.addTo(cmd)
	return cmd
}

// routeThrough has the resolver stand in for a server. A route that fails does so with the resolver's last error.
func routeThrough(res *resolver.Resolver) func(context.Context, string) (*legacy.Route, error) {
	return func(ctx context.Context, address string) (*legacy.Route, error) {
		var failure error
		server := func(packet []byte) []byte {
			query, err := wire.Parse(packet)
			if err != nil {
				return nil
			}
			var result resolver.Result
			if err := res.Resolve(ctx, query.Questions[0], &result); err != nil {
				failure, result.Rcode = err, dns.RcodeServerFailure
			}
			res.AddAddresses(&result)
			reply := result.Message().SetRcode(query.Msg(), result.Rcode)
			reply.Authoritative, reply.Compress = true, true // an empty answer is then a denial
			packet, _ = reply.Pack()                         // nil counts as dropped
			return packet
		}
		client := legacy.Client{Server: "the resolver", TCP: true}
		route, err := client.RouteMail(transport.InProcess(ctx, server), address)
		if err != nil {
			return nil, cmp.Or(failure, err)
		}
		return route, nil
	}
}

func (a *app) printRoute(tree mailTree) error {
	t := tally{stops: map[legacy.Stop]bool{}}
	t.count(tree.Route)
	tree.Truncated = t.stops[legacy.StopLimit]
	err := a.print(tree, outcome{tree.Truncated, whenEmpty(t.hosts, "no host takes mail for "+tree.Mailbox)})
	if _, nothing := errors.AsType[nothingFound](err); nothing && t.stops[legacy.StopUnknown] {
		return alreadyShown{cannotAsk{errors.New("no host was found, and the server could not tell of some mailboxes")}}
	}
	if t.unsure != nil {
		note("routed by the domain, as no server that was asked could tell of the 1983 mail records of " + t.unsureText())
	}
	return err
}

type tally struct {
	hosts int
	stops map[legacy.Stop]bool
	// unsure has the mailboxes that may have another route than the one that was found.
	unsure []string
}

func (t *tally) unsureText() string {
	if more := len(t.unsure) - 1; more > 0 {
		return fmt.Sprintf("%s and %d more", t.unsure[0], more)
	}
	return t.unsure[0]
}

func (t *tally) count(route *legacy.Route) {
	if route == nil {
		return
	}
	t.hosts, t.stops[route.Stop] = t.hosts+len(route.Hosts), true
	if route.Unsure && route.Hosts != nil {
		t.unsure = append(t.unsure, route.Mailbox)
	}
	t.count(route.RenamedTo)
	for _, member := range route.Members {
		t.count(member)
	}
}

type mailTree struct {
	*legacy.Route
	Truncated bool   `json:"truncated"`
	Trace     []step `json:"trace,omitempty"`
	Error     string `json:"error,omitempty"`
}

var stopTexts = map[legacy.Stop]string{
	legacy.StopLoop:    " (a loop)",
	legacy.StopRepeat:  " (see above)",
	legacy.StopLimit:   " (not expanded: too many mailboxes)",
	legacy.StopUnknown: " (the server cannot tell)",
	legacy.StopNoRoute: " (no route)",
}

func (m mailTree) text() string {
	var out strings.Builder
	writeRoute(&out, m.Route, "", "")
	return out.String()
}

func writeRoute(out *strings.Builder, route *legacy.Route, lead, indent string) {
	out.WriteString(lead + route.Mailbox + stopTexts[route.Stop] + "\n")
	type twig struct {
		text  string
		route *legacy.Route
	}
	var twigs []twig
	if route.RenamedTo != nil {
		twigs = append(twigs, twig{"renamed to ", route.RenamedTo})
	}
	if route.Owner != "" {
		twigs = append(twigs, twig{text: "owner " + route.Owner})
	}
	if route.Errors != "" {
		twigs = append(twigs, twig{text: "errors to " + route.Errors})
	}
	for _, host := range route.Hosts {
		twigs = append(twigs, twig{text: hostText(host)})
	}
	for _, member := range route.Members {
		twigs = append(twigs, twig{"member ", member})
	}
	for i, t := range twigs {
		fork, below := "├─ ", "│  "
		if i == len(twigs)-1 {
			fork, below = "└─ ", "   "
		}
		if t.route == nil {
			out.WriteString(indent + fork + t.text + "\n")
		} else {
			writeRoute(out, t.route, indent+fork+t.text, indent+below)
		}
	}
}

func hostText(host legacy.MailHost) string {
	why := host.Type
	if host.Type == "MX" {
		why = fmt.Sprint("MX ", host.Preference)
	}
	text := fmt.Sprintf("host %s (%s)", host.Name, why)
	for _, addr := range host.Addresses {
		text += " " + addr.String()
	}
	return text
}
