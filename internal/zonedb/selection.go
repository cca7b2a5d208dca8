package zonedb

import (
	"iter"
	"slices"

	"github.com/authority/authority/internal/dnsname"
)

// Selection is the zones that an operator's command is for.
type Selection struct {
	// Origins is nil for all, and so is View.
	Origins []dnsname.Name
	View    *string
}

// HasView reports whether the zones of a view may be among them.
func (s Selection) HasView(view string) bool { return s.View == nil || *s.View == view }

// HasOrigin reports whether a zone of a selected view is among them.
func (s Selection) HasOrigin(origin dnsname.Name) bool {
	return s.Origins == nil || slices.ContainsFunc(s.Origins, origin.Equal)
}

// Selected yields the written and derived zones that have one of the selection's origins.
func (db *DB) Selected(s Selection) iter.Seq[*Entry] {
	if s.Origins == nil {
		return db.All()
	}
	var lists []iter.Seq[*Entry]
	for _, origin := range s.Origins {
		lists = append(lists, db.allAt(origin))
	}
	return Concat(lists...)
}

// allAt yields the zones of an origin in all classes, written or derived.
func (db *DB) allAt(origin dnsname.Name) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for _, class := range db.classes {
			if !db.listed(origin, class).each(yield) {
				return
			}
		}
		if db.derived != nil {
			db.derived.allAt(origin)(yield)
		}
	}
}

// Has reports whether some zone has the origin.
func (db *DB) Has(origin dnsname.Name) bool {
	for range db.allAt(origin) {
		return true
	}
	return false
}

// OfPolicy returns the zone that one stanza serves at an origin, or nil.
func (db *DB) OfPolicy(policy *Policy, origin dnsname.Name, class uint16) *Entry {
	for e := range db.allAt(origin) {
		if e.Policy == policy && e.Class == class {
			return e
		}
	}
	return nil
}
