package audit

import (
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// forwarding is an MG or MR record, with the keys of the two mailboxes.
type forwarding struct {
	zone     *zonedb.Entry
	record   record.Record
	from, to string
}

func (a *auditor) noteForwarding(e *zonedb.Entry, r record.Record, to resolution) {
	from, next := r.Owner.AppendKey(nil, r.Class), to.node.Name().AppendKey(nil, r.Class)
	a.forwardings = append(a.forwardings, forwarding{e, r, string(from), string(next)})
}

// findMailboxLoops reports each forwarding that is a part of a loop, and none that only leads into one.
func (a *auditor) findMailboxLoops() {
	mailboxes := map[string]*mailbox{}
	for _, f := range a.forwardings {
		for _, key := range [...]string{f.from, f.to} {
			if mailboxes[key] == nil {
				mailboxes[key] = new(mailbox)
			}
		}
		mailboxes[f.from].next = append(mailboxes[f.from].next, mailboxes[f.to])
	}
	var search componentSearch
	for _, f := range a.forwardings {
		from, to := mailboxes[f.from], mailboxes[f.to]
		if from.number == 0 {
			search.visit(from)
		}
		if from.component == to.component {
			target := f.record.Target()
			a.report(Loop, f.zone, f.record, target, "mail for "+target.String()+" comes back here")
		}
	}
}

// mailbox is a vertex in Tarjan's search for strongly connected components. Those of one component can all reach each other.
type mailbox struct {
	next []*mailbox
	// number counts from 1 in the order of the visits. lowest is the least number of an open mailbox that it is known to reach.
	number, lowest int
	// component is the first that was visited of its own. It is nil while the mailbox is open.
	component *mailbox
}

type componentSearch struct {
	visits int
	open   []*mailbox
}

func (s *componentSearch) visit(m *mailbox) {
	s.visits++
	m.number, m.lowest = s.visits, s.visits
	place := len(s.open)
	s.open = append(s.open, m)
	for _, next := range m.next {
		if next.number == 0 {
			s.visit(next)
		}
		if next.component == nil {
			m.lowest = min(m.lowest, next.lowest)
		}
	}
	if m.lowest == m.number {
		for _, member := range s.open[place:] {
			member.component = m
		}
		s.open = s.open[:place]
	}
}
