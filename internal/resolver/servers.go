package resolver

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

const (
	// triesEach is how often a silent server is asked (RFC 9520 3.1).
	triesEach = 3
	// maxCalls bounds the sockets that one round keeps open.
	maxCalls = 12
)

// serverList is SLIST: the addresses to try for one zone, and those that are yet to be found.
type serverList struct {
	*delegation
	candidates []*candidate
	// glueless is for the servers that have no address, and unconfirmed for those whose address may be out of date.
	glueless, unconfirmed []wire.Question
}

type candidate struct {
	name     dnsname.Name
	addr     netip.Addr
	standing standing
	past     past
	nearness int
	call
}

// standing is where an address is from.
type standing uint8

const (
	configured standing = iota
	learned
	// outranked is glue that the name's own zone does not bear out. It may still be the one that works.
	outranked
)

// newServerList takes a server's addresses from a local zone or an authority's answer before its glue.
func (r *resolution) newServerList(d *delegation, class uint16) *serverList {
	if class != dns.ClassHESIOD {
		class = dns.ClassINET
	}
	list := &serverList{delegation: d}
	for _, qtype := range addressTypes {
		for _, s := range d.servers {
			r.addServer(list, s, wire.Question{Name: s.name, Type: qtype, Class: class})
		}
	}
	return list
}

func (r *resolution) addServer(list *serverList, s server, q wire.Question) {
	glue := slices.DeleteFunc(slices.Clone(s.glue), func(addr netip.Addr) bool { return addr.Is4() != (q.Type == dns.TypeA) })
	var known Result
	switch {
	case list.configured && s.glue != nil:
		r.addCandidates(list, s.name, glue, configured)
		return
	case r.knows(q, &known):
		r.addCandidates(list, s.name, addressesIn(known), learned)
		r.addCandidates(list, s.name, glue, outranked)
		return
	case s.glue == nil:
		glue = appendAddresses(nil, r.cache.address(q, r.now()))
	}
	r.addCandidates(list, s.name, glue, learned)
	switch {
	case s.name.Within(list.zone): // it cannot be found but through the zone itself
	case slices.ContainsFunc(list.candidates, func(c *candidate) bool { return c.name.Equal(s.name) }) || s.glue != nil:
		list.unconfirmed = append(list.unconfirmed, q)
	default:
		list.glueless = append(list.glueless, q)
	}
}

func (r *resolution) knows(q wire.Question, into *Result) bool {
	q.Name = r.consult(q, into).Rest
	return q.Name == nil || r.fromCache(q, into, false)
}

func addressesIn(result Result) (addrs []netip.Addr) {
	for _, set := range result.Sections[wire.Answer] {
		addrs = appendAddresses(addrs, set)
	}
	return addrs
}

func (r *resolution) addCandidates(list *serverList, name dnsname.Name, addrs []netip.Addr, standing standing) (added bool) {
	for _, addr := range addrs {
		if (standing == configured || mayLearn(addr)) && !slices.ContainsFunc(list.candidates, func(c *candidate) bool { return c.addr == addr }) {
			c := &candidate{name: name, addr: addr, standing: standing, past: r.history.of(addr, r.now()), nearness: r.networks.nearness(addr)}
			list.candidates, added = append(list.candidates, c), true
		}
	}
	return added
}

func (l *serverList) hasTried(name dnsname.Name) bool {
	return slices.ContainsFunc(l.candidates, func(c *candidate) bool { return c.tries > 0 && c.name.Equal(name) })
}

// bestUntried puts the candidates in order of preference, and returns the first unless all have been asked.
func (l *serverList) bestUntried() *candidate {
	tried := map[string]int{}
	for _, c := range l.candidates {
		if c.tries > 0 {
			tried[c.name.Key()]++
		}
	}
	rank := func(c *candidate) time.Duration {
		if c.standing == outranked {
			return c.past.rank() + failurePenalty/2
		}
		return c.past.rank()
	}
	slices.SortStableFunc(l.candidates, func(a, b *candidate) int {
		return cmp.Or(cmp.Compare(min(a.tries, 1), min(b.tries, 1)), cmp.Compare(tried[a.name.Key()], tried[b.name.Key()]),
			cmp.Compare(rank(a), rank(b)), cmp.Compare(b.nearness, a.nearness))
	})
	if len(l.candidates) == 0 || l.candidates[0].tries > 0 {
		return nil
	}
	return l.candidates[0]
}

// nextDue returns the silent address that is to be asked again first, or nil.
func (l *serverList) nextDue() (next *candidate) {
	for _, c := range l.candidates {
		if c.conn != nil && c.tries < triesEach && (next == nil || c.due.Before(next.due)) {
			next = c
		}
	}
	return next
}

// lastHope is until when a better reply may be expected, from the servers that have not failed us before.
func (l *serverList) lastHope() (until time.Time) {
	for _, c := range l.candidates {
		if end := c.began.Add(longestWait); c.hangUp != nil && c.past.penalty == 0 && end.After(until) {
			until = end
		}
	}
	return until
}

// makeRoom gives up on the address that has been silent longest, if too many are.
func (l *serverList) makeRoom() {
	open := slices.DeleteFunc(slices.Clone(l.candidates), func(c *candidate) bool { return c.hangUp == nil })
	if len(open) >= maxCalls {
		oldest := slices.MinFunc(open, func(a, b *candidate) int { return a.began.Compare(b.began) })
		oldest.hangUp()
		oldest.conn, oldest.hangUp = nil, nil
	}
}
