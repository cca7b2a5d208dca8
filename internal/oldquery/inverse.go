package oldquery

import (
	"iter"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
)

// shortestQuestion has a compressed name.
const shortestQuestion = 2 + wire.QuestionFixedLen

// invert answers an inverse query (RFC 1035 6.4). It returns nil for one of the wrong shape.
func (s *search) invert(r *answer.Reply) *dns.Msg {
	query := s.Query
	if len(query.Question) != 0 || len(query.Answer) != 1 || len(query.Ns) != 0 || len(s.payload()) != 0 {
		return nil
	}
	want, err := record.FromRR(query.Answer[0])
	if query.Answer[0].Header().Rdlength == 0 {
		want.Data = nil // miekg/dns would pack the zero values of its fields
	}
	if err != nil || !record.IsDataType(want.Type) || want.Check() != nil {
		return nil
	}
	if option, isExtended := wire.ReferencesOption(query); isExtended {
		return s.listReferences(want, option, r)
	}
	for from := range s.zones(want.Class, holding(want).withDerived()) {
		s.gather(from, from.Inverse.Holders(want, nil), shortestQuestion)
	}
	holders := s.ordered()
	if len(holders) > 0 {
		want.Owner, want.TTL, want.Class = holders[0].Owner, holders[0].TTL, holders[0].Class
	}

	// The record is kept room for, with its owner as a pointer to the first question.
	m := answer.NewResponse(query, dns.RcodeSuccess)
	w := r.Writer(s.limit - 2 - record.FixedLen - len(want.Data))
	for _, holder := range holders {
		if !w.Question(wire.Question{Name: holder.Owner, Type: holder.Type, Class: holder.Class}) {
			s.incomplete = true
			break
		}
		m.Question = append(m.Question, dns.Question{Name: holder.Owner.String(), Qtype: holder.Type, Qclass: holder.Class})
	}
	if len(m.Question) > 0 || len(holders) == 0 && wire.HeaderLen+want.Size() <= s.limit {
		m.Answer = want.AppendToReply(nil, want.Owner.String(), 0)
	}
	m.Truncated, m.Compress = s.incomplete || m.Answer == nil, true
	return m
}

// holding selects the zones that may have the data, in whichever class.
func holding(want record.Record) selection {
	return func(db *zonedb.DB) iter.Seq[*zonedb.Entry] {
		var keys []index.Key
		for _, want.Class = range db.Classes() {
			keys = append(keys, index.DataKey(want))
		}
		return db.Having(keys...)
	}
}
