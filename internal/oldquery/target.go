package oldquery

import (
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A completion query's target picks the server (RFC 883). One that has nothing
// to search there must not say "no match".

// searched reports whether a zone that the client sees and may search holds the target, or lies under it.
func (s *search) searched(target dnsname.Name, class uint16) bool {
	var under selection = func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.Under(target) }
	for from := range s.zones(class, under.withDerived()) {
		if s.seesZone(from) {
			return true
		}
	}
	closest := s.closestZone(target, class)
	if closest.Entry == nil || closest.Zone == nil || !closest.Answers(s.Query.Opcode, s.client) {
		return false
	}
	_, outcome := closest.Zone.Descend(target)
	return outcome != zone.Delegated
}

// seesZone asks for the apex, or for the part that the zone serves.
func (s *search) seesZone(from servedZone) bool {
	reaches := func(name dnsname.Name) bool {
		q := wire.Question{Name: name, Type: dns.TypeSOA, Class: from.Class}
		return name.Within(from.Origin) && from.Serves(name) && s.Reaches(from.stage, q)
	}
	return reaches(from.Origin) || from.Partial && slices.ContainsFunc(from.Policy.Origins, reaches)
}

// closestZone returns the zone to which the client's standard query for name would come, if there is one.
func (s *search) closestZone(name dnsname.Name, class uint16) (closest servedZone) {
	for _, b := range s.blocks {
		db := b.DB.Load()
		for _, held := range db.Classes() {
			q := wire.Question{Name: name, Type: dns.TypeSOA, Class: held}
			e := db.ZoneFor(q)
			isCloser := e != nil && (closest.Entry == nil || len(e.Origin) > len(closest.Origin))
			if isCloser && (class == held || class == dns.ClassANY) && s.Shares(&b.Stage) && s.Reaches(&b.Stage, q) {
				closest = servedZone{e, db, &b.Stage}
			}
		}
	}
	return closest
}

// refer puts in r the closest servers that we know for the target, or else a code that says why it cannot.
func (s *search) refer(target dnsname.Name, class uint16, r *answer.Reply) {
	q := wire.Question{Name: target, Type: dns.TypeSOA, Class: class}
	from := s.closestZone(target, class)
	if from.Entry != nil {
		q.Class = from.Class
		s.lookup(from.db, q, r)
		// As for a standard query, only the glue inside the delegation is for all to see.
		r.Sections[wire.Additional] = slices.DeleteFunc(r.Sections[wire.Additional], func(set record.Set) bool {
			return !r.Referred ||
				!set.Owner.Within(r.Sections[wire.Authority][0].Owner) && !s.Reaches(from.stage, answer.QuestionFor(set))
		})
	} else {
		s.referToHints(q, r)
	}
	if r.Referred && !r.Authoritative {
		return
	}
	hasNoData := r.Rcode == dns.RcodeServerFailure
	r.Reset()
	if r.Rcode = dns.RcodeRefused; hasNoData {
		r.Rcode = dns.RcodeServerFailure
	}
}

// referToHints takes those of a block in which the client may search.
func (s *search) referToHints(q wire.Question, r *answer.Reply) {
	if q.Class == dns.ClassANY {
		q.Class = dns.ClassINET
	}
	for from := range s.zones(dns.ClassANY, allZones) {
		if from.db.HintsOf(q.Class) != nil && s.seesZone(from) && s.lookup(zonedb.New(from.db.Hints()), q, r) {
			return
		}
	}
}
