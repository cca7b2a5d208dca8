package zonedb

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// derivedFor returns the derived zone that answers q rather than the written one, which may be nil.
func (db *DB) derivedFor(q wire.Question, written *Entry) *Entry {
	derived := db.derived.Enclosing(q.Name, q.Class)
	for derived != nil && !derived.Apex.Covers(q.Name) {
		derived = db.derived.Enclosing(derived.Origin.Parent(), q.Class)
	}
	switch {
	case derived == nil || written == nil:
		return derived
	case derived.Zone == nil || written.Zone == nil:
		return closer(derived, written)
	}
	node, outcome := written.Zone.Descend(q.Name)
	_, derivedOutcome := derived.Zone.Descend(q.Name)
	switch {
	case outcome == zone.Delegated && len(node.Name()) <= len(derived.Origin):
		if q.Type == dns.TypeDS && len(q.Name) == len(node.Name()) {
			return nil
		}
		return derived // the written zone is its parent
	case outcome == zone.Delegated || outcome == zone.Redirected:
		return nil
	case derivedOutcome == zone.Missing && outcome == zone.Found:
		return nil
	case derivedOutcome == zone.Missing:
		return closer(derived, written)
	case outcome == zone.Found && speaksTo(node, q.Type):
		return nil
	}
	return derived
}

// closer returns derived if its origin is the nearer ancestor, or else nil.
func closer(derived, written *Entry) *Entry {
	if len(derived.Origin) > len(written.Origin) {
		return derived
	}
	return nil
}

// speaksTo reports whether a written name settles a question. Records other than PTR leave room for a derived one.
func speaksTo(node zone.Node, qtype uint16) bool {
	if qtype == dns.TypePTR {
		return !node.Set(dns.TypePTR).Empty() || !node.Set(dns.TypeCNAME).Empty()
	}
	return node.HasRecords()
}

// Derived returns the zones of the "reverse" option, or nil.
func (db *DB) Derived() *DB { return db.derived }

// WithUnknownNetworks returns a database in which a forward zone that speaks for those networks has no data.
func (db *DB) WithUnknownNetworks(networks []netip.Prefix) *DB {
	next := *db
	next.unknown = nil
	for _, network := range networks {
		for _, part := range reverse.Split(network) {
			next.unknown = append(next.unknown, reverse.Name(part))
		}
	}
	return &next
}

// MayDeny is false for a reverse name that a forward zone which has no data might give.
func (db *DB) MayDeny(name dnsname.Name) bool {
	return !slices.ContainsFunc(db.unknown, func(network dnsname.Name) bool { return name.Within(network) || network.Within(name) })
}
