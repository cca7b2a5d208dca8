package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// triesEach is how often a silent server is asked.
const triesEach = 2

// serverList is SLIST: the addresses to try for one zone, and the servers whose addresses are yet to be found.
type serverList struct {
	*delegation
	candidates []*candidate
	unknown    []wire.Question
}

type candidate struct {
	name  dnsname.Name
	addr  netip.Addr
	past  past
	tries int
}

// newServerList takes a server's addresses from a local zone or an authority's cached answer before its glue.
func (r *resolution) newServerList(d *delegation, class uint16) *serverList {
	if class != dns.ClassHESIOD {
		class = dns.ClassINET
	}
	list := &serverList{delegation: d}
	for _, s := range d.servers {
		for _, qtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
			q := wire.Question{Name: s.name, Type: qtype, Class: class}
			glue := slices.DeleteFunc(slices.Clone(s.glue), func(addr netip.Addr) bool { return addr.Is4() != (qtype == dns.TypeA) })
			var known Result
			switch {
			case d.configured && s.glue != nil:
				r.addCandidates(list, s.name, glue, true)
			case r.knows(q, &known):
				r.addCandidates(list, s.name, addressesIn(known), false)
			case s.glue != nil:
				r.addCandidates(list, s.name, glue, false)
			case !s.name.Within(d.zone): // one inside the zone cannot be found without glue
				list.unknown = append(list.unknown, q)
			}
		}
	}
	return list
}

func (r *resolution) knows(q wire.Question, into *Result) bool {
	q.Name = r.consult(q, into).Rest
	return q.Name == nil || r.Cached(q, into)
}

func addressesIn(result Result) (addrs []netip.Addr) {
	for _, set := range result.Sections[wire.Answer] {
		addrs = appendAddresses(addrs, set)
	}
	return addrs
}

func (r *resolution) addCandidates(list *serverList, name dnsname.Name, addrs []netip.Addr, configured bool) {
	for _, addr := range addrs {
		if (configured || mayLearn(addr)) && !slices.ContainsFunc(list.candidates, func(c *candidate) bool { return c.addr == addr }) {
			list.candidates = append(list.candidates, &candidate{name: name, addr: addr, past: r.history.of(addr, r.now())})
		}
	}
}

// nextServer gives the fastest address that has not been tried, then those of
// the servers without glue, then the silent ones again. It returns nil at the end.
func (r *resolution) nextServer(ctx context.Context, list *serverList) (*candidate, error) {
	for {
		slices.SortStableFunc(list.candidates, func(a, b *candidate) int {
			return cmp.Or(cmp.Compare(a.tries, b.tries), cmp.Compare(a.past.rank(), b.past.rank()))
		})
		var best *candidate
		if len(list.candidates) > 0 && list.candidates[0].tries < triesEach {
			best = list.candidates[0]
		}
		switch {
		case best != nil && best.tries == 0 || len(list.unknown) == 0:
			return best, nil
		case r.lookups < r.Budget.Lookups:
			if err := r.findAddresses(ctx, list); err != nil {
				return nil, err
			}
		case best != nil:
			return best, nil
		default:
			return nil, overBudget(fmt.Sprintf("more than %d lookups of name servers without glue, for %s", r.Budget.Lookups, list.zone))
		}
	}
}

func (r *resolution) findAddresses(ctx context.Context, list *serverList) error {
	q := list.unknown[0]
	list.unknown = list.unknown[1:]
	if len(r.pending) > r.Budget.Depth || slices.ContainsFunc(r.pending, func(p wire.Question) bool { return p.Class == q.Class && p.Name.Equal(q.Name) }) {
		return nil
	}
	r.lookups++
	var found Result
	err := r.chase(ctx, q, &found)
	if failure, ok := errors.AsType[*Failure](err); ok && failure.final {
		return err
	}
	r.addCandidates(list, q.Name, addressesIn(found), false)
	return nil
}
