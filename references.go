package authority

import (
	"iter"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
)

// listReferences answers our extension of the inverse query: all records that
// point at the name in want, and the DNAME records that point at its ancestors.
// It leaves out the PTR records of the option "reverse", which go by themselves with the host's address.
func (o *oldQuery) listReferences(want record.Record, r *reply) *dns.Msg {
	if want.Type != dns.TypePTR {
		return nil
	}
	name := want.Target()
	keys := []index.Key{index.HostKey(name)}
	for above := name.Parent(); len(above) > 0; above = above.Parent() {
		keys = append(keys, index.DataKey(record.Record{Type: dns.TypeDNAME, Data: above}))
	}
	for from := range o.zones(want.Class, func(c *zonedb.DB) iter.Seq[*zonedb.Entry] { return c.Having(keys...) }) {
		o.gather(from, from.Inverse.PointingAt(name), shortestRecord)
		for above := name.Parent(); len(above) > 0; above = above.Parent() {
			o.gather(from, from.Inverse.Holders(record.Record{Type: dns.TypeDNAME, Data: above}), shortestRecord)
		}
	}
	const optionLen = 4 + 2
	o.options = []dns.EDNS0{wire.ReferencesOption(o.countUnsearched(want.Class))}
	r.writer.Reset(r.packet, o.limit-optionLen)
	m := newResponse(o.Query, dns.RcodeSuccess)
	o.answerWith(m, &r.writer)
	return m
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
