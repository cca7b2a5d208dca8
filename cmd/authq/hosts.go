package main

import (
	"context"
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/prefix"
	"github.com/authority/authority/legacy"
)

// hostsPatience leaves a shell time to start authq and still be done in 300 ms.
const hostsPatience = 200 * time.Millisecond

// plainHost is all that reaches a shell: nothing in it expands, and it reads as no option.
var plainHost = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

func (a *app) hostsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "hosts [PREFIX]",
		Short: "List the host names that start with PREFIX, for a shell's completion",
		Long: "List the host names that start with PREFIX, under $AUTHQ_DOMAIN if that is set.\n" +
			"It says nothing of errors, waits 200 ms at most, and leaves out names that a shell could misread.",
		Example: "  authq hosts b.b",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			names, err := a.findHosts(cmd.Context(), dnsname.ToASCII(strings.Join(args, "")))
			switch printErr := a.print(names, outcome{}); {
			case len(names.Hosts) > 0:
				return printErr
			case err != nil:
				return alreadyShown{cannotAsk{errors.New("")}}
			}
			return nothingFound("")
		},
	}
}

type hostList struct {
	Hosts     []string `json:"hosts"`
	Truncated bool     `json:"truncated"`
}

func (l hostList) text() (text string) {
	for _, name := range l.Hosts {
		text += name + "\n"
	}
	return text
}

func (a *app) completeHost(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	names, _ := a.findHosts(cmd.Context(), typed) // a completion has no place for errors
	return names.Hosts, cobra.ShellCompDirectiveNoFileComp
}

// findHosts gives the names in lower case, but for the part that was typed.
func (a *app) findHosts(ctx context.Context, typed string) (hostList, error) {
	list := hostList{Hosts: []string{}}
	if typed != "" && !plainHost.MatchString(typed) {
		return list, nil
	}
	ctx, cancel := context.WithTimeout(ctx, hostsPatience)
	defer cancel()
	types := [...]uint16{dns.TypeA, dns.TypeAAAA, dns.TypeCNAME}
	complete := func(query legacy.Completion) (legacy.Matches, error) { return a.completeInHaste(ctx, query) }
	var found [len(types)][]dnsname.Name
	var truncated [len(types)]bool
	var errs [len(types)]error
	var asking sync.WaitGroup
	for i, rtype := range types {
		query := legacy.Completion{Partial: typed, Target: dnsname.ToASCII(os.Getenv("AUTHQ_DOMAIN")), Type: rtype}
		asking.Go(func() { found[i], truncated[i], errs[i] = prefix.Search(complete, query) })
	}
	asking.Wait()
	for _, name := range slices.Concat(found[:]...) {
		host := strings.ToLower(strings.TrimSuffix(name.String(), "."))
		if rest, ok := strings.CutPrefix(host, strings.ToLower(typed)); ok && plainHost.MatchString(host) {
			list.Hosts = append(list.Hosts, typed+rest)
		}
	}
	slices.Sort(list.Hosts)
	list.Hosts, list.Truncated = slices.Compact(list.Hosts), slices.Contains(truncated[:], true)
	return list, errors.Join(errs[:]...)
}

// completeInHaste also asks over TCP if UDP is slow, as there is no time for a second packet.
// A rate limit may drop the first of a process, which has no server's cookie yet.
func (a *app) completeInHaste(ctx context.Context, query legacy.Completion) (legacy.Matches, error) {
	type result struct {
		legacy.Matches
		err error
	}
	results := make(chan result, 2)
	ask := func(client *legacy.Client) {
		matches, err := client.Complete(ctx, query)
		results <- result{matches, err}
	}
	go ask(a.client())
	select {
	case r := <-results:
		return r.Matches, r.err
	case <-time.After(hostsPatience / 5):
	}
	overTCP := a.client()
	overTCP.TCP = true
	go ask(overTCP)
	r := <-results
	if r.err != nil {
		r = <-results
	}
	return r.Matches, r.err
}
