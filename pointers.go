package authority

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A zone from the option "reverse" names no host that is hidden from the client.

// addressBehind returns the forward question whose answer has given a derived PTR record.
func addressBehind(pointer record.Record) wire.Question {
	return wire.Question{Name: pointer.Target(), Type: reverse.AddressTypeAt(pointer.Owner), Class: pointer.Class}
}

// withholdPointers answers for a derived name that points at a host which is hidden from the client.
// It reports false if there is nothing to withhold.
func (s *search) withholdPointers(node zone.Node) bool {
	pointers := node.Set(dns.TypePTR)
	if !record.Matches(s.Type, dns.TypePTR) || !s.hidesAnyOf(pointers) {
		return false
	}
	var visible []byte
	for r := range pointers.Records() {
		if !s.inquirer.IsHidden(addressBehind(r)) {
			visible = record.AppendPacked(visible, r.Data)
		}
	}
	switch {
	case visible != nil && !s.zone.IsSigned(): // a part of a signed set would not validate
		pointers.Packed = visible
		s.add(wire.Answer, node, pointers)
	case s.aliases == 0: // after an alias, that alone lets the client go on
		s.rcode, s.authoritative = dns.RcodeRefused, false
	}
	return true
}

// pointsAtHidden reports whether the answer to q is derived, and names a host that is hidden from the client.
func (r *reply) pointsAtHidden(c *zonedb.DB, q wire.Question) bool {
	e, _ := c.Answerer(q)
	if e == nil || e.Apex == nil || e.Zone == nil || !record.Matches(q.Type, dns.TypePTR) {
		return false
	}
	return r.hidesAnyOf(e.Zone.Find(q.Name).Set(dns.TypePTR))
}

func (r *reply) hidesAnyOf(pointers record.Set) bool {
	for pointer := range pointers.Records() {
		if r.inquirer.IsHidden(addressBehind(pointer)) {
			return true
		}
	}
	return false
}
