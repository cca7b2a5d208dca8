package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// resolution is one run of the algorithm of RFC 1034 5.3.3. The searches for
// servers' addresses are resolutions too, which run side by side on one account.
type resolution struct {
	*Resolver
	*account
	// pending holds the questions being worked on: the client's, then the addresses of servers.
	pending []wire.Question
}

// account is what one client's question has cost.
type account struct {
	packets, lookups atomic.Int32
	// pruned is set once a search was left out, so that a failure may be no fault of its own name.
	pruned  atomic.Bool
	tracing sync.Mutex
}

func (r *Resolver) newResolution() *resolution {
	return &resolution{Resolver: r, account: new(account)}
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
		}
		if f.addTo(into, r.now()); f.next == nil {
			return nil
		}
		q.Name = f.next
	}
	return &Failure{Code: dns.ExtendedErrorCodeOther, Text: fmt.Sprintf("more than %d aliases in a row", r.Budget.Aliases)}
}

// learn finds and caches the answer to q, or remembers that it could not.
func (r *resolution) learn(ctx context.Context, q wire.Question, local Local) (*fact, error) {
	if failure := r.setbacks.of(q, r.now()); failure != nil {
		return nil, failure
	}
	f, _, err := r.descend(ctx, request{Question: q}, r.bestServers(q, local))
	if failure, failed := errors.AsType[*Failure](err); failed {
		if failure != ErrNoHints && !failure.isCrowdedOut && (r.pending == nil || !failure.final && !r.pruned.Load()) {
			r.setbacks.note(q, failure, r.now())
		}
		return nil, err
	}
	r.setbacks.clear(q)
	r.cache.put(q, f)
	return f, nil
}

// descend follows referrals from d to a server that is an authority (steps 3 and 4). It also returns that server's delegation.
func (r *resolution) descend(ctx context.Context, req request, d *delegation) (*fact, *delegation, error) {
	if d == nil {
		return nil, nil, ErrNoHints
	}
	r = &resolution{Resolver: r.Resolver, account: r.account, pending: append(slices.Clip(r.pending), req.Question)}
	for range r.Budget.Referrals + 1 {
		f, err := r.askZone(ctx, req, d)
		if err != nil || f.delegation == nil {
			return f, d, err
		}
		f.endNoLaterThan(d)
		d = f.delegation
		r.cache.put(wire.Question{Name: d.zone, Class: req.Class}, f)
	}
	return nil, nil, overBudget(fmt.Sprintf("more than %d referrals for %s", r.Budget.Referrals, req.subject()))
}

// askZone is askServers, within the zone's share and unless the zone is being left alone.
// The search for a server's address takes no turn, as the resolution that it is for has one.
func (r *resolution) askZone(ctx context.Context, req request, d *delegation) (*fact, error) {
	if len(r.pending) == 1 {
		release, err := r.takeTurn(ctx, d.zone)
		if err != nil {
			return nil, err
		}
		defer release()
	}
	if failure := d.heldFailure(r.now()); failure != nil {
		return nil, failure
	}
	f, err := r.askServers(ctx, req, d)
	if !errors.Is(ctx.Err(), context.Canceled) {
		d.noteOutcome(req, err, r.now())
	}
	return f, err
}

// deciding returns the name whose zone has the answer to q.
func deciding(q wire.Question) dnsname.Name {
	if q.Type == dns.TypeDS && !q.Name.IsRoot() {
		return q.Name.Parent()
	}
	return q.Name
}

// bestServers is step 2. What the operator has configured yields only to a cached delegation below it.
func (r *resolution) bestServers(q wire.Question, local Local) *delegation {
	name := deciding(q)
	var given *delegation
	if local.Referral {
		given = fromLocalReferral(local)
	} else if given = fromHints(r.Hints(), name, q.Class); given == nil {
		return nil
	}
	for ; len(name) > len(given.zone); name = name.Parent() {
		if f := r.cache.referral(name, q.Class, r.now()); f != nil && !f.delegation.claimRecheck(r.now()) {
			return f.delegation
		}
	}
	return given
}
