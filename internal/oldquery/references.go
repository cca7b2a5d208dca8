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

// mostNamedZones fit into half a message, however long their names.
const mostNamedZones = 100

// listReferences answers our extension of the inverse query: the records that point at the name in a PTR record, at an
// address, or into the network in an APL record. It leaves out the PTR records of the option "reverse", which go by
// themselves with the host's address. It returns nil for a query of the wrong shape.
func (s *search) listReferences(want record.Record, option []byte, r *answer.Reply) *dns.Msg {
	asked := wire.ReadReferencesQuery(option)
	network, isNetwork := networkIn(want)
	if !isNetwork && want.Type != dns.TypePTR {
		return nil
	}
	start := wire.Cursor{Address: network.Addr(), Owner: dnsname.Root}
	if len(asked.Cursor) > 0 {
		var isWellFormed bool
		start, isWellFormed = wire.ReadCursor(asked.Cursor)
		if !isWellFormed || start.Address != network.Addr() && !network.Contains(start.Address) {
			return nil
		}
	}
	p := newPage(s, start)
	if isNetwork {
		p.gatherIn(network, want.Class)
	} else {
		p.gatherPointersAt(want.Target(), want.Class)
	}
	return p.reply(asked, want.Class, r)
}

// networkIn takes an address for a network of one.
func networkIn(want record.Record) (_ netip.Prefix, ok bool) {
	if address, isAddress := netip.AddrFromSlice(want.Data); isAddress && want.Type == record.AddressType(address) {
		return netip.PrefixFrom(address, address.BitLen()), true
	}
	return want.Network()
}

func (p *page) gatherIn(network netip.Prefix, class uint16) {
	isPast := func(address netip.Addr) bool {
		return !network.Contains(address) || p.isPast(index.Position{Address: address, Owner: dnsname.Root})
	}
	var having selection = func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.HavingAddresses(p.start.Address, isPast) }
	for from := range p.zones(class, having) {
		p.gather(from, from.Inverse.InNetwork(network, p.start))
	}
}

// gatherPointersAt also takes the DNAME records that point at the name's ancestors.
func (p *page) gatherPointersAt(name dnsname.Name, class uint16) {
	keys := []index.Key{index.HostKey(name)}
	var redirections []record.Record
	for above := name.Parent(); len(above) > 0; above = above.Parent() {
		dname := record.Record{Type: dns.TypeDNAME, Data: above}
		keys, redirections = append(keys, index.DataKey(dname)), append(redirections, dname)
	}
	var having selection = func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.Having(keys...) }
	for from := range p.zones(class, having) {
		p.gather(from, withoutAddresses(from.Inverse.PointingAt(name, p.start.Owner)))
		for _, dname := range redirections {
			p.gather(from, withoutAddresses(from.Inverse.Holders(dname, p.start.Owner)))
		}
	}
}

func withoutAddresses(records iter.Seq[record.Record]) iter.Seq2[netip.Addr, record.Record] {
	return func(yield func(netip.Addr, record.Record) bool) {
		records(func(r record.Record) bool { return yield(netip.Addr{}, r) })
	}
}

// reply has TC set if it is not the last page, so that a client which takes only one knows that there is more.
func (p *page) reply(asked wire.ReferencesQuery, class uint16, r *answer.Reply) *dns.Msg {
	m := answer.NewResponse(p.Query, dns.RcodeSuccess)
	told := wire.ReferencesReply{HasPages: asked.TakesPages, HasGaps: p.incomplete}
	var zones []record.Record
	if asked.WantsZones {
		told.Unsearched, zones = p.unsearched(class)
	}
	room := p.limit - wire.LongestReferencesReply
	if !asked.TakesPages {
		const optionLen = 4 + 2
		room, zones = p.limit-optionLen, nil
	}
	for _, named := range zones {
		if room-named.Size() < p.limit/2 {
			m.Truncated = true
			break
		}
		room, m.Ns = room-named.Size(), named.AppendToReply(m.Ns, named.Owner.String(), 0)
	}
	if next, hasMore := p.fill(m, r.Writer(room)); hasMore {
		m.Truncated, told.Cursor = true, next.Bytes()
	}
	m.Truncated, m.Compress, p.options = m.Truncated || p.incomplete, true, []dns.EDNS0{told.Option()}
	return m
}

// unsearched counts the zones that the client could query and the search has left out, among the first of those.
// It gives a NULL record for each that the client may learn of: a client that does not know a zone's name must not get a
// list of them, unless it is on loopback or may search the zone in some way.
func (s *search) unsearched(class uint16) (count uint16, named []record.Record) {
	looked := 0
	for from := range s.zonesThat(class, allZones, func(e *zonedb.Entry) bool { return !e.IsCatalog && !s.isOpen(e) }) {
		if s.seesZone(from) {
			if count++; from.MayBeNamedTo(s.client) && len(named) < mostNamedZones {
				named = append(named, record.Record{Owner: from.Origin, Type: dns.TypeNULL, Class: from.Class})
			}
		}
		if looked++; looked == maxWithheld {
			break
		}
	}
	return count, named
}
