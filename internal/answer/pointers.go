package answer

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A zone from the option "reverse" names no host that is hidden from the client.

// AddressBehind returns the forward question whose answer has given a derived PTR record.
func AddressBehind(pointer record.Record) wire.Question {
	return wire.Question{Name: pointer.Target(), Type: reverse.AddressTypeAt(pointer.Owner), Class: pointer.Class}
}

// WithholdPointers answers for a derived name that points at a host which is hidden from the client.
// It reports false if there is nothing to withhold.
func (s *Search) WithholdPointers(node zone.Node) bool {
	pointers := node.Set(dns.TypePTR)
	if !record.Matches(s.Type, dns.TypePTR) || !s.hidesAnyOf(pointers) {
		return false
	}
	var visible []byte
	for r := range pointers.Records() {
		if !s.Inquirer.IsHidden(AddressBehind(r)) {
			visible = record.AppendPacked(visible, r.Data)
		}
	}
	switch {
	case visible != nil && !s.Zone.IsSigned(): // a part of a signed set would not validate
		pointers.Packed = visible
		s.Add(wire.Answer, node, pointers)
	case s.Aliases == 0: // after an alias, that alone lets the client go on
		s.Rcode, s.Authoritative = dns.RcodeRefused, false
	}
	return true
}

// pointsAtHidden reports whether the answer to q is derived, and names a host that is hidden from the client.
func (r *Reply) pointsAtHidden(db *zonedb.DB, q wire.Question) bool {
	e, _ := db.Answerer(q)
	if e == nil || e.Apex == nil || e.Zone == nil || !record.Matches(q.Type, dns.TypePTR) {
		return false
	}
	return r.hidesAnyOf(e.Zone.Find(q.Name).Set(dns.TypePTR))
}

func (r *Reply) hidesAnyOf(pointers record.Set) bool {
	for pointer := range pointers.Records() {
		if r.Inquirer.IsHidden(AddressBehind(pointer)) {
			return true
		}
	}
	return false
}
