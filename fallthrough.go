package authority

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// answerer is zoneFor with the option "fallthrough". If q lies in a zone and none answers, the next plugin is to.
func (c *catalog) answerer(q wire.Question) (e *entry, inAZone bool) {
	if e = c.zoneFor(q); e == nil || !e.passesOn(q) {
		return e, e != nil
	}
	// CoreDNS has the file plugin before auto and secondary.
	if e.isFromDBFILE() {
		beneath := c.nearest(q.Name, q.Class, func(e *entry) bool { return !e.isFromDBFILE() && e.serves(q.Name) })
		if beneath != nil && !beneath.passesOn(q) {
			return beneath, true
		}
	}
	return nil, true
}

func (e *entry) isFromDBFILE() bool { return e.stanza.directory == nil && e.stanza.primaries == nil }

// passesOn follows the file plugin: a name falls through if the zone has nothing
// for it, which goes for an apex that has only its SOA and NS records, too.
func (e *entry) passesOn(q wire.Question) bool {
	if e.zone == nil || !slices.ContainsFunc(e.stanza.fallsUnder, q.Name.Within) {
		return false
	}
	node, outcome := e.zone.Descend(q.Name)
	if outcome != zone.Found {
		return outcome == zone.Missing && !e.zone.Wildcard(q.Name, node).Exists()
	}
	for set := range node.Sets() {
		if set.Type != dns.TypeSOA && set.Type != dns.TypeNS || record.Matches(q.Type, set.Type) {
			return false
		}
	}
	return true
}
