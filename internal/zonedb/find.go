package zonedb

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// Enclosing returns the zone that is the nearest ancestor of name, or nil.
func (db *DB) Enclosing(name dnsname.Name, class uint16) *Entry {
	return db.Nearest(name, class, func(e *Entry) bool { return e.Serves(name) })
}

// Nearest returns the first written zone at or above name that counts, or nil.
func (db *DB) Nearest(name dnsname.Name, class uint16, counts func(*Entry) bool) *Entry {
	for rest := name; len(rest) > 0; rest = rest.Parent() {
		if !db.originLengths[len(rest)] {
			continue
		}
		switch l := db.listed(rest, class); {
		case l.first == nil:
		case counts(l.first):
			return l.first
		default:
			if i := slices.IndexFunc(l.served, counts); i >= 0 {
				return l.served[i]
			}
		}
	}
	return nil
}

// ZoneFor returns the zone that answers q (RFC 1034 4.3.2, step 2), or nil.
func (db *DB) ZoneFor(q wire.Question) *Entry {
	written := db.writtenZoneFor(q)
	if db.derived == nil {
		return written
	}
	return cmp.Or(db.derivedFor(q, written), written)
}

// At returns the zone of class IN that has the origin, or nil.
func (db *DB) At(origin dnsname.Name) *Entry { return db.InClassAt(origin, dns.ClassINET) }

// InClassAt is At for any class.
func (db *DB) InClassAt(origin dnsname.Name, class uint16) *Entry {
	if e := db.Enclosing(origin, class); e != nil && len(e.Origin) == len(origin) {
		return e
	}
	if db.derived == nil {
		return nil
	}
	return db.derived.InClassAt(origin, class)
}

// WholeZoneAt returns the zone that a transfer or an update names, or nil.
func (db *DB) WholeZoneAt(q dns.Question) *Entry {
	origin, err := dnsname.Parse(q.Name)
	if err != nil {
		return nil
	}
	if e := db.InClassAt(origin, q.Qclass); e != nil && e.IsWhole() {
		return e
	}
	return nil
}

func (db *DB) writtenZoneFor(q wire.Question) *Entry {
	e := db.Enclosing(q.Name, q.Class)
	if q.Type != dns.TypeDS || e == nil || len(e.Origin) != len(q.Name) || q.Name.IsRoot() {
		return e
	}
	// DS belongs to the parent, if we have it and not just a grandparent (RFC 4035 3.1.4.1).
	if parent := db.Enclosing(q.Name.Parent(), q.Class); parent != nil && parent.Zone != nil {
		if cut, outcome := parent.Zone.Descend(q.Name); outcome == zone.Delegated && len(cut.Name()) == len(q.Name) {
			return parent
		}
	}
	return e
}
