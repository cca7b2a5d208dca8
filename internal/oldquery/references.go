package oldquery

import (
	"iter"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
)

// listReferences answers our extension of the inverse query: all records that point at the name in a PTR record, or
// at an address. It leaves out the PTR records of the option "reverse", which go by themselves with the host's address.
func (s *search) listReferences(want record.Record, r *answer.Reply) *dns.Msg {
	address, isAddress := netip.AddrFromSlice(want.Data)
	switch {
	case want.Type == dns.TypePTR:
		s.gatherPointersAt(want.Target(), want.Class)
	case isAddress && want.Type == record.AddressType(address):
		for from := range s.zones(want.Class, having(index.DataKey(want), index.AddressKey(address))) {
			s.gather(from, from.Inverse.Holders(want), shortestRecord)
			s.gather(from, from.Inverse.HintsAndGlue(address), shortestRecord)
		}
	default:
		return nil
	}
	const optionLen = 4 + 2
	s.options = []dns.EDNS0{wire.ReferencesOption(s.countUnsearched(want.Class))}
	w := r.Writer(s.limit - optionLen)
	m := answer.NewResponse(s.Query, dns.RcodeSuccess)
	s.answerWith(m, w)
	return m
}

// gatherPointersAt also takes the DNAME records that point at the name's ancestors.
func (s *search) gatherPointersAt(name dnsname.Name, class uint16) {
	keys := []index.Key{index.HostKey(name)}
	for above := name.Parent(); len(above) > 0; above = above.Parent() {
		keys = append(keys, index.DataKey(record.Record{Type: dns.TypeDNAME, Data: above}))
	}
	for from := range s.zones(class, having(keys...)) {
		s.gather(from, from.Inverse.PointingAt(name), shortestRecord)
		for above := name.Parent(); len(above) > 0; above = above.Parent() {
			s.gather(from, from.Inverse.Holders(record.Record{Type: dns.TypeDNAME, Data: above}), shortestRecord)
		}
	}
}

// having selects the zones that may have one of the keys.
func having(keys ...index.Key) selection {
	return func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.Having(keys...) }
}

// countUnsearched counts the zones that the client could query and the search has left out, among the first of those.
func (s *search) countUnsearched(class uint16) (count uint16) {
	looked := 0
	for from := range s.zonesThat(class, allZones, func(e *zonedb.Entry) bool { return !e.IsCatalog && !s.isOpen(e) }) {
		if s.seesZone(from) {
			count++
		}
		if looked++; looked == maxWithheld {
			break
		}
	}
	return count
}
