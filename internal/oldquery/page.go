package oldquery

import (
	"iter"
	"math"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// page gathers the references that follow a cursor. Once it has enough, it knows a bound beyond which no zone need be read.
type page struct {
	*search
	start index.Position
	// atStart has all at that very position, of which the page before has had the first skip.
	atStart []reference
	skip    int
	// later has the others. Only the first wanted of them count: those that may fit, and one at which the next page starts.
	later  []reference
	wanted int
	// bound is nil until later has had that many.
	bound *index.Position
}

type reference struct {
	index.Position
	record record.Record
}

func compareReferences(a, b reference) int {
	if order := a.Address.Compare(b.Address); order != 0 {
		return order
	}
	return compareRecords(a.record, b.record)
}

func newPage(s *search, start wire.Cursor) *page {
	return &page{
		search: s, start: index.Position{Address: start.Address, Owner: start.Owner}, skip: int(min(start.Skip, math.MaxInt32)),
		wanted: min(maxResults, s.limit/shortestRecord) + 1,
	}
}

func (p *page) isPast(at index.Position) bool { return p.bound != nil && at.Compare(*p.bound) > 0 }

// gather takes matches that are in order, and none of which is before the start.
func (p *page) gather(from servedZone, matches iter.Seq2[netip.Addr, record.Record]) {
	withheld := 0
	for address, r := range matches {
		switch match := (reference{index.Position{Address: address, Owner: r.Owner}, r}); {
		case p.isPast(match.Position):
			return
		case !p.sees(from, r):
			if withheld++; p.givesUp(from, withheld) {
				return
			}
		case match.Compare(p.start) == 0:
			p.atStart = append(p.atStart, match)
		default:
			p.add(match)
		}
	}
}

// add lowers the bound only now and then, as that takes a sort.
func (p *page) add(match reference) {
	p.later = append(p.later, match)
	if len(p.later) == 2*p.wanted || len(p.later) == p.wanted && p.bound == nil {
		slices.SortFunc(p.later, compareReferences)
		p.later = p.later[:p.wanted]
		p.bound = new(p.later[p.wanted-1].Position)
	}
}

// fill adds to m as many as fit, and returns where the next page starts.
func (p *page) fill(m *dns.Msg, w *wire.Writer) (next wire.Cursor, hasMore bool) {
	all := append(p.atStart, p.later...)
	slices.SortFunc(all, compareReferences)
	for i := min(p.skip, len(p.atStart)); i < len(all); i++ {
		r := all[i].record
		if len(m.Answer) == p.wanted-1 || !w.Record(wire.Answer, r) {
			firstThere := slices.IndexFunc(all, func(other reference) bool { return other.Compare(all[i].Position) == 0 })
			return wire.Cursor{Address: all[i].Address, Owner: r.Owner, Skip: uint32(i - firstThere)}, true
		}
		m.Answer = r.AppendToReply(m.Answer, r.Owner.String(), 0)
	}
	return next, false
}
