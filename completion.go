package authority

import (
	"cmp"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
)

// shortestRecord has a compressed owner and no data.
const shortestRecord = 2 + record.FixedLen

// complete answers a completion query (RFC 883). It returns nil for one of the wrong shape.
func (o *oldQuery) complete(r *reply) *dns.Msg {
	q, ok := o.completionQuery()
	if !ok {
		return nil
	}
	class := o.Query.Question[0].Qclass
	if o.findCompletions(q, class); len(o.results) == 0 {
		q.Inexact = true
		o.findCompletions(q, class)
	}
	m, limit := newResponse(o.Query, dns.RcodeSuccess), o.limit
	if m.Extra = o.payload(); m.Extra != nil {
		limit -= len(q.Target) + record.FixedLen
	}
	r.writer.Reset(r.packet, limit)
	if !r.writer.Question(wire.Question{Name: q.Partial, Type: q.Type, Class: class}) {
		m.Extra, o.incomplete = nil, true
	}
	if len(o.results) == 0 && !o.incomplete && !o.searched(q.Target, class) {
		return o.referral(m, q, limit, r)
	}
	o.answerWith(m, &r.writer)
	return m
}

// referral keeps the NULL record last, after the glue.
func (o *oldQuery) referral(m *dns.Msg, q index.Query, limit int, r *reply) *dns.Msg {
	class := o.Query.Question[0].Qclass
	if o.refer(q.Target, class, r); r.rcode == dns.RcodeRefused {
		o.options = []dns.EDNS0{cause(dns.ExtendedErrorCodeNotAuthoritative, "")}
	}
	r.fit(wire.Question{Name: q.Partial, Type: q.Type, Class: class}, r.packet, limit)
	m.Rcode, m.Truncated, m.Compress = r.rcode, r.truncated, true
	m.Ns, m.Extra = record.RRs(r.sections[wire.Authority]), append(record.RRs(r.sections[wire.Additional]), m.Extra...)
	return m
}

func (o *oldQuery) completionQuery() (q index.Query, ok bool) {
	query, extra, target := o.Query, o.payload(), "."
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

func (o *oldQuery) findCompletions(q index.Query, class uint16) {
	var matches []match
	var completing selection = func(c *zonedb.DB) iter.Seq[*zonedb.Entry] { return c.Completing(q) }
	for from := range o.zones(class, completing.withDerived()) {
		spans := from.Completion.Spans(q)
		if o.Query.Opcode == wire.OpcodeCompleteBest {
			for _, span := range spans {
				matches = append(matches, match{from, span})
			}
		} else if spans != nil {
			o.gather(from, from.Completion.Records(spans, q.Type), shortestRecord)
		}
	}
	// The best are those of the first rank in which the client may see anything.
	slices.SortStableFunc(matches, match.compare)
	for len(matches) > 0 {
		first, spans := matches[0], []index.Span(nil)
		for ; len(matches) > 0 && matches[0].from == first.from && matches[0].compare(first) == 0; matches = matches[1:] {
			spans = append(spans, matches[0].Span)
		}
		o.gather(first.from, first.from.Completion.Records(spans, q.Type), shortestRecord)
		if len(o.results) > 0 && len(matches) > 0 && matches[0].compare(first) != 0 {
			return
		}
	}
}
