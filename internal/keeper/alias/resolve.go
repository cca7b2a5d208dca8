package alias

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file works out where one ALIAS record leads.

// verdict is the addresses that an alias is to have.
type verdict struct {
	answer
	// source is the file or the primaries of the zone that has given it, or else the resolvers. lookup is nil but for those.
	source string
	lookup *knowledge
	// trouble is empty if all is well, and otherwise follows the word "as".
	trouble string
	// isPassing is set for trouble that a moment usually ends, such as an answer that is on its way.
	isPassing bool
	// isForbidden is set if the target is not the alias's to publish.
	isForbidden bool
}

// without is the verdict on a target that is known to have no address.
func without(format string, name dnsname.Name) *verdict {
	return &verdict{trouble: fmt.Sprintf(format, name)}
}

func forbidden(format string, name dnsname.Name) *verdict {
	return &verdict{trouble: fmt.Sprintf(format, name), isForbidden: true}
}

// unknown is a verdict that leaves the last addresses.
func unknown(format string, name dnsname.Name) *verdict {
	return &verdict{answer: answer{failed: addressTypes[:]}, trouble: fmt.Sprintf(format, name)}
}

func (v *verdict) passing() *verdict {
	v.isPassing = true
	return v
}

func (v *verdict) lacksIPv4() bool { return slices.Contains(v.failed, dns.TypeA) }

// addressesAfter takes those that the name has, which areOthers if they may be another target's.
// A target's first addresses must not be mixed with those, nor deny IPv4 while that is not known.
func (v *verdict) addressesAfter(last []netip.Addr, areOthers bool) []netip.Addr {
	switch {
	case last != nil && !areOthers:
		return v.over(last)
	case v.lacksIPv4():
		return last
	}
	return v.over(nil)
}

// judge goes by all server blocks that share the alias's zone, as they serve the same addresses.
func (f *Follower) judge(a *alias) *verdict {
	h := a.holder
	own := f.searchFrom(h.block, h.entry, a).follow()
	for b := range f.blocksReceiving(h.entry.Origin) {
		if b == h.block || b.View != h.block.View {
			continue
		}
		if twin := b.DB.Load().At(h.entry.Origin); twin != nil && b.ZoneOf(twin) == h.block.ZoneOf(h.entry) {
			own = agreed(own, f.searchFrom(b, twin, a).follow(), a.target)
		}
	}
	return own
}

// agreed joins the verdicts of two blocks. From one source, those differ only for the moment that a change takes.
func agreed(own, theirs *verdict, target dnsname.Name) *verdict {
	const differ = "the server blocks that share the zone differ on %s"
	switch {
	case own.isForbidden:
		return own
	case theirs.isForbidden:
		return theirs
	case slices.Equal(own.addresses, theirs.addresses) && slices.Equal(own.failed, theirs.failed):
		return own
	case own.source != theirs.source && own.failed == nil && theirs.failed == nil:
		return forbidden(differ, target)
	}
	return unknown(differ, target).passing()
}

// blocksReceiving yields those whose first line covers a name, in the order in which CoreDNS tries them.
func (f *Follower) blocksReceiving(name dnsname.Name) iter.Seq[*Block] {
	return func(yield func(*Block) bool) {
		for key := dnsname.Name(name.Key()); len(key) > 0; key = key.Parent() {
			for _, b := range f.byDomain[string(key)] {
				if !yield(b) {
					return
				}
			}
		}
	}
}

// search follows a target as the clients of one server block would.
type search struct {
	*Follower
	alias *alias
	// view and listeners are those at which the clients get the alias's addresses.
	view      string
	listeners []string
	// resolvers are those of the last ALIAS on the way.
	resolvers []netip.AddrPort
}

func (f *Follower) searchFrom(b *Block, e *zonedb.Entry, a *alias) *search {
	return &search{f, a, b.View, b.AddressesFor(a.name), b.Sources[e.Policy.Number].Resolvers}
}

// follow takes the addresses of the first name that has some. It goes on beyond one that has them from an ALIAS, only to
// find a loop, in which each name would keep the addresses of the next for good.
func (s *search) follow() *verdict {
	var first *verdict
	for name, steps := s.alias.target, 0; steps <= zone.MaxAliases; steps++ {
		var v *verdict
		v, name = s.step(name)
		if first = cmp.Or(first, v); name == nil {
			return first
		}
	}
	return without("the aliases from %s go round in a loop, or are too many", s.alias.name)
}

