package simulation

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/zonetest"
)

// recover ends all faults, does what an operator would, and waits until all is well.
func (f *fleet) recover() {
	f.parent.wakes = time.Time{}
	f.putKeysBack(errors.New("the operator wants all keys"))
	for range 3 { // the end of one may begin another
		f.endFaults(time.Now().Add(2 * expire))
	}
	_, _ = f.primary.command(control.Request{Command: control.Reload}) // which clears the warnings about updates
	if f.crowded {                                                     // whose secondary would make up for a lost NOTIFY only after 60 days
		_, _ = f.other.command(control.Request{Command: control.Notify, Zones: crowdZones()})
	}
	f.awaitHealth()
}

func (f *fleet) awaitHealth() {
	const longestWait = 15 * day
	for began := time.Now(); f.failure == ""; {
		f.pass(poll + time.Hour)
		trouble := f.anyTrouble()
		if trouble == "" {
			return
		}
		if time.Since(began) > longestWait {
			f.fail("the fleet does not recover: %s", trouble)
		}
	}
}

func (f *fleet) anyTrouble() string {
	for _, m := range f.machines {
		s := m.status()
		if !s.isWell {
			return fmt.Sprintf("%s has the status %s", m.name, s)
		}
		for _, z := range s.zones {
			if z.Awaits != "" && !f.rollKeys {
				return fmt.Sprintf("%s of %s awaits %s", z.Name, m.name, z.Awaits)
			}
		}
		for id, v := range m.served {
			if m.upstream != nil && v.author != m && v != m.upstream.served[id] {
				return fmt.Sprintf("%s has not the same %s as its primary", m.name, id)
			}
		}
	}
	return ""
}

// compareWithFreshFleet starts all machines anew, with nothing stored but updates and keys.
func (f *fleet) compareWithFreshFleet() {
	before := f.timelessContents()
	f.tell("all start afresh")
	for _, m := range f.machines {
		m.stop()
		for _, name := range slices.Concat(m.disk.list("data", ""), m.disk.list("more", ""), m.disk.list(".", "copy")) {
			isKept := path.Base(name) == "keys" || path.Ext(name) == ".updates" || path.Ext(name) == ".published"
			if !isKept {
				m.disk.put(name, nil)
			}
		}
	}
	f.observations = newObservations()
	f.startAll()
	after := f.timelessContents()
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(before)), slices.Sorted(maps.Keys(after))) {
		if !slices.Equal(before[name], after[name]) {
			f.fail("%s was\n%s\nbut a fresh fleet has\n%s", name, lines(before[name]...), lines(after[name]...))
		}
	}
}

// timelessContents also verifies the signatures that the edge serves.
func (f *fleet) timelessContents() map[string][]string {
	contents := map[string][]string{}
	for _, m := range f.machines {
		for id, v := range m.served {
			contents[fmt.Sprint(id, " at ", m.name)] = contentOf(v.zone, true)
			if m != f.edge || v.keys == nil {
				continue
			}
			for node, set := range zonetest.SignedSets(v.zone) {
				if !zonetest.Validates(node, set, zonetest.Keys(v.zone, dns.TypeDNSKEY), time.Now()) {
					f.fail("%s has no signature that verifies", set.First())
				}
			}
		}
	}
	return contents
}
