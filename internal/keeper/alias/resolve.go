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

// unknown is a verdict that leaves the last addresses.
func unknown(format string, name dnsname.Name) *verdict {
	return &verdict{answer: answer{failed: addressTypes[:]}, trouble: fmt.Sprintf(format, name)}
}

func (v *verdict) passing() *verdict {
	v.isPassing = true
	return v
}

// judge goes by all server blocks that share the alias's zone, as they serve the same addresses.
func (f *Follower) judge(a *alias, target dnsname.Name) *verdict {
	h := a.holder
	own := f.searchFrom(h.block, h.entry, a).follow(target)
	for b := range f.blocksReceiving(h.entry.Origin) {
		if b == h.block || b.View != h.block.View || own.isForbidden {
			continue
		}
		twin := b.DB.Load().At(h.entry.Origin)
		if twin == nil || b.ZoneOf(twin) != h.block.ZoneOf(h.entry) {
			continue
		}
		switch theirs := f.searchFrom(b, twin, a).follow(target); {
		case theirs.isForbidden:
			return theirs
		case !slices.Equal(own.addresses, theirs.addresses) || !slices.Equal(own.failed, theirs.failed):
			own = unknown("the server blocks that share the zone differ on %s", target).passing()
		}
	}
	return own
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
	alias     *alias
	from      *Block
	resolvers []netip.AddrPort
}

func (f *Follower) searchFrom(b *Block, e *zonedb.Entry, a *alias) search {
	return search{f, a, b, b.Sources[e.Policy.Number].Resolvers}
}

// follow takes the addresses of the first name that has some. It goes on beyond one that has them from an ALIAS, only to
// find a loop, in which each name would keep the addresses of the next for good.
func (s search) follow(target dnsname.Name) *verdict {
	var first *verdict
	for range zone.MaxAliases + 1 {
		v, next := s.step(target)
		if first = cmp.Or(first, v); next == nil {
			return first
		}
		target = next
	}
	return without("the aliases from %s go round in a loop, or are too many", s.alias.name)
}

// step returns a verdict, the name to go on with, or both.
func (s search) step(name dnsname.Name) (_ *verdict, next dnsname.Name) {
	t := s.trace(name)
	switch t.Ending {
	case zonedb.Redirected:
		return nil, t.Next
	case zonedb.Found:
		return stepAt(t.Node, name)
	case zonedb.Missing:
		return without("%s does not exist", name), nil
	case zonedb.Endless:
		return without("a DNAME makes %s too long", name), nil
	case zonedb.Unseen:
		return unknown("the zone of %s has no data", name).passing(), nil
	default:
		return s.stepOutside(name)
	}
}

func stepAt(node zone.Node, name dnsname.Name) (v *verdict, next dnsname.Name) {
	if node.HasALIAS() {
		next = node.Set(record.TypeALIAS).First().Target()
	}
	switch {
	case node.HasAddress():
		v = &verdict{answer: answer{addresses: node.Addresses()}}
	case next == nil:
		v = without("%s has none", name)
	}
	return v, next
}

// stepOutside asks the resolvers. They may be clients of another view, so their word on a name of this server never counts.
func (s search) stepOutside(name dnsname.Name) (_ *verdict, next dnsname.Name) {
	if s.isOthers(name) {
		v := without("this server has %s only in another view, or at other addresses", name)
		v.isForbidden = true
		return v, nil
	}
	if s.resolvers == nil {
		return unknown("%s is not in this server's zones, and the option alias names no resolver", name), nil
	}
	a := s.lookups.answerFor(s.alias, s.resolvers, name, s.alias.hurriedAt)
	if a == nil {
		return unknown("the resolvers have yet to answer for %s", name).passing(), nil
	}
	for _, link := range a.chain {
		if s.trace(link).Ending != zonedb.Outside || s.isOthers(link) {
			return nil, link
		}
	}
	v := &verdict{answer: *a}
	switch {
	case len(a.failed) == 1:
		v.trouble = fmt.Sprintf("the resolvers fail for the %s records of %s: %v", record.TypeString(a.failed[0]), name, a.err)
	case a.err != nil:
		v.trouble = fmt.Sprintf("the resolvers fail for %s: %v", name, a.err)
	case a.addresses == nil:
		v.trouble = fmt.Sprintf("the resolvers say that %s has none", name)
	}
	return v, nil
}

// trace looks a name up in the block that gets the clients' queries for it.
func (s search) trace(name dnsname.Name) zonedb.Trace {
	for b := range s.blocksReceiving(name) {
		if b.isOpenTo(s.from) {
			return s.traceIn(b, name)
		}
	}
	return zonedb.Trace{Ending: zonedb.Outside}
}

// isOthers reports whether a block that some of the clients cannot come to answers for a name.
func (s search) isOthers(name dnsname.Name) bool {
	for b := range s.blocksReceiving(name) {
		isOfOthers := b.View != s.from.View || !b.isOpenTo(s.from)
		if isOfOthers && s.traceIn(b, name).Ending != zonedb.Outside {
			return true
		}
	}
	return false
}

// traceIn takes a name that is left to another plugin for an outside one. The alias is judged again once the zone changes.
func (s search) traceIn(b *Block, name dnsname.Name) zonedb.Trace {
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

// isOpenTo reports whether all clients of another block can come to b.
func (b *Block) isOpenTo(other *Block) bool {
	lacks := func(listener string) bool { return !slices.Contains(b.Listeners, listener) }
	return (b.View == "" || b.View == other.View) && !slices.ContainsFunc(other.Listeners, lacks)
}
