package direct

import (
	"cmp"
	"sync/atomic"

	"github.com/authority/authority/internal/dnsname"
)

// ZoneLabels finds the label "zone" that a block's prometheus plugin gives a query. That plugin takes the longest of its
// zones that holds the name, by a search through them all. Plugins add to its zones and remove them at any time.
type ZoneLabels struct {
	// Zones is the plugin's ZoneNames, which returns another slice after each change.
	Zones  func() []string
	latest atomic.Pointer[labelTable]
}

// labelTable has one list of zones by their keys. It never changes.
type labelTable struct {
	zones []string
	byKey map[string]string
}

// current returns the table for the zones as they are now.
func (l *ZoneLabels) current() *labelTable {
	zones := l.Zones()
	if t := l.latest.Load(); t != nil && len(t.zones) == len(zones) && (len(zones) == 0 || &t.zones[0] == &zones[0]) {
		return t
	}
	t := &labelTable{zones: zones, byKey: make(map[string]string, len(zones))}
	for _, zone := range zones {
		if name, err := dnsname.Parse(zone); err == nil { // no query is for any other
			t.byKey[name.Key()] = zone
		}
	}
	l.latest.Store(t)
	return t
}

func (t *labelTable) labelOf(name dnsname.Name) string {
	return cmp.Or(dnsname.Closest(t.byKey, name), ".")
}
