package signer

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Change is zone.Apply for a zone that this signer has signed. It signs what the change touches: its sets, their neighbours
// in the chain, and the names that a delegation or DNAME hides or shows. It also renews what is due at the names in renew.
func (s *Signer) Change(from *zone.Zone, removed, added []record.Record, renew []dnsname.Name, now time.Time) (zone.Step, error) {
	for _, r := range added {
		if top := r.Owner.Suffix(from.Origin().Labels() + 1); !from.Find(top).Set(dns.TypeNSEC3).Empty() {
			return zone.Step{}, errTaken(top)
		}
	}
	step, err := from.Apply(removed, added)
	if err == nil && step.Names != nil {
		step, err = extend(step, leftovers(step), nil)
	}
	if err != nil {
		return zone.Step{}, err
	}
	if step.Names == nil || denialTTL(step.To) != denialTTL(from) {
		whole, err := s.Sign(Unsigned(step.To), from, now)
		return zone.Step{From: from, To: whole}, err
	}
	return s.resign(step, renew, now)
}

// resign extends a step that has changed data alone. It also renews what is due at the names in renew.
func (s *Signer) resign(step zone.Step, renew []dnsname.Name, now time.Time) (_ zone.Step, err error) {
	c := &change{run: s.start(step.To, step.From, now), byName: map[string]*owner{}, visited: map[string]bool{}, gone: map[string]dnsname.Name{}}
	for _, name := range slices.Concat(step.Names, renew) {
		// An empty non-terminal may be hidden or shown without being among the step's names.
		for ; len(name) >= len(c.origin) && err == nil; name = name.Parent() {
			err = c.visit(name)
		}
	}
	if c.relink(); err == nil {
		err = c.signAll(c.owners)
	}
	if err != nil {
		return zone.Step{}, err
	}
	stale, fresh := c.difference()
	return extend(step, stale, fresh)
}

// leftovers has the signatures and links of the names that have lost their data, which would keep them in being.
func leftovers(step zone.Step) (records []record.Record) {
	for node := range step.Nodes(step.To) {
		if !node.HasData() && node.Set(dns.TypeNSEC3).Empty() {
			records = slices.AppendSeq(records, node.Records())
		}
	}
	return records
}

// extend returns one step for both.
func extend(step zone.Step, removed, added []record.Record) (zone.Step, error) {
	if removed == nil && added == nil {
		return step, nil
	}
	next, err := step.To.Apply(removed, added)
	if next.From = step.From; next.Names != nil {
		next.Names = slices.Concat(step.Names, next.Names)
		slices.SortFunc(next.Names, func(a, b dnsname.Name) int { return dnsname.CompareFold(a, b) })
		next.Names = slices.CompactFunc(next.Names, dnsname.Name.Equal)
	}
	return next, err
}

// change finds the owners to sign again. Until relink, the link of each holds only its types.
type change struct {
	*run
	owners  []*owner
	byName  map[string]*owner
	visited map[string]bool
	// come has the owners that join the chain. gone has the keys of those that leave it, each with the next that stays, once that is known.
	come []dnsname.Name
	gone map[string]dnsname.Name
}

// ownerOf starts with the link that the name has had.
func (c *change) ownerOf(name dnsname.Name) *owner {
	o := c.byName[name.Key()]
	if o == nil {
		o = c.ownerAt(name, c.data.Find(name))
		if old := c.old.Find(name); !old.Set(c.linkType()).Empty() {
			_, o.link = c.readLink(old)
		}
		c.byName[name.Key()], c.owners = o, append(c.owners, o)
	}
	return o
}

func (c *change) visit(name dnsname.Name) error {
	if c.visited[name.Key()] {
		return nil
	}
	c.visited[name.Key()] = true
	o := c.ownerOf(name)
	if !o.node.Set(dns.TypeNSEC3).Empty() { // it is here to be renewed
		return nil
	}
	link := c.ownerOf(c.linkOwner(name))
	switch had := link.link != nil; {
	case c.inChain(o):
		if link.link = c.typesOf(o); !had {
			c.come = append(c.come, link.name)
			return c.checkFree(link.name)
		}
	case had:
		link.link, c.gone[link.name.Key()] = nil, nil
	}
	return nil
}

func (c *change) relink() {
	slices.SortFunc(c.come, c.compare)
	moved := slices.Clone(c.come)
	for key := range c.gone {
		moved = append(moved, dnsname.Name(key))
	}
	for _, name := range moved {
		c.ownerOf(c.old.LinkBefore(name).Name())
	}
	for _, o := range c.owners {
		if o.link != nil {
			o.link = c.linkData(c.successor(o.name), o.link)
		}
	}
}

// successor is the nearer of the next owner that stays in the chain, and the next that joins it.
func (c *change) successor(name dnsname.Name) dnsname.Name {
	at := c.old.Find(name)
	if at.Set(c.linkType()).Empty() {
		at = c.old.LinkBefore(name)
	}
	next, _ := c.readLink(at)
	if next = c.firstThatStays(next); c.come == nil {
		return next
	}
	i, found := slices.BinarySearchFunc(c.come, name, c.compare)
	if found {
		i++
	}
	// The chain is a ring, in which those that are not after the name come last.
	lap := func(other dnsname.Name) int { return max(0, min(1, 1-c.compare(other, name))) }
	return slices.MinFunc([]dnsname.Name{next, c.come[i%len(c.come)]}, func(a, b dnsname.Name) int { return cmp.Or(lap(a)-lap(b), c.compare(a, b)) })
}

// firstThatStays ends, as the apex's link always does.
func (c *change) firstThatStays(name dnsname.Name) dnsname.Name {
	var passed []string
	for {
		known, isGone := c.gone[name.Key()]
		if !isGone {
			break
		}
		if passed = append(passed, name.Key()); known == nil {
			known, _ = c.readLink(c.old.Find(name))
		}
		name = known
	}
	for _, key := range passed {
		c.gone[key] = name
	}
	return name
}

// difference compares what the owners are to have with what they have.
func (c *change) difference() (stale, fresh []record.Record) {
	lacks := func(records []record.Record, r record.Record) bool {
		return !slices.ContainsFunc(records, func(other record.Record) bool { return other.Type == r.Type && bytes.Equal(other.Data, r.Data) })
	}
	for _, o := range c.owners {
		var held []record.Record
		for r := range o.node.Records() {
			if r.Type == dns.TypeRRSIG || r.Type == c.linkType() {
				if held = append(held, r); lacks(o.made, r) {
					stale = append(stale, r)
				}
			}
		}
		for _, r := range o.made {
			if lacks(held, r) {
				fresh = append(fresh, r)
			}
		}
	}
	return stale, fresh
}
