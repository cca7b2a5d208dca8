package authority

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/resolver"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/nocache"
	"github.com/authority/authority/plugin/socket"
)

// recursion is a server block's resolver and the clients that may use it.
type recursion struct {
	clients  zonedb.Networks
	resolver *resolver.Resolver
	db       *atomic.Pointer[zonedb.DB]
}

func newRecursion(stanzas []*stanza, current *atomic.Pointer[zonedb.DB]) (rec recursion) {
	rec.db = current
	config := resolver.Config{Budget: resolver.DefaultBudget, Local: rec.consult, Hints: func() []*zone.Zone { return rec.db.Load().Hints() }}
	for _, s := range stanzas {
		rec.clients = append(rec.clients, s.recursion...)
		config.Budget.CacheBytes = cmp.Or(s.cacheBytes, config.Budget.CacheBytes)
	}
	if rec.clients != nil {
		rec.resolver = resolver.New(config)
	}
	return rec
}

// admits also minds the cache of another block, which may have sent the query on a client's behalf.
func (rec recursion) admits(ctx context.Context, w dns.ResponseWriter) bool {
	if rec.clients == nil {
		return false
	}
	nocache.Mark(ctx)
	return rec.clients.Contains(socket.ClientOf(w))
}

// consult is the resolver's view of the database. The reply is not pooled, as the result points into it.
func (rec recursion) consult(q wire.Question) resolver.Local {
	c := rec.db.Load()
	if c.ZoneFor(q) == nil {
		return resolver.Local{Rest: q.Name}
	}
	if towards, isRemote := remoteParent(c, q); isRemote {
		return towards
	}
	r := new(reply)
	if lookup(c, q, r); r.diverted {
		r.unfinished = nil // withhold finds the place
	}
	return resolver.Local{Result: resolver.Result{Rcode: r.rcode, Sections: r.sections}, Rest: r.unfinished, Referral: r.referred}
}

// remoteParent is for the DS of a zone of ours whose parent is not. It returns the way to that, as far as our zones know it.
func remoteParent(c *zonedb.DB, q wire.Question) (towards resolver.Local, isRemote bool) {
	if q.Type != dns.TypeDS || q.Name.IsRoot() {
		return towards, false
	}
	if e := c.ZoneFor(q); e == nil || !e.Origin.Equal(q.Name) {
		return towards, false
	}
	above, r := wire.Question{Name: q.Name.Parent(), Type: dns.TypeSOA, Class: q.Class}, new(reply)
	if c.ZoneFor(above) == nil {
		return resolver.Local{Rest: q.Name}, true
	}
	lookup(c, above, r)
	isRemote = r.referred && len(r.sections[wire.Answer]) == 0
	return resolver.Local{Result: resolver.Result{Sections: r.sections}, Rest: q.Name, Referral: true}, isRemote
}

// resolveDS asks the remote parent of a zone of ours. It reports false if the zone's own denial is to be given:
// where there are no hints to find the parent by, and where that denies the name,
// which would wipe the zone out of the client's cache.
func (rec recursion) resolveDS(ctx context.Context, q wire.Question, r *reply) (isResolved bool, err error) {
	var result resolver.Result
	err = rec.resolver.Resolve(ctx, q, &result)
	if errors.Is(err, resolver.ErrNoHints) || err == nil && result.Rcode == dns.RcodeNameError {
		return false, nil
	}
	r.rcode, r.sections, r.resolved = result.Rcode, result.Sections, true
	return true, err
}

// lookupOrResolve is lookup, with the resolver taking over where our
// authority ends. Without mayAsk it has only its cache (RFC 1034 4.3.2, steps 4 and 5).
func (rec recursion) lookupOrResolve(ctx context.Context, q wire.Question, mayAsk bool, r *reply) (known bool, err error) {
	c, rest := rec.db.Load(), q
	if q.Class == dns.ClassANY {
		return lookup(c, q, r), nil
	}
	if _, isRemote := remoteParent(c, q); isRemote && mayAsk {
		if isResolved, err := rec.resolveDS(ctx, q, r); isResolved {
			return true, err
		}
	}
	defer rec.addCachedAddresses(c, r)
	local := c.ZoneFor(q) != nil
	if local {
		known = lookup(c, q, r)
		if rest.Name = r.unfinished; r.unfinished == nil || r.diverted || !r.referred && r.isAnothers(c, rest) {
			return known, nil
		}
	}
	vetted := len(r.sections[wire.Answer])
	result := resolver.Result{Sections: r.sections}
	if r.referred { // the referral stays in r, in case nothing better is found
		result.Sections[wire.Authority], result.Sections[wire.Additional] = r.wildcardProofs(), nil
	}
	if mayAsk {
		err = rec.resolver.Resolve(ctx, rest, &result)
	} else if !rec.resolver.Cached(rest, &result) {
		err = errNotCached
	}
	switch {
	case err == nil:
		r.rcode, r.sections, r.resolved = result.Rcode, result.Sections, true
		r.unfinished, r.vitalGlue = nil, 0
		r.withhold(c, q, vetted)
		r.dropRepeats()
		return true, nil
	case errors.Is(err, errNotCached):
		known = local || lookup(c, q, r)
		rec.referFromCache(rest, r)
		return known, nil
	case errors.Is(err, resolver.ErrNoHints):
		return local || lookup(c, q, r), nil
	}
	return true, err
}

