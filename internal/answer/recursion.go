package answer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/resolver"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/nocache"
	"github.com/authority/authority/plugin/socket"
)

// Recursion is a server block's resolver and the clients that may use it. Both are nil unless it has the option.
type Recursion struct {
	Clients  zonedb.Networks
	Resolver *resolver.Resolver

	lookup Lookup
	db     *atomic.Pointer[zonedb.DB]
}

// NewRecursion returns that of a block with these stanzas and this database.
func NewRecursion(lookup Lookup, db *atomic.Pointer[zonedb.DB], stanzas []*config.Stanza) *Recursion {
	rec := &Recursion{lookup: lookup, db: db}
	hints := func() []*zone.Zone { return db.Load().Hints() }
	settings := resolver.Config{Budget: resolver.DefaultBudget, Local: rec.consult, Hints: hints}
	for _, s := range stanzas {
		rec.Clients = append(rec.Clients, s.Recursion...)
		settings.Budget.CacheBytes = cmp.Or(s.CacheBytes, settings.Budget.CacheBytes)
	}
	if rec.Clients != nil {
		rec.Resolver = resolver.New(settings)
	}
	return rec
}

// Admits reports whether the client may use the resolver. It keeps the reply out of the cache of another block, which
// may have sent the query on a client's behalf.
func (rec *Recursion) Admits(ctx context.Context, w dns.ResponseWriter) bool {
	if rec.Clients == nil {
		return false
	}
	nocache.Mark(ctx)
	return rec.Clients.Contains(socket.ClientOf(w))
}

// consult is the resolver's view of the database. The reply is not pooled, as the result points into it.
func (rec *Recursion) consult(q wire.Question) resolver.Local {
	db := rec.db.Load()
	if db.ZoneFor(q) == nil {
		return resolver.Local{Rest: q.Name}
	}
	if towards, isRemote := rec.remoteParent(db, q); isRemote {
		return towards
	}
	r := new(Reply)
	if rec.lookup(db, q, r); r.Diverted {
		r.Unfinished = nil // withhold finds the place
	}
	result := resolver.Result{Rcode: r.Rcode, Sections: r.Sections}
	return resolver.Local{Result: result, Rest: r.Unfinished, Referral: r.Referred}
}

// remoteParent is for the DS of a zone of ours whose parent is not. It returns the way to that, as far as our zones know it.
func (rec *Recursion) remoteParent(db *zonedb.DB, q wire.Question) (towards resolver.Local, isRemote bool) {
	if q.Type != dns.TypeDS || q.Name.IsRoot() {
		return towards, false
	}
	if e := db.ZoneFor(q); e == nil || !e.Origin.Equal(q.Name) {
		return towards, false
	}
	above, r := wire.Question{Name: q.Name.Parent(), Type: dns.TypeSOA, Class: q.Class}, new(Reply)
	if db.ZoneFor(above) == nil {
		return resolver.Local{Rest: q.Name}, true
	}
	rec.lookup(db, above, r)
	isRemote = r.Referred && len(r.Sections[wire.Answer]) == 0
	return resolver.Local{Result: resolver.Result{Sections: r.Sections}, Rest: q.Name, Referral: true}, isRemote
}

// resolveDS asks the remote parent of a zone of ours. It reports false if the zone's own denial is to be given:
// where there are no hints to find the parent by, and where that denies the name,
// which would wipe the zone out of the client's cache.
func (rec *Recursion) resolveDS(ctx context.Context, q wire.Question, r *Reply) (isResolved bool, err error) {
	var result resolver.Result
	err = rec.Resolver.Resolve(ctx, q, &result)
	if errors.Is(err, resolver.ErrNoHints) || err == nil && result.Rcode == dns.RcodeNameError {
		return false, nil
	}
	r.Rcode, r.Sections, r.Resolved = result.Rcode, result.Sections, true
	return true, err
}

