package zonedb

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// Ending is how the search for a name has ended.
type Ending uint8

// The endings.
const (
	Found Ending = iota
	Missing
	// Redirected is no ending yet, as a CNAME or DNAME leads on.
	Redirected
	// Endless is for a name that a DNAME makes too long, and for a chain that comes back or is longer than the server follows.
	Endless
	// Outside is a name that is for other servers to answer.
	Outside
	// Unseen is a name of ours whose answer is not known: its zone has no data, or leaves it to another plugin.
	Unseen
)

// Trace is what a database has for one name.
type Trace struct {
	Ending Ending
	// Zone is nil if none answers for the name.
	Zone *Entry
	// Node is the name's or a wildcard's, if that is found. Next is the name that it is redirected to.
	Node zone.Node
	Next dnsname.Name
}

// Trace takes one step of the server's lookup, and makes no reply. The type A stands for AAAA too.
func (db *DB) Trace(q wire.Question) Trace {
	e, inAZone := db.Answerer(q)
	switch {
	case !inAZone:
		return Trace{Ending: Outside}
	case e == nil || e.Zone == nil:
		return Trace{Ending: Unseen, Zone: e}
	}
	node, outcome := e.Zone.Descend(q.Name)
	switch outcome {
	case zone.Redirected:
		dname := node.Set(dns.TypeDNAME).First()
		if next := q.Name.Rebase(nil, dname.Owner, dname.Target()); next != nil {
			return Trace{Ending: Redirected, Zone: e, Next: next}
		}
		return Trace{Ending: Endless, Zone: e}
	case zone.Missing:
		node = e.Zone.Wildcard(q.Name, node)
	}
	switch alias := node.Set(dns.TypeCNAME); {
	case node.IsCut():
		return Trace{Ending: Outside, Zone: e}
	case !node.Exists() && !db.MayDeny(q.Name):
		return Trace{Ending: Unseen, Zone: e}
	case !node.Exists():
		return Trace{Ending: Missing, Zone: e}
	case !alias.Empty() && !hasBesideCNAME(node, q.Type):
		return Trace{Ending: Redirected, Zone: e, Next: alias.First().Target()}
	}
	return Trace{Ending: Found, Zone: e, Node: node}
}

// hasBesideCNAME is for RFC 882, in which that may stand beside other data.
func hasBesideCNAME(node zone.Node, qtype uint16) bool {
	for set := range node.Sets() {
		isData := set.Type != dns.TypeCNAME && set.Type != dns.TypeKEY && !record.IsSignersOwn(set.Type, false)
		if isData && (record.Matches(qtype, set.Type) || qtype == dns.TypeA && set.Type == dns.TypeAAAA) {
			return true
		}
	}
	return false
}
