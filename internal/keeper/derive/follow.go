package derive

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// follower gathers what the changes between two databases mean for the derived zones.
type follower struct {
	*Block
	before, after *zonedb.DB
	concerned     map[*reverseZone]bool
	hosts         reverse.Hosts
	// read counts the records of the feeds that were read whole.
	read int
}

// follow reads only the names that have changed. It reports false where that will not do, or would be slower.
func (b *Block) follow(before *zonedb.DB, all []publish.News) (map[*reverseZone]zone.Step, bool) {
	after := b.latest
	f := follower{Block: b, before: before, after: after, concerned: map[*reverseZone]bool{}, hosts: reverse.Hosts{}}
	if !b.reverse.isBuilt {
		return nil, false
	}
	for _, n := range all {
		if n.Leaves() && n.Arrives() || !f.take(n) {
			return nil, false
		}
	}
	feed := func(name dnsname.Name) reverse.Feed {
		if e := answererOf(after, name); isFeed(e) {
			return feedOf(after, e)
		}
		return reverse.Feed{}
	}
	steps := map[*reverseZone]zone.Step{}
	for z := range f.concerned {
		if z.last.To == nil {
			return nil, false
		}
		step, err := z.apex.Update(z.last.To, z.head(after), f.hosts, feed)
		if err != nil {
			return nil, false
		}
		steps[z] = step
	}
	return steps, true
}

func (f *follower) take(n publish.News) bool {
	if n.Old != nil && f.before.RivalOf(n.Old) != nil {
		n.Old = nil
	}
	if n.Next != nil && f.after.RivalOf(n.Next) != nil {
		n.Next = nil
	}
	e := cmp.Or(n.Next, n.Old)
	comesOrGoes := n.Old == nil || n.Next == nil
	switch {
	case e == nil || e.Class != dns.ClassINET:
	case !comesOrGoes && n.Old.Revision == n.Next.Revision:
		for _, z := range f.feeds(e) { // so as not to hold on to a zone that has been folded
			if z.first == n.Old {
				z.first = n.Next
			}
		}
	case comesOrGoes && reverse.IsName(e.Origin), (comesOrGoes || e.Policy.FallsUnder != nil) && f.bearsOnAFeed(e):
		return false
	case isFeed(n.Old) || isFeed(n.Next):
		return f.takeFeed(n, e)
	case reverse.IsName(e.Origin):
		zones := f.reverse.zones
		i := slices.IndexFunc(zones, func(z *reverseZone) bool { return z.apex.Name.Equal(e.Origin) })
		if i >= 0 && zones[i].first != nil {
			f.concerned[zones[i]] = true
		}
	}
	return true
}

// bearsOnAFeed reports whether e may take names from another, or leave them to it.
func (f *follower) bearsOnAFeed(e *zonedb.Entry) bool {
	isOther := func(other *zonedb.Entry) bool { return isFeed(other) && other.Compare(e) != 0 }
	return f.before.Nearest(e.Origin, e.Class, isOther) != nil || f.after.Nearest(e.Origin, e.Class, isOther) != nil
}

func (f *follower) takeFeed(n publish.News, e *zonedb.Entry) bool {
	// A name costs about this many times as much here as in a rebuild.
	const dearer = 8
	step, size := zone.Step{Names: n.Names}, 0
	if isFeed(n.Old) {
		step.From, size, f.reverse.records = n.Old.Zone, n.Old.Zone.Len(), f.reverse.records-n.Old.Zone.Len()
	}
	if isFeed(n.Next) {
		step.To, size, f.reverse.records = n.Next.Zone, size+n.Next.Zone.Len(), f.reverse.records+n.Next.Zone.Len()
	}
	if step.From == nil || step.To == nil || step.Names == nil {
		step.Names, f.read = nil, f.read+size
	}
	if f.read*dearer > f.reverse.records {
		return false
	}
	for _, z := range f.feeds(e) {
		f.concerned[z] = true
		if step.From != nil {
			z.serials -= step.From.Serial()
		}
		if step.To != nil {
			z.add(n.Next)
		} else if z.first.Compare(n.Old) == 0 { // only a look at all finds the next
			return false
		}
	}
	f.hosts.Add(step, e.Policy.Reverse)
	return true
}
