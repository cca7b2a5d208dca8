package authority

import (
	"iter"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
)

// listReferences answers our extension of the inverse query: all records that point at the name in a PTR record, or
// at an address. It leaves out the PTR records of the option "reverse", which go by themselves with the host's address.
func (o *oldQuery) listReferences(want record.Record, r *reply) *dns.Msg {
	address, isAddress := netip.AddrFromSlice(want.Data)
	switch {
	case want.Type == dns.TypePTR:
		o.gatherPointersAt(want.Target(), want.Class)
	case isAddress && want.Type == record.AddressType(address):
		for from := range o.zones(want.Class, having(index.DataKey(want), index.AddressKey(address))) {
			o.gather(from, from.Inverse.Holders(want), shortestRecord)
			o.gather(from, from.Inverse.HintsAndGlue(address), shortestRecord)
		}
	default:
		return nil
	}
	const optionLen = 4 + 2
	o.options = []dns.EDNS0{wire.ReferencesOption(o.countUnsearched(want.Class))}
	r.writer.Reset(r.packet, o.limit-optionLen)
	m := newResponse(o.Query, dns.RcodeSuccess)
	o.answerWith(m, &r.writer)
	return m
}

// gatherPointersAt also takes the DNAME records that point at the name's ancestors.
func (o *oldQuery) gatherPointersAt(name dnsname.Name, class uint16) {
	keys := []index.Key{index.HostKey(name)}
	for above := name.Parent(); len(above) > 0; above = above.Parent() {
		keys = append(keys, index.DataKey(record.Record{Type: dns.TypeDNAME, Data: above}))
	}
	for from := range o.zones(class, having(keys...)) {
		o.gather(from, from.Inverse.PointingAt(name), shortestRecord)
		for above := name.Parent(); len(above) > 0; above = above.Parent() {
			o.gather(from, from.Inverse.Holders(record.Record{Type: dns.TypeDNAME, Data: above}), shortestRecord)
		}
	}
}

// having selects the zones that may have one of the keys.
func having(keys ...index.Key) selection {
	return func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.Having(keys...) }
}

// countUnsearched counts the zones that the client could query and the search has left out, among the first of those.
func (o *oldQuery) countUnsearched(class uint16) (count uint16) {
	looked := 0
	for from := range o.zonesThat(class, allZones, func(e *zonedb.Entry) bool { return !e.IsCatalog && !o.isOpen(e) }) {
		if o.seesZone(from) {
			count++
		}
		if looked++; looked == maxWithheld {
			break
		}
	}
	return count
}
