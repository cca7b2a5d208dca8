package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/legacy"
)

// outsideDomain is one that can be registered, with the names in it that our zones point at.
type outsideDomain struct {
	Domain string         `json:"domain"`
	Names  []*outsideName `json:"names"`
}

type outsideName struct {
	Name string `json:"name"`
	// State is empty unless a resolver has been asked. It is then "exists", "gone" or "unknown".
	State    string             `json:"state,omitempty"`
	Pointers []*control.Finding `json:"pointers"`
}

// text is a comment to --ignore, so that all that audit prints can be accepted at once.
func (d *outsideDomain) text() string {
	text := "; " + d.Domain + "\n"
	for _, name := range d.Names {
		first := name.Pointers[0]
		line := ";   " + name.Name
		if name.State != "" {
			line += " (" + name.State + ")"
		}
		line += fmt.Sprintf(": %s %s at %s", first.Record.Name, first.Record.Type, placeOf(first))
		if more := len(name.Pointers) - 1; more > 0 {
			line += fmt.Sprintf(", and %d more", more)
		}
		text += printable.String(line) + "\n"
	}
	return text
}

// groupOutside leaves out the names that nobody can register (RFC 6761), and the classes that no resolver has.
func groupOutside(findings []*control.Finding) []*outsideDomain {
	names, domains := map[string]*outsideName{}, map[string]*outsideDomain{}
	for _, f := range findings {
		target := strings.ToLower(f.Target)
		isReserved := dns.IsSubDomain("invalid.", target) || dns.IsSubDomain("localhost.", target)
		if levelOf(f) != audit.Information || f.Class != "IN" || isReserved {
			continue
		}
		if names[target] == nil {
			domain := domainOf(target)
			names[target], domains[domain] = &outsideName{Name: target}, cmp.Or(domains[domain], &outsideDomain{Domain: domain})
			domains[domain].Names = append(domains[domain].Names, names[target])
		}
		names[target].Pointers = append(names[target].Pointers, f)
	}
	grouped := []*outsideDomain{}
	for _, domain := range slices.Sorted(maps.Keys(domains)) {
		slices.SortFunc(domains[domain].Names, func(a, b *outsideName) int { return strings.Compare(a.Name, b.Name) })
		grouped = append(grouped, domains[domain])
	}
	return grouped
}

// domainOf goes by the registries' suffixes alone, so that all names at one provider stand together.
func domainOf(name string) string {
	suffix, isOfRegistry := publicsuffix.PublicSuffix(strings.TrimSuffix(name, "."))
	for !isOfRegistry && strings.Contains(suffix, ".") {
		_, above, _ := strings.Cut(suffix, ".")
		suffix, isOfRegistry = publicsuffix.PublicSuffix(above)
	}
	start, _ := dns.PrevLabel(name, dns.CountLabel(suffix)+1) // which is zero if the name is a suffix itself
	return name[start:]
}

// resolverClient returns nil if none is named. It takes only an address, as a name would go to the system's resolver.
func (c *auditing) resolverClient() (*legacy.Client, error) {
	switch {
	case c.resolver == "" && c.Flags().Changed("rate"):
		return nil, errors.New("--rate goes with --resolver")
	case !c.Flags().Changed("resolver"):
		return nil, nil
	case !c.external:
		return nil, errors.New("--resolver goes with --external")
	case c.rate < 1:
		return nil, errors.New("--rate must be 1 or more")
	}
	flags := c.serverFlags
	flags.server = c.resolver
	client := flags.client()
	if _, err := netip.ParseAddrPort(client.Server); err != nil || c.resolver == "" {
		return nil, fmt.Errorf("--resolver takes an IP address, perhaps with a port, and not %q", c.resolver)
	}
	return client, nil
}

// askWhichAreGone turns the findings about those names into faults. The resolver may be nil.
func (c *auditing) askWhichAreGone(resolver *legacy.Client, domains []*outsideDomain) error {
	var names []*outsideName
	for _, domain := range domains {
		names = append(names, domain.Names...)
	}
	if resolver == nil || names == nil {
		return nil
	}
	wait := startWait("names")
	wait.expect(len(names))
	var answered, unknown atomic.Int64
	err := pace.Each(c.Context(), c.rate, slices.Values(names), func(ctx context.Context, name *outsideName) error {
		defer wait.count()
		const mostBeforeAnAnswer = 20
		err := name.lookUp(ctx, resolver)
		switch {
		case err == nil:
			answered.Add(1)
		case unknown.Add(1) >= int64(min(mostBeforeAnAnswer, len(names))) && answered.Load() == 0:
			return fmt.Errorf("the resolver has answered for no name: %w", err)
		}
		return nil
	})
	wait.stop()
	if err == nil && unknown.Load() > 0 {
		c.remark(fmt.Sprintf("the resolver could not tell whether %d name(s) exist; the list has them as unknown", unknown.Load()))
	}
	return err
}

// lookUp returns why the state is unknown, if it is.
func (n *outsideName) lookUp(ctx context.Context, resolver *legacy.Client) error {
	n.State = "unknown"
	reply, err := resolver.Exchange(ctx, new(dns.Msg).SetQuestion(n.Name, dns.TypeA))
	switch {
	case err != nil:
		return err
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return fmt.Errorf("it answers %s for %s", dns.RcodeToString[reply.Rcode], n.Name)
	case !reply.RecursionAvailable: // and so its denial may be that of a root zone of its own
		return errors.New("it offers no recursion")
	case reply.Rcode == dns.RcodeSuccess:
		n.State = "exists"
		return nil
	}
	n.State = "gone"
	cause := n.Name + " does not exist, so someone else may take it"
	if len(reply.Answer) > 0 {
		cause = n.Name + " leads to a name that does not exist, so someone else may take that"
	}
	for _, f := range n.Pointers {
		f.Kind, f.Cause = string(audit.Gone), cause
	}
	return nil
}
