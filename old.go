package authority

import (
	"cmp"
	"context"
	"iter"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/socket"
)

const (
	// maxResults caps the reply to an inverse or completion query.
	maxResults = 1000
	// maxWithheld is how many matches of one zone may be hidden from the client before the search gives it up.
	maxWithheld = 1000
)

// oldQuery is what inverse and completion queries share: they draw on all the
// zones of the listener that answer the client, in whichever server block.
type oldQuery struct {
	*listener.Exchange
	handlers []*handler
	client   netip.Addr
	limit    int

	results []record.Record
	// incomplete is set if there are more results than those.
	incomplete bool
	options    []dns.EDNS0
}

// servedZone is a zone with what is needed to tell which of its names the client may see.
type servedZone struct {
	*zonedb.Entry
	db         *zonedb.DB
	registered *listener.Stage
}

func (s *stage) serveOld(ctx context.Context, w dns.ResponseWriter, standIn *dns.Msg) (int, error) {
	exchange := listener.ExchangeOf(ctx)
	if exchange == nil {
		return dns.RcodeNotImplemented, nil
	}
	answer, operation := (*oldQuery).complete, opCompletion
	if standIn.Opcode == dns.OpcodeIQuery {
		answer, operation = (*oldQuery).invert, opInverse
	}
	countQuery(ctx, operation)
	r := newReply()
	defer r.release()
	o := &oldQuery{Exchange: exchange, handlers: s.instance.handlers, client: socket.ClientOf(w), limit: s.sizeLimit(ctx, w, standIn)}
	var m *dns.Msg
	switch {
	case !exchange.Admitted:
		m = newResponse(standIn, dns.RcodeRefused)
	case hasBadOPT(standIn):
		m = newResponse(standIn, dns.RcodeFormatError)
	case !o.hasData(): // "no match" would be a lie
		m = newResponse(standIn, dns.RcodeServerFailure)
	default:
		m = answer(o, r)
	}
	if m == nil {
		m = newResponse(standIn, dns.RcodeFormatError)
	}
	m.RecursionAvailable = o.offersRecursion() // in every reply, says RFC 883
	return send(w, standIn, m, o.options...)
}

// selection picks zones of a database.
type selection func(*zonedb.DB) iter.Seq[*zonedb.Entry]

var allZones selection = (*zonedb.DB).Entries

// withDerived picks the zones of the option "reverse" too.
func (s selection) withDerived() selection {
	return func(c *zonedb.DB) iter.Seq[*zonedb.Entry] {
		if c.Derived() == nil {
			return s(c)
		}
		return zonedb.Concat(s(c), s(c.Derived()))
	}
}

// zones yields those of a selection that the query may search.
func (o *oldQuery) zones(class uint16, selected selection) iter.Seq[servedZone] {
	return o.zonesThat(class, selected, func(e *zonedb.Entry) bool { return !e.IsCatalog && o.isOpen(e) })
}

// isOpen reports whether a zone has data, and takes the query from this client.
func (o *oldQuery) isOpen(e *zonedb.Entry) bool {
	return e.Zone != nil && e.Answers(o.Query.Opcode, o.client)
}

func (o *oldQuery) zonesThat(class uint16, selected selection, counts func(*zonedb.Entry) bool) iter.Seq[servedZone] {
	return func(yield func(servedZone) bool) {
		for _, h := range o.handlers {
			if !o.Shares(&h.registered) {
				continue
			}
			c := h.db.Load()
			for e := range selected(c) {
				inClass := class == dns.ClassANY || class == e.Class
				if inClass && counts(e) && !yield(servedZone{e, c, &h.registered}) {
					return
				}
			}
		}
	}
}

// hasData holds for a catalog zone too, which may have no members.
func (o *oldQuery) hasData() bool {
	for range o.zonesThat(dns.ClassANY, allZones, o.isOpen) {
		return true
	}
	return false
}

// offersRecursion reports whether a block of the listener resolves for the client.
func (o *oldQuery) offersRecursion() bool {
	return slices.ContainsFunc(o.handlers, func(h *handler) bool { return h.recursion.clients.Contains(o.client) && o.Shares(&h.registered) })
}

// sees reports whether a standard query of the client's could get r from this zone.
func (o *oldQuery) sees(from servedZone, r record.Record) bool {
	q := wire.Question{Name: r.Owner, Type: r.Type, Class: r.Class}
	if r.Type == dns.TypeNS || record.IsAddress(r.Type) {
		// A delegation and its glue are the parent's in the same way as its DS.
		if cut, outcome := from.Zone.Descend(r.Owner); outcome == zone.Delegated {
			if r.Type != dns.TypeNS && o.Hides(q) {
				return false
			}
			q.Name, q.Type = cut.Name(), dns.TypeDS
		}
	}
	e, _ := from.db.Answerer(q)
	if e != from.Entry || !o.Reaches(from.registered, q) {
		return false
	}
	return from.Apex == nil || r.Type != dns.TypePTR || o.seesHost(from, addressBehind(r))
}

// seesHost reports whether the client could find a derived record's host by the same kind of query.
func (o *oldQuery) seesHost(from servedZone, address wire.Question) bool {
	feed, _ := from.db.Answerer(address)
	return feed != nil && o.isOpen(feed) && !o.Hides(address)
}

// gather takes the visible matches of one zone, as many as could make it into the reply.
// entryLen is the least that one of them takes there.
func (o *oldQuery) gather(from servedZone, matches iter.Seq[record.Record], entryLen int) {
	room, withheld := min(maxResults, o.limit/entryLen), 0
	for r := range matches {
		switch {
		case !o.sees(from, r):
			if withheld++; withheld > maxWithheld {
				o.incomplete = o.incomplete || o.sees(from, from.Zone.SOA().First())
				return
			}
		case room == 0:
			o.incomplete = true
			return
		default:
			o.results, room = append(o.results, r), room-1
		}
	}
}

// ordered returns the results in canonical order, up to the cap.
func (o *oldQuery) ordered() []record.Record {
	slices.SortFunc(o.results, func(a, b record.Record) int {
		if order := cmp.Or(dnsname.Compare(a.Owner, b.Owner), cmp.Compare(a.Class, b.Class), cmp.Compare(a.Type, b.Type)); order != 0 {
			return order
		}
		return slices.Compare(a.AppendFolded(nil), b.AppendFolded(nil))
	})
	o.incomplete = o.incomplete || len(o.results) > maxResults
	return o.results[:min(len(o.results), maxResults)]
}

// answerWith adds the results to m for as long as they fit.
func (o *oldQuery) answerWith(m *dns.Msg, w *wire.Writer) {
	for _, r := range o.ordered() {
		if !w.Record(wire.Answer, r) {
			o.incomplete = true
			break
		}
		m.Answer = r.AppendToReply(m.Answer, r.Owner.String(), 0)
	}
	m.Truncated, m.Compress = o.incomplete, true
}

// payload returns the additional records of the query, without OPT and TSIG.
func (o *oldQuery) payload() (extra []dns.RR) {
	for _, rr := range o.Query.Extra {
		if rtype := rr.Header().Rrtype; rtype != dns.TypeOPT && rtype != dns.TypeTSIG {
			extra = append(extra, rr)
		}
	}
	return extra
}