// LookupOrResolve is lookup, with the resolver taking over where our
// authority ends. Without mayAsk it has only its cache (RFC 1034 4.3.2, steps 4 and 5).
func (rec *Recursion) LookupOrResolve(ctx context.Context, q wire.Question, mayAsk bool, r *Reply) (known bool, err error) {
	db, rest := rec.db.Load(), q
	if q.Class == dns.ClassANY {
		return rec.lookup(db, q, r), nil
	}
	if _, isRemote := rec.remoteParent(db, q); isRemote && mayAsk {
		if isResolved, err := rec.resolveDS(ctx, q, r); isResolved {
			return true, err
		}
	}
	defer rec.addCachedAddresses(db, r)
	local := db.ZoneFor(q) != nil
	if local {
		known = rec.lookup(db, q, r)
		if rest.Name = r.Unfinished; r.Unfinished == nil || r.Diverted || !r.Referred && r.isAnothers(db, rest) {
			return known, nil
		}
	}
	vetted := len(r.Sections[wire.Answer])
	result := resolver.Result{Sections: r.Sections}
	if r.Referred { // the referral stays in r, in case nothing better is found
		result.Sections[wire.Authority], result.Sections[wire.Additional] = r.wildcardProofs(), nil
	}
	if mayAsk {
		err = rec.Resolver.Resolve(ctx, rest, &result)
	} else if !rec.Resolver.Cached(rest, &result) {
		err = errNotCached
	}
	switch {
	case err == nil:
		r.Rcode, r.Sections, r.Resolved = result.Rcode, result.Sections, true
		r.Unfinished, r.vitalGlue = nil, 0
		r.withhold(db, q, vetted)
		r.dropRepeats()
		return true, nil
	case errors.Is(err, errNotCached):
		known = local || rec.lookup(db, q, r)
		rec.referFromCache(rest, r)
		return known, nil
	case errors.Is(err, resolver.ErrNoHints):
		return local || rec.lookup(db, q, r), nil
	}
	return true, err
}

// referFromCache puts closer servers in the place of those that the lookup has referred to (RFC 1034 4.3.2, step 4).
func (rec *Recursion) referFromCache(q wire.Question, r *Reply) {
	if !r.Referred {
		return
	}
	isNS := func(set record.Set) bool { return set.Type == dns.TypeNS }
	servers := r.Sections[wire.Authority][slices.IndexFunc(r.Sections[wire.Authority], isNS)]
	var closer resolver.Result
	if !rec.Resolver.Refer(q, servers.Owner, &closer) {
		return
	}
	r.Sections[wire.Authority] = slices.Concat(closer.Sections[wire.Authority], r.wildcardProofs())
	r.Sections[wire.Additional] = closer.Sections[wire.Additional]
	r.vitalGlue = len(r.Sections[wire.Additional])
}

func (rec *Recursion) addCachedAddresses(db *zonedb.DB, r *Reply) {
	result, own := resolver.Result{Sections: r.Sections}, len(r.Sections[wire.Additional])
	rec.Resolver.AddAddresses(&result)
	extra := result.Sections[wire.Additional]
	cached := slices.DeleteFunc(extra[own:], func(set record.Set) bool { return r.isAnothers(db, QuestionFor(set)) })
	r.Sections[wire.Additional] = extra[:own+len(cached)]
}

var errNotCached = errors.New("not in the cache")

// dropRepeats is for a DNAME that a chain passes twice.
func (r *Reply) dropRepeats() {
	answer := r.Sections[wire.Answer]
	for i := len(answer) - 1; i > 0; i-- {
		isSame := func(other record.Set) bool { return QuestionFor(other).Equal(QuestionFor(answer[i])) }
		if answer[i].Type == dns.TypeDNAME && slices.ContainsFunc(answer[:i], isSame) {
			answer = slices.Delete(answer, i, i+1)
		}
	}
	r.Sections[wire.Answer] = answer
}