// referFromCache puts closer servers in the place of those that the lookup has referred to (RFC 1034 4.3.2, step 4).
func (rec recursion) referFromCache(q wire.Question, r *reply) {
	if !r.referred {
		return
	}
	servers := r.sections[wire.Authority][slices.IndexFunc(r.sections[wire.Authority], func(set record.Set) bool { return set.Type == dns.TypeNS })]
	var closer resolver.Result
	if !rec.resolver.Refer(q, servers.Owner, &closer) {
		return
	}
	r.sections[wire.Authority] = slices.Concat(closer.Sections[wire.Authority], r.wildcardProofs())
	r.sections[wire.Additional] = closer.Sections[wire.Additional]
	r.vitalGlue = len(r.sections[wire.Additional])
}

func (rec recursion) addCachedAddresses(c *zonedb.DB, r *reply) {
	result, own := resolver.Result{Sections: r.sections}, len(r.sections[wire.Additional])
	rec.resolver.AddAddresses(&result)
	extra := result.Sections[wire.Additional]
	cached := slices.DeleteFunc(extra[own:], func(set record.Set) bool { return r.isAnothers(c, questionFor(set)) })
	r.sections[wire.Additional] = extra[:own+len(cached)]
}

// isAnothers reports whether the client's query for q would get neither to our zones nor to the resolver.
// A name that no server block takes is left to the resolver.
func (r *reply) isAnothers(c *zonedb.DB, q wire.Question) bool {
	e, inAZone := c.Answerer(q)
	if inAZone {
		return e == nil || !r.arrives(q)
	}
	place, _ := r.inquirer.Locate(q)
	return place == listener.Elsewhere
}

// withhold cuts a resolution, which all clients share, to what this one may
// have of it. The lookup has seen to the first sets of the answer.
func (r *reply) withhold(c *zonedb.DB, q wire.Question, vetted int) {
	for i, set := range r.sections[wire.Answer] {
		if i < vetted || set.Type != dns.TypeCNAME || record.Matches(q.Type, dns.TypeCNAME) {
			continue
		}
		if q.Name = set.First().Target(); r.isAnothers(c, q) || r.pointsAtHidden(c, q) {
			r.cut(wire.Answer, i+1)
			r.sections[wire.Authority] = r.wildcardProofs()
			r.cut(wire.Additional, 0)
			r.rcode, r.unfinished, r.referred, r.diverted = dns.RcodeSuccess, q.Name, false, true
			return
		}
	}
	r.sections[wire.Additional] = slices.DeleteFunc(r.sections[wire.Additional], func(set record.Set) bool {
		return record.IsAddress(set.Type) && r.isAnothers(c, questionFor(set))
	})
}

// wildcardProofs returns the part of the authority section that an alias from a signed wildcard needs, however the reply goes on.
func (r *reply) wildcardProofs() (proofs []record.Set) {
	for _, set := range r.sections[wire.Authority] {
		if rtype := cmp.Or(set.Covered(), set.Type); r.wildcard != nil && (rtype == dns.TypeNSEC || rtype == dns.TypeNSEC3) {
			proofs = append(proofs, set)
		}
	}
	return proofs
}

var errNotCached = errors.New("not in the cache")

// dropRepeats is for a DNAME that a chain passes twice.
func (r *reply) dropRepeats() {
	answer := r.sections[wire.Answer]
	for i := len(answer) - 1; i > 0; i-- {
		if set := answer[i]; set.Type == dns.TypeDNAME && slices.ContainsFunc(answer[:i], func(other record.Set) bool { return questionFor(other).Equal(questionFor(set)) }) {
			answer = slices.Delete(answer, i, i+1)
		}
	}
	r.sections[wire.Answer] = answer
}
