package update

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Merged is a file with the edits on top.
type Merged struct {
	// Zone has the file's serial, in an SOA of its own.
	Zone *zone.Zone
	// Edits are those that the file has changed, to be stored and applied.
	Edits []byte
	// SetAside has the added records that the file has now left no room for, and Returned those that it has room for again.
	SetAside, Returned []record.Record
	// Met has the sets at which a change of the file has met updates that still count, as they are now.
	Met []Meeting
}

// Meeting is a set that both the file and updates have a say in.
type Meeting struct {
	Owner   dnsname.Name
	Type    uint16
	Records []record.Record
}

// Merge changes neither the file's zone nor the edits. The zone before, which may be nil, is the last that they have given.
func (e *Edits) Merge(file, before *zone.Zone) (m Merged, err error) {
	var diff difference
	for _, name := range e.Names() {
		asStored := e.at(name)
		edits := slices.Clone(asStored)
		if !name.Within(file.Origin()) {
			return m, fmt.Errorf("the updates are those of another zone, as they have %s", name)
		}
		written := dataSets(file.Find(name))
		for i := range edits {
			if edits[i].aside == nil { // in case they are about to be
				edits[i].asideTTL = edits[i].ttl
			}
			edits[i].follow(find(written, edits[i].rtype).withSerial(0))
		}
		if len(name) == len(file.Origin()) {
			keepAServer(edits, written)
		}
		m.settle(name, edits, written)
		for i, one := range edits {
			from := find(written, one.rtype)
			to := set{one.rtype, one.ttl, slices.Concat(without(one.rtype, from.withSerial(0).data, one.removed), one.added)}
			diff.note(name, from, to.withSerial(file.Serial()))
			if one.hasMetTheFile(asStored[i]) || before != nil && one.servesOtherData(to, before.Find(name)) {
				now := to.withSerial(file.Serial())
				m.Met = append(m.Met, Meeting{name, one.rtype, now.appendRecords(nil, name, now.data)})
			}
		}
		if stored := appendName(nil, name, edits); !bytes.Equal(stored, e.storedAt(name)) {
			m.Edits = append(m.Edits, stored...)
		}
	}
	step, err := file.Apply(file.RemovalsFor(zone.Difference{Removed: diff.removed, Added: diff.added}), diff.added)
	if m.Zone = step.To; err == nil && m.Zone.Worn() {
		m.Zone = m.Zone.Fold()
	}
	return m, err
}

// hasMetTheFile reports whether the file has lost a record that updates removed, while those that they added still count.
// Whoever edited that line has not seen what is served in its place.
func (e edit) hasMetTheFile(asStored edit) bool {
	return e.added != nil && len(e.removed) < len(asStored.removed) && len(e.added) == len(asStored.added)
}

// servesOtherData reports whether the file has changed a set in which updates still have a say.
func (e edit) servesOtherData(now set, before zone.Node) bool {
	hasASay := e.added != nil || e.removed != nil
	return hasASay && !sameData(e.rtype, now.data, find(dataSets(before), e.rtype).withSerial(0).data)
}

// Unmerge returns the file that gave a zone with these edits, but with that zone's serial. The zone must be unsigned.
func (e *Edits) Unmerge(merged *zone.Zone) (*zone.Zone, error) {
	var diff difference
	for _, name := range e.Names() {
		served := dataSets(merged.Find(name))
		for _, one := range e.at(name) {
			from := find(served, one.rtype)
			kept := without(one.rtype, from.withSerial(0).data, one.added)
			to := set{one.rtype, one.fileTTL, slices.Concat(kept, without(one.rtype, one.removed, kept))}
			if one.fileTTL == noTTL {
				to.ttl = from.ttl
			}
			diff.note(name, from, to.withSerial(merged.Serial()))
		}
	}
	step, err := merged.Apply(diff.removed, diff.added)
	return step.To, err
}

// follow forgets the removals of what the file no longer has, and the additions of what it has now.
// If the file has changed the set, it also forgets what the undoing of an edit has added.
func (e *edit) follow(written set) {
	gone := without(e.rtype, e.removed, written.data)
	if isEdited := gone != nil || e.fileTTL == noTTL && written.data != nil; isEdited {
		isUndone := func(data []byte) bool { return e.addedBy[string(data)] == UndoneEdit }
		e.added, e.aside = slices.DeleteFunc(slices.Clone(e.added), isUndone), slices.DeleteFunc(slices.Clone(e.aside), isUndone)
	}
	e.removed = without(e.rtype, e.removed, gone)
	e.added, e.aside = without(e.rtype, e.added, written.data), without(e.rtype, e.aside, written.data)
	switch {
	case written.data == nil:
		e.fileTTL = noTTL
	case written.ttl != e.fileTTL:
		e.ttl, e.fileTTL = written.ttl, written.ttl
	}
}

// keepAServer forgets the removal of NS records if the apex would have none left.
func keepAServer(edits []edit, written []set) {
	for i, e := range edits {
		if e.rtype == dns.TypeNS && e.added == nil && len(e.removed) == len(find(written, dns.TypeNS).data) {
			edits[i].removed = nil
		}
	}
}

// settle puts aside the added records that clash with the file's. Those that no longer do come back.
func (m *Merged) settle(name dnsname.Name, edits []edit, written []set) {
	clashes := func(rtype uint16, sets []set) bool {
		return slices.ContainsFunc(sets, func(s set) bool { return excludes(s.rtype, rtype) || s.rtype == rtype && record.IsSingleton(rtype) })
	}
	taken := slices.DeleteFunc(slices.Clone(written), func(s set) bool { return len(editOf(edits, s.rtype).removed) == len(s.data) })
	for i := range edits {
		if e := &edits[i]; e.added != nil && clashes(e.rtype, taken) {
			m.SetAside = set{rtype: e.rtype, ttl: e.asideTTL}.appendRecords(m.SetAside, name, e.added)
			if e.added, e.aside = nil, slices.Concat(e.aside, e.added); record.IsSingleton(e.rtype) {
				e.aside = e.aside[len(e.aside)-1:] // an update that replaced the file's record would have replaced these too
			}
			if e.fileTTL != noTTL {
				e.ttl = e.fileTTL
			}
		} else if e.added != nil {
			taken = append(taken, set{rtype: e.rtype})
		}
	}
	for i := range edits {
		if e := &edits[i]; e.aside != nil && !clashes(e.rtype, written) && !clashes(e.rtype, taken) {
			if e.added == nil && e.fileTTL == noTTL {
				e.ttl = e.asideTTL
			}
			m.Returned = set{rtype: e.rtype, ttl: e.ttl}.appendRecords(m.Returned, name, e.aside)
			e.added, e.aside, taken = slices.Concat(e.added, e.aside), nil, append(taken, set{rtype: e.rtype})
		}
	}
}
