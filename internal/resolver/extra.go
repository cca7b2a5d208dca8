package resolver

import (
	"iter"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// maxHosts bounds the hosts of one reply whose addresses are kept or given.
const maxHosts = 100

func isAddress(set record.Set) bool { return slices.Contains(addressTypes[:], set.Type) }

// addressQuestions yields the questions for the addresses of the hosts that the sets name.
func addressQuestions(sets []record.Set) iter.Seq[wire.Question] {
	return func(yield func(wire.Question) bool) {
		hosts := 0
		for _, set := range sets {
			if !record.NamesHost(set.Type) {
				continue
			}
			for r := range set.Records() {
				hosts++
				for _, qtype := range addressTypes {
					if hosts > maxHosts || !yield(wire.Question{Name: r.Target(), Type: qtype, Class: set.Class}) {
						return
					}
				}
			}
		}
	}
}

func answering(q wire.Question) func(record.Set) bool {
	return func(set record.Set) bool {
		return set.Type == q.Type && set.Class == q.Class && set.Owner.Equal(q.Name)
	}
}

// keepAddresses caches the additional data of an authoritative answer from zone,
// at the lowest rank. It leaves out hosts that are known to lie in a zone further down.
func (r *resolution) keepAddresses(zone dnsname.Name, naming, additional []record.Set) {
	for q := range addressQuestions(naming) {
		if set := first(additional, answering(q)); !set.Empty() && r.closestReferral(q.Name, q.Class, zone) == nil {
			f := &fact{isExtra: true, learned: r.now(), ttl: set.TTL}
			f.Sections[wire.Additional] = []record.Set{set}
			r.cache.put(q, f)
		}
	}
}

func (r *Resolver) closestReferral(name dnsname.Name, class uint16, below dnsname.Name) *fact {
	for ; len(name) > len(below); name = name.Parent() {
		if f := r.cache.referral(name, class, r.now()); f != nil {
			return f
		}
	}
	return nil
}

// Refer gives the closest servers for q that the cache has below a zone, which may be nil.
// It reports false, and leaves into as it was, if there are none.
func (r *Resolver) Refer(q wire.Question, below dnsname.Name, into *Result) bool {
	f := r.closestReferral(deciding(q), q.Class, below)
	if f != nil {
		f.addTo(into, r.now())
	}
	return f != nil
}

// AddAddresses is step 6 of RFC 1034 4.3.2 from the cache, for the hosts that are in no local zone.
func (r *Resolver) AddAddresses(into *Result) {
	for _, section := range [...]wire.Section{wire.Answer, wire.Authority} {
		for q := range addressQuestions(into.Sections[section]) {
			if slices.ContainsFunc(into.Sections[wire.Answer], answering(q)) || slices.ContainsFunc(into.Sections[wire.Additional], answering(q)) {
				continue
			}
			if set := r.cache.address(q, r.now()); !set.Empty() && r.Local(q).Rest.Equal(q.Name) {
				into.Sections[wire.Additional] = append(into.Sections[wire.Additional], set)
			}
		}
	}
}
