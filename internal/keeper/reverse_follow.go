package keeper

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// follower gathers what the changes between two databases mean for the derived zones.
type follower struct {
	*derivation
	before, after *zonedb.DB
	// concerned has the indexes of zones.
	concerned map[int]bool
	hosts     reverse.Hosts
	// read counts the records of the feeds that were read whole.
	read int
}

// follow reads only the names that have changed. It reports false where that will not do, or would be slower.
func (d *derivation) follow(before, after *zonedb.DB, all []news) (map[int]zone.Step, bool) {
	f := follower{derivation: d, before: before, after: after, concerned: map[int]bool{}, hosts: reverse.Hosts{}}
	if !d.isBuilt {
		return nil, false
	}
	for _, n := range all {
		if n.leaves() && n.arrives() || !f.take(n) {
			return nil, false
		}
	}
	feed := func(name dnsname.Name) reverse.Feed {
		if e := answererOf(after, name); isFeed(e) {
			return feedOf(after, e)
		}
		return reverse.Feed{}
	}
	steps := map[int]zone.Step{}
	for i := range f.concerned {
		z := d.zones[i]
		if z.input == nil {
			return nil, false
		}
		step, err := z.apex.Update(z.input, z.head(after), f.hosts, feed)
		if err != nil {
			return nil, false
		}
		steps[i] = step
	}
	return steps, true
}

func (f *follower) take(n news) bool {
	if n.old != nil && f.before.RivalOf(n.old) != nil {
		n.old = nil
	}
	if n.next != nil && f.after.RivalOf(n.next) != nil {
		n.next = nil
	}
	e := cmp.Or(n.next, n.old)
	comesOrGoes := n.old == nil || n.next == nil
	switch {
	case e == nil || e.Class != dns.ClassINET:
	case !comesOrGoes && n.old.Revision == n.next.Revision:
		for _, z := range f.zones { // so as not to hold on to a zone that has been folded
			if z.first == n.old {
				z.first = n.next
			}
		}
	case comesOrGoes && reverse.IsName(e.Origin), (comesOrGoes || e.Policy.FallsUnder != nil) && f.bearsOnAFeed(e):
		return false
	case isFeed(n.old) || isFeed(n.next):
		return f.takeFeed(n, e.Policy.Reverse)
	default:
		i := slices.IndexFunc(f.zones, func(z *reverseFeeder) bool { return z.apex.Name.Equal(e.Origin) })
		if i >= 0 && f.zones[i].first != nil {
			f.concerned[i] = true
		}
	}
	return true
}

// bearsOnAFeed reports whether e may take names from another, or leave them to it.
func (f *follower) bearsOnAFeed(e *zonedb.Entry) bool {
	isOther := func(other *zonedb.Entry) bool { return isFeed(other) && other.Compare(e) != 0 }
	return f.before.Nearest(e.Origin, e.Class, isOther) != nil || f.after.Nearest(e.Origin, e.Class, isOther) != nil
}

func (f *follower) takeFeed(n news, networks zonedb.Networks) bool {
	// A name costs about this many times as much here as in a rebuild.
	const dearer = 8
	step, size := zone.Step{Names: n.names}, 0
	if isFeed(n.old) {
		step.From, size, f.records = n.old.Zone, n.old.Zone.Len(), f.records-n.old.Zone.Len()
	}
	if isFeed(n.next) {
		step.To, size, f.records = n.next.Zone, size+n.next.Zone.Len(), f.records+n.next.Zone.Len()
	}
	if step.From == nil || step.To == nil || step.Names == nil {
		step.Names, f.read = nil, f.read+size
	}
	if f.read*dearer > f.records {
		return false
	}
	for i, z := range f.zones {
		if !z.apex.Overlaps(networks) {
			continue
		}
		f.concerned[i] = true
		if step.From != nil {
			z.serials -= step.From.Serial()
		}
		if step.To != nil {
			z.add(n.next)
		} else if z.first.Compare(n.old) == 0 { // only a look at all finds the next
			return false
		}
	}
	f.hosts.Add(step, networks)
	return true
}
