package simulation

import (
	"maps"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// This file checks that replaying a zone's history gives the zone.

// replay is a zone as its history has it, from when the simulation began to follow that.
type replay struct {
	// number is that of the last change, and records has the data that it leaves, without the SOA, which no edit changes.
	number  uint64
	records map[control.Record]bool
	// checked is the version that it was last held against, and by is the process that served that.
	checked *zone.Zone
	by      *process
	// at is when the history was last known to have no other change.
	at time.Time
}

func dataOf(z *zone.Zone) map[control.Record]bool {
	records := map[control.Record]bool{}
	for r := range z.Records() {
		if r.Type != dns.TypeSOA && !record.IsSignersOwn(r.Type, r.Owner.Equal(z.Origin())) && !z.Find(r.Owner).IsFromALIAS(r.Type) {
			records[control.RecordOf(r)] = true
		}
	}
	return records
}

// checkHistories waits while the storage has a fault, as changes may then be only in memory.
func (f *fleet) checkHistories(m *machine) {
	if m.disk.isTamperedWith {
		m.replays, m.disk.isTamperedWith = map[zoneID]*replay{}, false
	}
	if m.running() == nil || m.faults[theDisk] != nil || m.mayLackData || m.isTakingOver || m.isChanging {
		return
	}
	for _, file := range f.files {
		isKept := m == f.primary || m == f.secondary && f.secondaryStores && file.view == "" && file.origin != passingZone
		if v := m.served[file.zoneID]; isKept && v != nil {
			m.checkHistory(file.zoneID, v.zone)
		}
	}
}

func (m *machine) checkHistory(id zoneID, served *zone.Zone) {
	r := m.replays[id]
	if r != nil && time.Since(r.at) > 29*day { // its next changes may have expired
		r = nil
	}
	if r != nil && r.checked == served && r.by == m.running() {
		r.at = time.Now()
		return
	}
	changes, ok := m.changesAfter(id, r)
	if !ok {
		return
	}
	if r == nil {
		r = &replay{records: dataOf(served)}
		if m.replays[id] = r; changes != nil {
			r.number, changes = changes[0].Number, nil
		}
	}
	for _, change := range slices.Backward(changes) {
		if !r.apply(change) {
			m.fleet.fail("change %d of %s at %s does not follow from those before: %+v", change.Number, id, m.name, change)
		}
	}
	r.checked, r.by, r.at = served, m.running(), time.Now()
	if !maps.Equal(r.records, dataOf(served)) {
		m.fleet.fail("replaying the history of %s at %s gives %v, and not %v", id, m.name, r.records, dataOf(served))
	}
}

// changesAfter returns the newest first. For a nil replay, that one is all.
func (m *machine) changesAfter(id zoneID, r *replay) (changes []*control.PastChange, ok bool) {
	for limit := 1; ; limit *= 4 {
		messages, err := m.command(control.Request{Command: control.History, Name: id.origin, View: &id.view, Limit: limit})
		if err != nil || slices.ContainsFunc(messages, func(message control.Message) bool { return message.Past == nil }) {
			return nil, false
		}
		changes = nil
		for _, message := range messages {
			if r == nil || message.Past.Number > r.number {
				changes = append(changes, message.Past)
			}
		}
		if r == nil || len(changes) < limit {
			return changes, true
		}
	}
}

// apply reports whether the change removes what is there, and adds what is not.
func (r *replay) apply(change *control.PastChange) bool {
	fits := true
	for _, removed := range change.Removed {
		fits = fits && r.records[removed]
		delete(r.records, removed)
	}
	for _, added := range change.Added {
		fits = fits && !r.records[added]
		r.records[added] = true
	}
	r.number = change.Number
	return fits
}
