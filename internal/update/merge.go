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
	// SetAside has the added records that the file has now left no room for.
	SetAside []record.Record
}

// Merge changes neither the file's zone nor the edits.
func (e *Edits) Merge(file *zone.Zone) (m Merged, err error) {
	var diff difference
	for _, name := range e.Names() {
		edits := e.at(name)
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
		m.SetAside = append(m.SetAside, settle(name, edits, written)...)
		for _, one := range edits {
			from := find(written, one.rtype)
			to := set{one.rtype, one.ttl, slices.Concat(without(one.rtype, from.withSerial(0).data, one.removed), one.added)}
			diff.note(name, from, to.withSerial(file.Serial()))
		}
		if stored := appendName(nil, name, edits); !bytes.Equal(stored, e.storedAt(name)) {
			m.Edits = append(m.Edits, stored...)
		}
	}
	step, err := file.Apply(diff.removed, diff.added)
	if m.Zone = step.To; err == nil && m.Zone.Worn() {
		m.Zone = m.Zone.Fold()
	}
	return m, err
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
func (e *edit) follow(written set) {
	e.removed = without(e.rtype, e.removed, without(e.rtype, e.removed, written.data))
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

// settle puts aside the added records that clash with the file's, and returns them. Those that no longer do come back.
func settle(name dnsname.Name, edits []edit, written []set) (setAside []record.Record) {
	clashes := func(rtype uint16, sets []set) bool {
		return slices.ContainsFunc(sets, func(s set) bool { return excludes(s.rtype, rtype) || s.rtype == rtype && isSingleton(rtype) })
	}
	taken := slices.DeleteFunc(slices.Clone(written), func(s set) bool { return len(editOf(edits, s.rtype).removed) == len(s.data) })
	for i := range edits {
		if e := &edits[i]; e.added != nil && clashes(e.rtype, taken) {
			setAside = set{rtype: e.rtype, ttl: e.asideTTL}.appendRecords(setAside, name, e.added)
			if e.added, e.aside = nil, slices.Concat(e.aside, e.added); isSingleton(e.rtype) {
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
			e.added, e.aside, taken = slices.Concat(e.added, e.aside), nil, append(taken, set{rtype: e.rtype})
		}
	}
	return setAside
}
