package authority

import (
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A completion query's target picks the server (RFC 883). One that has nothing
// to search there must not say "no match".

// searched reports whether a zone that the client sees and may search holds the target, or lies under it.
func (o *oldQuery) searched(target dnsname.Name, class uint16) bool {
	var under selection = func(c *zonedb.DB) iter.Seq[*zonedb.Entry] { return c.Under(target) }
	for from := range o.zones(class, under.withDerived()) {
		if o.seesZone(from) {
			return true
		}
	}
	closest := o.closestZone(target, class)
	if closest.Entry == nil || closest.Zone == nil || !closest.Answers(o.Query.Opcode, o.client) {
		return false
	}
	_, outcome := closest.Zone.Descend(target)
	return outcome != zone.Delegated
}

// seesZone asks for the apex, or for the part that the zone serves.
func (o *oldQuery) seesZone(from servedZone) bool {
	reaches := func(name dnsname.Name) bool {
		return name.Within(from.Origin) && from.Serves(name) && o.Reaches(from.registered, wire.Question{Name: name, Type: dns.TypeSOA, Class: from.Class})
	}
	return reaches(from.Origin) || from.Partial && slices.ContainsFunc(from.Policy.Origins, reaches)
}

// closestZone returns the zone to which the client's standard query for name would come, if there is one.
func (o *oldQuery) closestZone(name dnsname.Name, class uint16) (closest servedZone) {
	for _, h := range o.handlers {
		c := h.db.Load()
		for _, held := range c.Classes() {
			e := c.ZoneFor(wire.Question{Name: name, Type: dns.TypeSOA, Class: held})
			if e != nil && (class == held || class == dns.ClassANY) && (closest.Entry == nil || len(e.Origin) > len(closest.Origin)) &&
				o.Shares(&h.registered) && o.Reaches(&h.registered, wire.Question{Name: name, Type: dns.TypeSOA, Class: held}) {
				closest = servedZone{e, c, &h.registered}
			}
		}
	}
	return closest
}

// refer puts in r the closest servers that we know for the target, or else a code that says why it cannot.
func (o *oldQuery) refer(target dnsname.Name, class uint16, r *reply) {
	q := wire.Question{Name: target, Type: dns.TypeSOA, Class: class}
	from := o.closestZone(target, class)
	if from.Entry != nil {
		q.Class = from.Class
		lookup(from.db, q, r)
		// As for a standard query, only the glue inside the delegation is for all to see.
		r.sections[wire.Additional] = slices.DeleteFunc(r.sections[wire.Additional], func(set record.Set) bool {
			return !r.referred || !set.Owner.Within(r.sections[wire.Authority][0].Owner) && !o.Reaches(from.registered, questionFor(set))
		})
	} else {
		o.referToHints(q, r)
	}
	if r.referred && !r.authoritative {
		return
	}
	hasNoData := r.rcode == dns.RcodeServerFailure
	r.reset()
	if r.rcode = dns.RcodeRefused; hasNoData {
		r.rcode = dns.RcodeServerFailure
	}
}

// referToHints takes those of a block in which the client may search.
func (o *oldQuery) referToHints(q wire.Question, r *reply) {
	if q.Class == dns.ClassANY {
		q.Class = dns.ClassINET
	}
	for from := range o.zones(dns.ClassANY, allZones) {
		if from.db.HintsOf(q.Class) != nil && o.seesZone(from) && lookup(zonedb.New(from.db.Hints()), q, r) {
			return
		}
	}
}
