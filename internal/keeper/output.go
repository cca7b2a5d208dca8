package keeper

import (
	"slices"

	"github.com/authority/authority/internal/catalogzone"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// output is a zone as one stanza serves it: an entry in the database of the stanza's block.
type output struct {
	block *Block
	// isDerived is set for a reverse zone or a published catalog zone.
	isDerived bool
	// last is the newest entry that the block has been sent. The lock of the zone guards it.
	last *zonedb.Entry
}

// news is an entry's coming, going or next version.
type news struct {
	output *output
	// Either may be nil.
	old, next *zonedb.Entry
	// names, if not nil, has all whose records may differ.
	names []dnsname.Name
	// isNew is set if secondaries have not been told of the records.
	isNew bool
}

func (z *Zone) servedRevision() uint64 {
	if z.builtFrom == nil {
		return 0
	}
	return z.version.Revision
}

// attach has the zone served through an output, as an entry like the empty one that is given.
// The output may be new, or have served another zone until now.
func (z *Zone) attach(o *output, empty *zonedb.Entry) {
	if !slices.Contains(z.outputs, o) {
		z.outputs = append(z.outputs, o)
	}
	empty.Class = z.class
	next := z.entryLike(empty, z.indexesFor(empty.Policy), zone.Step{To: z.version.Zone})
	o.send(news{old: o.last, next: next, isNew: next.Revision != z.inheritedRevision})
}

// indexesFor returns those of another output, if they are the ones that a policy needs.
func (z *Zone) indexesFor(policy *zonedb.Policy) index.Set {
	for _, o := range z.outputs {
		e := o.last
		if e != nil && (e.Inverse != nil) == (policy.Inverse != nil) && (e.Completion != nil) == (policy.Completion != nil) {
			return e.Set
		}
	}
	return index.Set{}
}

// entryLike returns what is to be served now, with the indexes that follow from those before the step.
func (z *Zone) entryLike(model *zonedb.Entry, before index.Set, step zone.Step) *zonedb.Entry {
	e := *model
	e.Version, e.Set = zone.Version{}, index.Set{}
	if z.builtFrom == nil {
		return &e
	}
	e.Version, e.IsCatalog = z.version, z.isCatalog(e.Policy)
	if !e.IsCatalog {
		e.Set = e.Policy.Index(before, step)
	}
	return &e
}

// isCatalog also holds for one that comes from a file, or is copied without being followed.
func (z *Zone) isCatalog(policy *zonedb.Policy) bool {
	isFollowed := policy.Layer == zonedb.Secondary && z.kind != reverseZone && z.source.MembersWithin != nil
	return z.kind == catalogZone || isFollowed || z.kind != reverseZone && catalogzone.LooksLikeOne(z.version.Zone)
}

// index sends each output's block the zone's version, or that there is none. The step is the one that led to it.
func (z *Zone) index(step zone.Step) {
	for _, o := range z.outputs {
		old := o.last
		if old.Zone == step.To && old.Revision == z.servedRevision() {
			continue
		}
		next := z.entryLike(old, old.Set, step)
		n := news{old: old, next: next, isNew: next.Revision != old.Revision && next.Revision != z.inheritedRevision}
		if old.Zone == step.From {
			n.names = step.Names
		}
		o.send(n)
	}
}

func (o *output) send(n news) {
	n.output, o.last = o, n.next
	o.block.inbox.add(n)
}

// detach stops serving the zone, or its heir, through an output. A zone that no output is left of is closed.
// It takes the lock. The output keeps its entry until it is attached to another zone or removed.
func (z *Zone) detach(o *output) {
	z = z.lastHeir()
	z.mu.Lock()
	z.outputs = slices.DeleteFunc(z.outputs, func(other *output) bool { return other == o })
	isUnused := len(z.outputs) == 0 && z.kind != transferred // a copy may feed a signed zone, and its secondary closes it
	z.mu.Unlock()
	if isUnused {
		z.locked(z.warnOfUpdatesLeft)
		z.close()
	}
}

// lastHeir returns the zone that has the outputs which this one has had. It takes the lock.
func (z *Zone) lastHeir() *Zone {
	z.mu.Lock()
	heir := z.heir
	z.mu.Unlock()
	if heir == nil {
		return z
	}
	return heir.lastHeir()
}

// remove takes the entry of an output that has been detached out of its block.
func (o *output) remove() { o.send(news{old: o.last}) }

// publish has the blocks of the zones take in their news. It takes the locks.
func publish(zones ...*Zone) {
	var blocks []*Block
	for _, z := range zones {
		z.mu.Lock()
		for _, o := range z.outputs {
			if !slices.Contains(blocks, o.block) {
				blocks = append(blocks, o.block)
			}
		}
		z.mu.Unlock()
	}
	for _, b := range blocks {
		b.publish()
	}
}
