package resolver

import (
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// resolution is one run of the algorithm of RFC 1034 5.3.3, with what it has spent.
type resolution struct {
	*Resolver
	packets, lookups int
	// pending holds the questions being worked on: the client's, then the addresses of servers.
	pending []wire.Question
}

// chase answers q through any aliases (steps 1 and 4c).
func (r *resolution) chase(ctx context.Context, q wire.Question, into *Result) error {
	var visited []dnsname.Name
	for len(visited) <= r.Budget.Aliases {
		local := r.consult(q, into)
		if local.Rcode == dns.RcodeServerFailure {
			return &Failure{Code: dns.ExtendedErrorCodeNotReady, Text: fmt.Sprintf("the local zone of %s has no data", q.Name)}
		}
		if q.Name = local.Rest; q.Name == nil {
			return nil
		}
		if slices.ContainsFunc(visited, q.Name.Equal) {
			return &Failure{Code: dns.ExtendedErrorCodeOther, Text: fmt.Sprintf("the aliases loop at %s", q.Name)}
		}
		visited = append(visited, q.Name)
		f := r.cache.fact(q, r.now())
		if f == nil {
			var err error
			if f, err = r.learn(ctx, q, local); err != nil {
				return err
			}
			r.cache.put(q, f)
		}
		if f.addTo(into, r.now()); f.next == nil {
			return nil
		}
		q.Name = f.next
	}
	return &Failure{Code: dns.ExtendedErrorCodeOther, Text: fmt.Sprintf("more than %d aliases in a row", r.Budget.Aliases)}
}

// learn follows referrals to a server that is an authority for q (steps 2 to 4).
func (r *resolution) learn(ctx context.Context, q wire.Question, local Local) (*fact, error) {
	r.pending = append(r.pending, q)
	defer func() { r.pending = r.pending[:len(r.pending)-1] }()
	d := r.bestServers(q, local)
	if d == nil {
		return nil, ErrNoHints
	}
	for range r.Budget.Referrals + 1 {
		f, err := r.askServers(ctx, q, d)
		if err != nil {
			// The next try starts from the parent, which may know better by then.
			r.cache.forgetDelegation(d.zone, q.Class)
			return nil, err
		}
		if f.delegation == nil {
			return f, nil
		}
		d = f.delegation
		r.cache.put(wire.Question{Name: d.zone, Class: q.Class}, f)
	}
	return nil, overBudget(fmt.Sprintf("more than %d referrals for %s", r.Budget.Referrals, q.Name))
}

// bestServers is step 2. What the operator has configured yields only to a cached delegation below it.
func (r *resolution) bestServers(q wire.Question, local Local) *delegation {
	name := q.Name
	if q.Type == dns.TypeDS && !name.IsRoot() {
		name = name.Parent()
	}
	var configured *delegation
	if local.Referral {
		configured = fromLocalReferral(local)
	} else if configured = fromHints(r.Hints(), name, q.Class); configured == nil {
		return nil
	}
	for ; len(name) > len(configured.zone); name = name.Parent() {
		if d := r.cache.delegation(name, q.Class, r.now()); d != nil {
			return d
		}
	}
	return configured
}

// askServers is step 3. It returns the first reply that is an answer or a closer referral.
func (r *resolution) askServers(ctx context.Context, q wire.Question, d *delegation) (*fact, error) {
	list := r.newServerList(d, q.Class)
	last := "no server has a usable address"
	for {
		c, err := r.nextServer(ctx, list)
		if err != nil {
			return nil, err
		}
		if c == nil {
			return nil, &Failure{Code: dns.ExtendedErrorCodeNoReachableAuthority, Text: fmt.Sprintf("no name server of %s answered for %s: %s", d.zone, q.Name, last)}
		}
		f, said, err := r.ask(ctx, q, list, c)
		if f != nil || err != nil {
			return f, err
		}
		last = fmt.Sprintf("%s: %s", c.addr, said)
	}
}
