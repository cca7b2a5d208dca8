package update

import (
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Rules is those of one stanza, indexed so that a request need not go through them.
type Rules struct {
	// byName has a tree for each key, of the rules that spell their names out.
	byName patterns
	// byZone has the others.
	byZone map[zoneGrant]types
}

// zoneGrant is the apex or all names of a zone, for a key.
type zoneGrant struct {
	key string
	// zone is the Key of its name, or empty for whichever is updated.
	zone  string
	reach reach
}

// types is the record types that some rules allow. ANY stands for the removal of all sets at a name.
type types struct {
	isAll  bool
	listed []uint16
}

func (t types) has(rtype uint16) bool { return t.isAll || slices.Contains(t.listed, rtype) }

func (t types) with(more types) types {
	t.isAll = t.isAll || more.isAll
	for _, rtype := range more.listed {
		if !t.has(rtype) {
			t.listed = append(t.listed, rtype)
		}
	}
	return t
}

// NewRules returns nil for none.
func NewRules(rules ...Rule) *Rules {
	if len(rules) == 0 {
		return nil
	}
	all := &Rules{byName: newPatterns(), byZone: map[zoneGrant]types{}}
	for _, r := range rules {
		if r.Name == nil || r.reach == oneZone {
			grant := zoneGrant{r.key, r.Name.Key(), r.reach}
			all.byZone[grant] = all.byZone[grant].with(r.types)
		} else {
			all.byName.add(r)
		}
	}
	return all
}

// Rights is what one key may change in one zone.
type Rights struct {
	Rules  *Rules
	Origin dnsname.Name
	// Key is empty for a request that is not signed.
	Key string
	// IsOfZoneBelow reports whether a record within the origin belongs to another zone of the server's. It may be nil.
	IsOfZoneBelow func(record.Record) bool
}

// grants returns those that may bear on the zone.
func (r Rights) grants() (apex, anyName, ownNames zoneGrant) {
	return zoneGrant{r.Key, "", oneName}, zoneGrant{r.Key, "", subtree}, zoneGrant{r.Key, r.Origin.Key(), oneZone}
}

// exist reports whether some rule of the key matches a name of the zone.
func (r Rights) exist() bool {
	apex, anyName, ownNames := r.grants()
	for _, grant := range []zoneGrant{apex, anyName, ownNames} {
		if _, ok := r.Rules.byZone[grant]; ok {
			return true
		}
	}
	return r.Rules.byName.reachInto(r.Key, r.Origin)
}

func (r Rights) allow(change record.Record) bool {
	apex, anyName, ownNames := r.grants()
	switch byZone := r.Rules.byZone; {
	case byZone[anyName].has(change.Type):
		return true
	case byZone[apex].has(change.Type) && change.Owner.Equal(r.Origin):
		return true
	case byZone[ownNames].has(change.Type) && (r.IsOfZoneBelow == nil || !r.IsOfZoneBelow(change)):
		return true
	}
	return r.Rules.byName.allow(r.Key, change)
}
