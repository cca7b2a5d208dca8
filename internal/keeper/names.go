package keeper

import (
	"fmt"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zonedb"
)

// This file finds the zones of a block that would get no queries.

// checkNames returns an error if the configuration names a zone twice. A directory's zones only yield.
func (b *Block) checkNames() error {
	var named []*zonedb.Entry
	for number, s := range b.Sources {
		for _, origin := range s.Origins {
			var classes []uint16
			path := ""
			if s.Primaries != nil {
				classes = []uint16{s.Class}
			} else if s.HasZoneFile() {
				classes, path = b.files[number].ClassesAt(origin), s.File
			}
			for _, class := range classes {
				e := s.EmptyEntry(origin, path)
				e.Class, named = class, append(named, e)
			}
		}
	}
	db := zonedb.New(nil).With(named...)
	for _, e := range named {
		if rival := db.RivalOf(e); rival != nil {
			return errServedAlready(e, rival)
		}
	}
	for _, e := range b.derived.Entries() { // in which the reverse zones come first
		if e.Apex != nil {
			db = db.With(e.Policy.EmptyEntry(e.Origin, ""))
		} else if rival := db.At(e.Origin); rival != nil {
			return fmt.Errorf("%s: publish_catalog needs a name of its own, and %s has the zone %s",
				e.Policy.Place, rival.Policy.Place, e.Origin)
		}
	}
	return nil
}

func errServedAlready(e, rival *zonedb.Entry) error {
	return fmt.Errorf("%s: the zone %s %s is served already by %s",
		e.Policy.Place, e.Origin, record.ClassString(e.Class), rival.Policy.Place)
}

// warnOfArrivals is for zones that have just come into a database.
func (b *Block) warnOfArrivals(db *zonedb.DB, arrivals []*zonedb.Entry) {
	const mostNamed = 10
	log, unreachable := b.keeper.log, 0
	for _, e := range arrivals {
		b.warnOfRival(e, db.RivalOf(e))
		if e.Partial || b.isFollowedCatalog(e) { // which needs no queries
			continue
		}
		why := b.WhyUnreachable(e.Origin)
		if why == "" {
			continue
		}
		if unreachable++; unreachable <= mostNamed {
			log.Warning(fmt.Sprintf("%s: no query can reach the zone %s, as %s", e.Policy.Place, e.Origin, why))
		}
	}
	if unreachable > mostNamed {
		log.Warning(fmt.Sprintf("No query can reach %d more zones", unreachable-mostNamed))
	}
}

// warnOfRival takes the zone that has another's name, or nil.
func (b *Block) warnOfRival(e, rival *zonedb.Entry) {
	switch log := b.keeper.log; {
	case rival == nil:
	case e.Policy.Layer == zonedb.Member:
		log.Warning(fmt.Sprintf("The member zone %s is not served, as %s has that zone", e.Origin, rival.Policy.Place))
	case e.Policy.Layer == zonedb.Directory:
		log.Warning(source.Spare{Path: e.Path, Origin: e.Origin, InUse: b.sourceOf(rival)}.String())
	default:
		log.Errors(errServedAlready(e, rival))
	}
}
