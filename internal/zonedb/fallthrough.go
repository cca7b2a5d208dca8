package zonedb

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// Answerer is zoneFor with the option "fallthrough". If q lies in a zone and none answers, the next plugin is to.
func (db *DB) Answerer(q wire.Question) (e *Entry, inAZone bool) {
	if e = db.ZoneFor(q); e == nil || !e.passesOn(q) {
		return e, e != nil
	}
	// CoreDNS has the file plugin before auto and secondary.
	if e.isFromDBFILE() {
		beneath := db.Nearest(q.Name, q.Class, func(e *Entry) bool { return !e.isFromDBFILE() && e.Serves(q.Name) })
		if beneath != nil && !beneath.passesOn(q) {
			return beneath, true
		}
	}
	return nil, true
}

func (e *Entry) isFromDBFILE() bool { return e.Policy.Layer == File }

// passesOn follows the file plugin: a name falls through if the zone has nothing
// for it, which goes for an apex that has only its SOA and NS records, too.
func (e *Entry) passesOn(q wire.Question) bool {
	if e.Zone == nil || !slices.ContainsFunc(e.Policy.FallsUnder, q.Name.Within) {
		return false
	}
	node, outcome := e.Zone.Descend(q.Name)
	if outcome != zone.Found {
		return outcome == zone.Missing && !e.Zone.Wildcard(q.Name, node).Exists()
	}
	for set := range node.Sets() {
		if set.Type != dns.TypeSOA && set.Type != dns.TypeNS || record.Matches(q.Type, set.Type) {
			return false
		}
	}
	return true
}
