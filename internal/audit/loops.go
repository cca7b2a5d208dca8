package audit

import (
	"fmt"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file finds the loops that no lookup follows: those of mailboxes, of SPF policies and of ALIAS records.

// forwarding is a record that sends its reader on to a target, with the keys of the two names.
type forwarding struct {
	zone     *zonedb.Entry
	record   record.Record
	target   dnsname.Name
	from, to string
}

// noteForwarding takes the type that a reader asks the target for. Only forwardings with the same one form a loop.
func (a *auditor) noteForwarding(e *zonedb.Entry, r record.Record, target dnsname.Name, to zone.Node, qtype uint16) {
	key := func(name dnsname.Name) string { return fmt.Sprint(name.Key(), r.Class, qtype) }
	a.forwardings = append(a.forwardings, forwarding{e, r, target, key(r.Owner), key(to.Name())})
}

// findLoopsOfForwardings reports each that is a part of a loop, and none that only leads into one.
func (a *auditor) findLoopsOfForwardings() {
	vertices := map[string]*vertex{}
	for _, f := range a.forwardings {
		for _, key := range [...]string{f.from, f.to} {
			if vertices[key] == nil {
				vertices[key] = new(vertex)
			}
		}
		vertices[f.from].next = append(vertices[f.from].next, vertices[f.to])
	}
	var search componentSearch
	for _, f := range a.forwardings {
		from, to := vertices[f.from], vertices[f.to]
		if from.number == 0 {
			search.visit(from)
		}
		if from.component == to.component {
			a.report(Loop, f.zone, f.record, f.target, f.target.String()+" leads back here")
		}
	}
}

// vertex is a name in Tarjan's search for strongly connected components. Those of one component can all reach each other.
type vertex struct {
	next []*vertex
	// number counts from 1 in the order of the visits. lowest is the least number of an open vertex that it is known to reach.
	number, lowest int
	// component is the first that was visited of its own. It is nil while the vertex is open.
	component *vertex
}

type componentSearch struct {
	visits int
	open   []*vertex
}

func (s *componentSearch) visit(v *vertex) {
	s.visits++
	v.number, v.lowest = s.visits, s.visits
	place := len(s.open)
	s.open = append(s.open, v)
	for _, next := range v.next {
		if next.number == 0 {
			s.visit(next)
		}
		if next.component == nil {
			v.lowest = min(v.lowest, next.lowest)
		}
	}
	if v.lowest == v.number {
		for _, member := range s.open[place:] {
			member.component = v
		}
		s.open = s.open[:place]
	}
}
