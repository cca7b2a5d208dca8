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

const (
	// mostNamedZones fit into half a message, however long their names.
	mostNamedZones = 100
	// mostBatches bounds the work for a page among references that the client may not see. That page may then be empty.
	mostBatches = 8
)

// listing is a query for references: our extension of the inverse query.
type listing struct {
	*search
	wire.ReferencesQuery
	about record.Record
	// network is not valid if the query is about a name.
	network netip.Prefix
}

// listReferences returns a page of the records that point at the name in a PTR record, at an address, or into the network in
// an APL record. It leaves out the PTR records of the option "reverse", which go by themselves with the host's address.
// It returns nil for a query of the wrong shape.
func (s *search) listReferences(about record.Record, option []byte, r *answer.Reply) *dns.Msg {
	network, isNetwork := networkIn(about)
	l := &listing{search: s, ReferencesQuery: wire.ReadReferencesQuery(option), about: about, network: network}
	start, isWellFormed := cursor{Position: index.Position{Address: network.Addr(), Owner: dnsname.Root}}, true
	if len(l.Cursor) > 0 {
		start, isWellFormed = openCursor(l.Cursor, s.secrets, about)
	}
	if !isWellFormed || !isNetwork && about.Type != dns.TypePTR {
		return nil
	}
	m := answer.NewResponse(s.Query, dns.RcodeSuccess)
	const optionLen = 4 + 2
	room := s.limit - optionLen
	var told wire.ReferencesReply
	var zones []record.Record
	if l.WantsZones {
		told.Unsearched, zones = s.unsearched(about.Class)
	}
	if l.TakesPages {
		room -= cursorLen
		room -= nameZones(m, zones, room/2)
	}
	next, hasMore := l.fill(m, r.Writer(room), start)
	if hasMore && l.TakesPages {
		told.Cursor = next.seal(s.secrets, about)
	}
	m.Truncated, m.Compress, s.options = m.Truncated || hasMore, true, []dns.EDNS0{told.Option()}
	return m
}

// nameZones adds to m as many as fit, and returns their size.
func nameZones(m *dns.Msg, zones []record.Record, room int) (size int) {
	for _, named := range zones {
		if size+named.Size() > room {
			m.Truncated = true
			break
		}
		size, m.Ns = size+named.Size(), named.AppendToReply(m.Ns, named.Owner.String(), 0)
	}
	return size
}

// fill adds to m as many as fit, and returns where the next page starts.
func (l *listing) fill(m *dns.Msg, w *wire.Writer, next cursor) (_ cursor, hasMore bool) {
	for range mostBatches {
		b := l.gatherFrom(next)
		for at, match := range b.inOrder() {
			if r := match.record; l.shows(match) {
				if len(m.Answer) == maxResults || !w.Record(wire.Answer, r) {
					return at, true
				}
				m.Answer = r.AppendToReply(m.Answer, r.Owner.String(), 0)
			}
			next = cursor{at.Position, at.skip + 1}
		}
		if b.bound == nil {
			return next, false
		}
	}
	return next, true
}

func (l *listing) shows(match reference) bool {
	return (!l.network.IsValid() || match.from.Inverse.Serves(match.record)) && l.sees(*match.from, match.record)
}

func (l *listing) gatherFrom(start cursor) *batch {
	b := &batch{start: start}
	if l.network.IsValid() {
		l.gatherInNetwork(b)
	} else {
		l.gatherPointers(b)
	}
	return b
}

// networkIn takes an address for a network of one.
func networkIn(want record.Record) (_ netip.Prefix, ok bool) {
	if address, isAddress := netip.AddrFromSlice(want.Data); isAddress && want.Type == record.AddressType(address) {
		return netip.PrefixFrom(address, address.BitLen()), true
	}
	return want.Network()
}

func (l *listing) gatherInNetwork(b *batch) {
	isPast := func(address netip.Addr) bool {
		return !l.network.Contains(address) || b.isPast(index.Position{Address: address, Owner: dnsname.Root})
	}
	var having selection = func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.HavingAddresses(b.start.Address, isPast) }
	for from := range l.zones(l.about.Class, having) {
		b.gather(from, from.Inverse.InNetwork(l.network, b.start.Position))
	}
}

// gatherPointers also takes the DNAME records that point at the name's ancestors.
func (l *listing) gatherPointers(b *batch) {
	name := l.about.Target()
	keys := []index.Key{index.HostKey(name)}
	var redirections []record.Record
	for above := name.Parent(); len(above) > 0; above = above.Parent() {
		dname := record.Record{Type: dns.TypeDNAME, Data: above}
		keys, redirections = append(keys, index.DataKey(dname)), append(redirections, dname)
	}
	var having selection = func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.Having(keys...) }
	for from := range l.zones(l.about.Class, having) {
		isBehind := dnsname.Compare(from.Origin, b.start.Owner) < 0 && !b.start.Owner.Within(from.Origin)
		if isBehind || b.isPast(index.Position{Owner: from.Origin}) { // thousands of zones may have one name server
			continue
		}
		b.gather(from, withoutAddresses(from.Inverse.PointingAt(name, b.start.Owner)))
		for _, dname := range redirections {
			b.gather(from, withoutAddresses(from.Inverse.Holders(dname, b.start.Owner)))
		}
	}
}

func withoutAddresses(records iter.Seq[record.Record]) iter.Seq2[netip.Addr, record.Record] {
	return func(yield func(netip.Addr, record.Record) bool) {
		records(func(r record.Record) bool { return yield(netip.Addr{}, r) })
	}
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
