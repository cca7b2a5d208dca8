package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/legacy"
)

func (a *app) mailCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "mail ADDRESS",
		Short:   "Show where the mail for an address goes",
		Example: "  authq mail STOOGES@ISI.ARPA",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			domain := strings.LastIndexByte(args[0], '@') + 1
			address := args[0][:domain] + dnsname.ToASCII(args[0][domain:])
			if _, err := legacy.MailboxName(address); err != nil {
				return err
			}
			route, err := a.client().RouteMail(cmd.Context(), address)
			if err != nil {
				return cannotAsk{err}
			}
			t := tally{stops: map[legacy.Stop]bool{}}
			t.count(route)
			cut := t.stops[legacy.StopLimit]
			err = a.print(mailTree{route, cut}, outcome{cut, whenEmpty(t.hosts, "no host takes mail for "+route.Mailbox)})
			if _, nothing := errors.AsType[nothingFound](err); nothing && t.stops[legacy.StopUnknown] {
				return alreadyShown{cannotAsk{errors.New("no host was found, and the server could not tell of some mailboxes")}}
			}
			return err
		},
	}
}

type tally struct {
	hosts int
	stops map[legacy.Stop]bool
}

func (t *tally) count(route *legacy.Route) {
	if route == nil {
		return
	}
	t.hosts, t.stops[route.Stop] = t.hosts+len(route.Hosts), true
	t.count(route.RenamedTo)
	for _, member := range route.Members {
		t.count(member)
	}
}

type mailTree struct {
	*legacy.Route
	Truncated bool `json:"truncated"`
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
