package answer

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// isAnothers reports whether the client's query for q would get neither to our zones nor to the resolver.
// A name that no server block takes is left to the resolver.
func (r *Reply) isAnothers(db *zonedb.DB, q wire.Question) bool {
	e, inAZone := db.Answerer(q)
	if inAZone {
		return e == nil || !r.Arrives(q)
	}
	place, _ := r.Inquirer.Locate(q)
	return place == listener.Elsewhere
}

// withhold cuts a resolution, which all clients share, to what this one may
// have of it. The lookup has seen to the first sets of the answer.
func (r *Reply) withhold(db *zonedb.DB, q wire.Question, vetted int) {
	for i, set := range r.Sections[wire.Answer] {
		if i < vetted || set.Type != dns.TypeCNAME || record.Matches(q.Type, dns.TypeCNAME) {
			continue
		}
		if q.Name = set.First().Target(); r.isAnothers(db, q) || r.pointsAtHidden(db, q) {
			r.cut(wire.Answer, i+1)
			r.Sections[wire.Authority] = r.wildcardProofs()
			r.cut(wire.Additional, 0)
			r.Rcode, r.Unfinished, r.Referred, r.Diverted = dns.RcodeSuccess, q.Name, false, true
			return
		}
	}
	r.Sections[wire.Additional] = slices.DeleteFunc(r.Sections[wire.Additional], func(set record.Set) bool {
		return record.IsAddress(set.Type) && r.isAnothers(db, QuestionFor(set))
	})
}

// wildcardProofs returns the part of the authority section that an alias from a signed wildcard needs,
// however the reply goes on.
func (r *Reply) wildcardProofs() (proofs []record.Set) {
	for _, set := range r.Sections[wire.Authority] {
		if rtype := cmp.Or(set.Covered(), set.Type); r.Wildcard != nil && (rtype == dns.TypeNSEC || rtype == dns.TypeNSEC3) {
			proofs = append(proofs, set)
		}
	}
	return proofs
}
