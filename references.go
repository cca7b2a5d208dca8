package authority

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// listReferences answers our extension of the inverse query: all records that
// point at the name in want, and the DNAME records that point at its ancestors.
func (o *oldQuery) listReferences(want record.Record, r *reply) *dns.Msg {
	if want.Type != dns.TypePTR {
		return nil
	}
	name := want.Target()
	for from := range o.zones(want.Class) {
		o.gather(from, from.inverse.PointingAt(name), shortestRecord)
		for above := name.Parent(); len(above) > 0; above = above.Parent() {
			o.gather(from, from.inverse.Holders(record.Record{Type: dns.TypeDNAME, Data: above}), shortestRecord)
		}
	}
	const emptyOptionLen = 4
	o.options = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: wire.OptionReferences}}
	r.writer.Reset(r.packet, o.limit-emptyOptionLen)
	m := newResponse(o.Query, dns.RcodeSuccess)
	o.answerWith(m, &r.writer)
	return m
}
