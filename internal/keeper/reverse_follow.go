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

// follower gathers what the changes between two catalogs mean for the derived zones.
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
func (d *derivation) follow(before, c *zonedb.DB, changes []change) (map[int]zone.Step, bool) {
	f := follower{derivation: d, before: before, after: c, concerned: map[int]bool{}, hosts: reverse.Hosts{}}
	if d.catalog == nil || slices.ContainsFunc(changes, func(one change) bool { return !f.take(one) }) {
		return nil, false
	}
	feed := func(name dnsname.Name) reverse.Feed {
		if e := answererOf(c, name); isFeed(e) {
			return feedOf(c, e)
		}
		return reverse.Feed{}
	}
	steps := map[int]zone.Step{}
	for i := range f.concerned {
		z := d.zones[i]
		if z.served.Zone == nil {
			return nil, false
		}
		step, err := z.apex.Update(z.version.Zone, z.head(c), f.hosts, feed)
		if steps[i] = step; err != nil {
			return nil, false
		}
	}
	return steps, true
}

func (f *follower) take(c change) bool {
	if c.old != nil && f.before.RivalOf(c.old) != nil {
		c.old = nil
	}
	if c.next != nil && f.after.RivalOf(c.next) != nil {
		c.next = nil
	}
	e := cmp.Or(c.next, c.old)
	comesOrGoes := c.old == nil || c.next == nil
	switch {
	case e == nil || e.Class != dns.ClassINET:
	case !comesOrGoes && c.old.Revision == c.next.Revision:
		for _, z := range f.zones { // so as not to hold on to a zone that has been folded
			if z.first == c.old {
				z.first = c.next
			}
		}
	case comesOrGoes && reverse.IsName(e.Origin), (comesOrGoes || e.Policy.FallsUnder != nil) && f.bearsOnAFeed(e):
		return false
	case isFeed(c.old) || isFeed(c.next):
		return f.takeFeed(c, e.Policy.Reverse)
	default:
		if i := slices.IndexFunc(f.zones, func(z *derived) bool { return z.apex.Name.Equal(e.Origin) }); i >= 0 && f.zones[i].first != nil {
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

func (f *follower) takeFeed(c change, networks zonedb.Networks) bool {
	// A name costs about this many times as much here as in a rebuild.
	const dearer = 8
	step, size := zone.Step{Names: c.names}, 0
	if isFeed(c.old) {
		step.From, size, f.records = c.old.Zone, c.old.Zone.Len(), f.records-c.old.Zone.Len()
	}
	if isFeed(c.next) {
		step.To, size, f.records = c.next.Zone, size+c.next.Zone.Len(), f.records+c.next.Zone.Len()
	}
	if step.From == nil || step.To == nil || step.Names == nil {
		step.Names, f.read = nil, f.read+size
	}
	if f.overflows || f.read*dearer > f.records {
		return false
	}
	for i, z := range f.zones {
		if !z.apex.Overlaps(networks) {
			continue
		}
		if f.concerned[i] = true; step.From != nil {
			z.serials -= step.From.Serial()
		}
		if step.To != nil {
			z.add(c.next)
		} else if z.first.Compare(c.old) == 0 { // only a look at all finds the next
			return false
		}
	}
	f.hosts.Add(step, networks)
	return true
}
