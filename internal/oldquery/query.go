// Package oldquery answers the inverse and completion queries of RFC 883, and our query for references.
package oldquery

import (
	"cmp"
	"context"
	"iter"
	"net/netip"
	"slices"

	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/metric"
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

// search is what inverse and completion queries share: they draw on all the
// zones of the listener that answer the client, in whichever server block.
type search struct {
	*listener.Exchange
	lookup answer.Lookup
	blocks []*block.Block
	client netip.Addr
	limit  int
	// secrets seal the cursors of references.
	secrets cookie.Secrets

	results []record.Record
	// incomplete is set if there are more results than those.
	incomplete bool
	options    []dns.EDNS0
}

// servedZone is a zone with what is needed to tell which of its names the client may see.
type servedZone struct {
	*zonedb.Entry
	db    *zonedb.DB
	stage *listener.Stage
}

// Serve answers the exchange of ctx, whose stand-in has come to one of the blocks.
func Serve(
	ctx context.Context, w dns.ResponseWriter, standIn *dns.Msg, at *block.Block, blocks []*block.Block,
) (int, error) {
	s := &search{Exchange: listener.ExchangeOf(ctx), lookup: at.Lookup, blocks: blocks, client: socket.ClientOf(w)}
	if s.Exchange == nil {
		return dns.RcodeNotImplemented, nil
	}
	s.limit, s.secrets = answer.SizeLimit(ctx, &at.Stage, w, standIn), at.Stage.Secrets
	respond, operation := (*search).complete, metric.OpCompletion
	if standIn.Opcode == dns.OpcodeIQuery {
		respond, operation = (*search).invert, metric.OpInverse
	}
	metric.CountQuery(metrics.WithServer(ctx), operation)
	r := answer.NewReply()
	defer r.Release()
	var m *dns.Msg
	switch {
	case !s.Admitted:
		m = answer.NewResponse(standIn, dns.RcodeRefused)
	case answer.HasBadOPT(standIn):
		m = answer.NewResponse(standIn, dns.RcodeFormatError)
	case !s.hasData(): // "no match" would be a lie
		m = answer.NewResponse(standIn, dns.RcodeServerFailure)
	default:
		m = respond(s, r)
	}
	if m == nil {
		m = answer.NewResponse(standIn, dns.RcodeFormatError)
	}
	m.RecursionAvailable = s.offersRecursion() // in every reply, says RFC 883
	return answer.Send(w, standIn, m, s.options...)
}

// selection picks zones of a database.
type selection func(*zonedb.DB) iter.Seq[*zonedb.Entry]

var allZones selection = (*zonedb.DB).Entries

// withDerived picks the zones of the option "reverse" too.
func (pick selection) withDerived() selection {
	return func(db *zonedb.DB) iter.Seq[*zonedb.Entry] {
		if db.Derived() == nil {
			return pick(db)
		}
		return zonedb.Concat(pick(db), pick(db.Derived()))
	}
}

// zones yields those of a selection that the query may search.
func (s *search) zones(class uint16, selected selection) iter.Seq[servedZone] {
	return s.zonesThat(class, selected, func(e *zonedb.Entry) bool { return !e.IsCatalog && s.isOpen(e) })
}

// isOpen reports whether a zone has data, and takes the query from this client.
func (s *search) isOpen(e *zonedb.Entry) bool {
	return e.Zone != nil && e.Answers(s.Query.Opcode, s.client)
}

func (s *search) zonesThat(class uint16, selected selection, counts func(*zonedb.Entry) bool) iter.Seq[servedZone] {
	return func(yield func(servedZone) bool) {
		for _, b := range s.blocks {
			if !s.Shares(&b.Stage) {
				continue
			}
			db := b.DB.Load()
			for e := range selected(db) {
				inClass := class == dns.ClassANY || class == e.Class
				if inClass && counts(e) && !yield(servedZone{e, db, &b.Stage}) {
					return
				}
			}
		}
	}
}

// hasData holds for a catalog zone too, which may have no members.
func (s *search) hasData() bool {
	for range s.zonesThat(dns.ClassANY, allZones, s.isOpen) {
		return true
	}
	return false
}

// offersRecursion reports whether a block of the listener resolves for the client.
func (s *search) offersRecursion() bool {
	return slices.ContainsFunc(s.blocks, func(b *block.Block) bool {
		return b.Recursion.Clients.Contains(s.client) && s.Shares(&b.Stage)
	})
}

// sees reports whether a standard query of the client's could get r from this zone.
func (s *search) sees(from servedZone, r record.Record) bool {
	q := wire.Question{Name: r.Owner, Type: r.Type, Class: r.Class}
	if r.Type == dns.TypeNS || record.IsAddress(r.Type) {
		// A delegation and its glue are the parent's in the same way as its DS.
		if cut, outcome := from.Zone.Descend(r.Owner); outcome == zone.Delegated {
			if r.Type != dns.TypeNS && s.Hides(q) {
				return false
			}
			q.Name, q.Type = cut.Name(), dns.TypeDS
		}
	}
	e, _ := from.db.Answerer(q)
	if e != from.Entry || !s.Reaches(from.stage, q) {
		return false
	}
	return from.Apex == nil || r.Type != dns.TypePTR || s.seesHost(from, answer.AddressBehind(r))
}

// seesHost reports whether the client could find a derived record's host by the same kind of query.
func (s *search) seesHost(from servedZone, address wire.Question) bool {
	feed, _ := from.db.Answerer(address)
	return feed != nil && s.isOpen(feed) && !s.Hides(address)
}

// gather takes the visible matches of one zone, as many as could make it into the reply.
// entryLen is the least that one of them takes there.
func (s *search) gather(from servedZone, matches iter.Seq[record.Record], entryLen int) {
	room, withheld := min(maxResults, s.limit/entryLen), 0
	for r := range matches {
		switch {
		case !s.sees(from, r):
			if withheld++; withheld > maxWithheld {
				s.incomplete = s.incomplete || s.sees(from, from.Zone.SOA().First())
				return
			}
		case room == 0:
			s.incomplete = true
			return
		default:
			s.results, room = append(s.results, r), room-1
		}
	}
}

func compareRecords(a, b record.Record) int {
	order := cmp.Or(dnsname.Compare(a.Owner, b.Owner), cmp.Compare(a.Class, b.Class), cmp.Compare(a.Type, b.Type))
	if order != 0 {
		return order
	}
	return slices.Compare(a.AppendFolded(nil), b.AppendFolded(nil))
}

// ordered returns the results in canonical order, up to the cap.
func (s *search) ordered() []record.Record {
	slices.SortFunc(s.results, compareRecords)
	s.incomplete = s.incomplete || len(s.results) > maxResults
	return s.results[:min(len(s.results), maxResults)]
}

// answerWith adds the results to m for as long as they fit.
func (s *search) answerWith(m *dns.Msg, w *wire.Writer) {
	for _, r := range s.ordered() {
		if !w.Record(wire.Answer, r) {
			s.incomplete = true
			break
		}
		m.Answer = r.AppendToReply(m.Answer, r.Owner.String(), 0)
	}
	m.Truncated, m.Compress = s.incomplete, true
}

// payload returns the additional records of the query, without OPT and TSIG.
func (s *search) payload() (extra []dns.RR) {
	for _, rr := range s.Query.Extra {
		if rtype := rr.Header().Rrtype; rtype != dns.TypeOPT && rtype != dns.TypeTSIG {
			extra = append(extra, rr)
		}
	}
	return extra
}