// step returns a verdict, the name to go on with, or both.
func (s *search) step(name dnsname.Name) (v *verdict, next dnsname.Name) {
	t, b := s.trace(name)
	switch t.Ending {
	case zonedb.Outside:
		return s.stepOutside(name)
	case zonedb.Redirected:
		next = t.Next
	case zonedb.Found:
		v, next = s.stepAt(t, b, name)
	case zonedb.Missing:
		v = without("%s does not exist", name)
	case zonedb.Endless:
		v = without("a DNAME makes %s too long", name)
	case zonedb.Unseen:
		v = unknown("the zone of %s has no data", name).passing()
	}
	if v != nil {
		v.source = b.SourceOf(t.Zone)
	}
	return v, next
}

// stepAt leaves the ALIAS of a secondary's copy to its primary.
func (s *search) stepAt(t zonedb.Trace, b *Block, name dnsname.Name) (v *verdict, next dnsname.Name) {
	if t.Node.HasALIAS() && hasAliases(t.Zone) {
		next, s.resolvers = t.Node.Set(record.TypeALIAS).First().Target(), b.Sources[t.Zone.Policy.Number].Resolvers
	}
	switch {
	case t.Node.HasAddress():
		v = &verdict{answer: answer{addresses: t.Node.Addresses()}}
	case next == nil:
		v = without("%s has none", name)
	}
	return v, next
}

// stepOutside asks the resolvers. They may be clients of another view, so their word on a name of this server never counts.
func (s *search) stepOutside(name dnsname.Name) (_ *verdict, next dnsname.Name) {
	if s.isOthers(name) {
		return forbidden("this server has %s only in another view, or at other addresses", name), nil
	}
	if s.resolvers == nil {
		return unknown("%s is not in this server's zones, and no resolver is named with the option alias", name), nil
	}
	known := s.lookups.want(s.alias, s.resolvers, name)
	if known.answer == nil {
		return unknown("the resolvers have yet to answer for %s", name).passing(), nil
	}
	for _, link := range known.answer.chain {
		if t, _ := s.trace(link); t.Ending != zonedb.Outside || s.isOthers(link) {
			return nil, link
		}
	}
	return &verdict{answer: *known.answer, source: fmt.Sprint(s.resolvers), lookup: &known, trouble: known.answer.trouble(name)}, nil
}

// trace looks a name up in the block that gets the clients' queries for it. That is nil if there is none.
func (s *search) trace(name dnsname.Name) (zonedb.Trace, *Block) {
	for b := range s.blocksReceiving(name) {
		if s.mayAsk(b, name) {
			return s.traceIn(b, name), b
		}
	}
	return zonedb.Trace{Ending: zonedb.Outside}, nil
}

// mayAsk reports whether all the clients can come to a block with a query for a name.
func (s *search) mayAsk(b *Block, name dnsname.Name) bool {
	if b.View != "" && b.View != s.view {
		return false
	}
	theirs := b.AddressesFor(name)
	return !slices.ContainsFunc(s.listeners, func(listener string) bool { return !slices.Contains(theirs, listener) })
}

// isOthers reports whether a name is answered in another view, or by a block that some of the clients cannot come to.
func (s *search) isOthers(name dnsname.Name) bool {
	for b := range s.blocksReceiving(name) {
		isOfOthers := b.View != s.view || !s.mayAsk(b, name)
		if isOfOthers && s.traceIn(b, name).Ending != zonedb.Outside {
			return true
		}
	}
	for key := dnsname.Name(name.Key()); len(key) > 0; key = key.Parent() {
		if slices.ContainsFunc(s.viewsOfOthers[string(key)], func(view string) bool { return view != s.view }) {
			return true
		}
	}
	return false
}

// traceIn takes a name that is left to another plugin for an outside one. The alias is judged again once the zone changes.
func (s *search) traceIn(b *Block, name dnsname.Name) zonedb.Trace {
	if slices.ContainsFunc(b.Neighbours, name.Within) {
		return zonedb.Trace{Ending: zonedb.Outside}
	}
	db := b.DB.Load()
	t := db.Trace(wire.Question{Name: name, Type: dns.TypeA, Class: dns.ClassINET})
	for _, e := range [...]*zonedb.Entry{db.Enclosing(name, dns.ClassINET), t.Zone} { // which differ if the first falls through
		if e != nil {
			s.dependOn(e.Origin, s.alias)
		}
	}
	if t.Ending == zonedb.Unseen && t.Zone == nil {
		t.Ending = zonedb.Outside
	}
	return t
}
