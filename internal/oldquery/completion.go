package oldquery

import (
	"cmp"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
)

// shortestRecord has a compressed owner and no data.
const shortestRecord = 2 + record.FixedLen

// complete answers a completion query (RFC 883). It returns nil for one of the wrong shape.
func (s *search) complete(r *answer.Reply) *dns.Msg {
	q, ok := s.completionQuery()
	if !ok {
		return nil
	}
	class := s.Query.Question[0].Qclass
	if s.findCompletions(q, class); len(s.results) == 0 {
		q.Inexact = true
		s.findCompletions(q, class)
	}
	m, limit := answer.NewResponse(s.Query, dns.RcodeSuccess), s.limit
	if m.Extra = s.payload(); m.Extra != nil {
		limit -= len(q.Target) + record.FixedLen
	}
	w := r.Writer(limit)
	if !w.Question(wire.Question{Name: q.Partial, Type: q.Type, Class: class}) {
		m.Extra, s.incomplete = nil, true
	}
	if len(s.results) == 0 && !s.incomplete && !s.searched(q.Target, class) {
		return s.referral(m, q, limit, r)
	}
	s.answerWith(m, w)
	return m
}

// referral keeps the NULL record last, after the glue.
func (s *search) referral(m *dns.Msg, q index.Query, limit int, r *answer.Reply) *dns.Msg {
	class := s.Query.Question[0].Qclass
	if s.refer(q.Target, class, r); r.Rcode == dns.RcodeRefused {
		s.options = []dns.EDNS0{answer.Cause(dns.ExtendedErrorCodeNotAuthoritative, "")}
	}
	r.Fit(wire.Question{Name: q.Partial, Type: q.Type, Class: class}, limit)
	m.Rcode, m.Truncated, m.Compress = r.Rcode, r.Truncated, true
	m.Ns, m.Extra = record.RRs(r.Sections[wire.Authority]), append(record.RRs(r.Sections[wire.Additional]), m.Extra...)
	return m
}

func (s *search) completionQuery() (q index.Query, ok bool) {
	query, extra, target := s.Query, s.payload(), "."
	if len(query.Question) != 1 || len(query.Answer) != 0 || len(query.Ns) != 0 || len(extra) > 1 {
		return q, false
	}
	if len(extra) == 1 {
		header := extra[0].Header()
		if target = header.Name; header.Rrtype != dns.TypeNULL || header.Rdlength != 0 {
			return q, false
		}
	}
	var partialErr, targetErr error
	q.Partial, partialErr = dnsname.Parse(query.Question[0].Name)
	q.Target, targetErr = dnsname.Parse(target)
	q.Type = query.Question[0].Qtype
	return q, partialErr == nil && targetErr == nil
}

// match is a run of completions in one zone.
type match struct {
	from servedZone
	index.Span
}

func (m match) compare(other match) int {
	return cmp.Or(cmp.Compare(m.Labels, other.Labels), cmp.Compare(m.Added, other.Added))
}

func (s *search) findCompletions(q index.Query, class uint16) {
	var matches []match
	var completing selection = func(db *zonedb.DB) iter.Seq[*zonedb.Entry] { return db.Completing(q) }
	for from := range s.zones(class, completing.withDerived()) {
		spans := from.Completion.Spans(q)
		if s.Query.Opcode == wire.OpcodeCompleteBest {
			for _, span := range spans {
				matches = append(matches, match{from, span})
			}
		} else if spans != nil {
			s.gather(from, from.Completion.Records(spans, q.Type), shortestRecord)
		}
	}
	// The best are those of the first rank in which the client may see anything.
	slices.SortStableFunc(matches, match.compare)
	for len(matches) > 0 {
		first, spans := matches[0], []index.Span(nil)
		for ; len(matches) > 0 && matches[0].from == first.from && matches[0].compare(first) == 0; matches = matches[1:] {
			spans = append(spans, matches[0].Span)
		}
		s.gather(first.from, first.from.Completion.Records(spans, q.Type), shortestRecord)
		if len(s.results) > 0 && len(matches) > 0 && matches[0].compare(first) != 0 {
			return
		}
	}
}
