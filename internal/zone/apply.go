package zone

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Step leads from one version of a zone to another.
type Step struct {
	// From is nil if there was none before.
	From, To *Zone
	// Names has all whose records or standing may differ. It is nil if the
	// versions share nothing, and then any may.
	Names []dnsname.Name
}

// largestChanged leaves a fold room for the ends of its chunks.
const largestChanged = maxChunks * chunkSize / 2

// edit makes the next version of a zone.
type edit struct {
	from, to *Zone
	builder  Builder
	// touched has new copies, which may still be changed, by the name's Key and in the order of their coming.
	touched map[string]*changed
	order   []*changed
	// room is the most names that may be touched.
	room int
}

// ownerChange is the part of a change that is about one name.
type ownerChange struct{ removed, added []record.Record }

// Apply returns the step to a version without the removed records and with the
// added ones, which must be well-formed. An added record takes the place of an equal one,
// and an SOA that of the SOA. The cost follows the records of the names that
// change and, where a delegation or DNAME comes or goes, the names below it.
func (z *Zone) Apply(removed, added []record.Record) (Step, error) {
	return z.ApplyWithin(math.MaxInt, removed, added)
}

// ErrTooManyChanges is the error for a change that needs more room than it has.
var ErrTooManyChanges = errors.New("it changes too many records and names")

// ApplyWithin is Apply with room for so many records and touched names together, which bounds its memory.
func (z *Zone) ApplyWithin(room int, removed, added []record.Record) (Step, error) {
	if room -= len(removed) + len(added); room < 0 {
		return Step{}, ErrTooManyChanges
	}
	to := &Zone{origin: z.origin, class: z.class, dialect: z.dialect, store: z.store, chain: z.chain, links: z.links, records: z.records, overlay: &overlay{base: z}}
	to.hasHadALIAS = z.hasHadALIAS
	if z.overlay != nil {
		*to.overlay = *z.overlay
	}
	var problem error
	e := &edit{from: z, to: to, room: room, touched: map[string]*changed{}}
	e.builder = Builder{zone: to, report: FirstFatal(&problem)}
	e.touch(z.origin) // so that the caller may set the new version's serial
	changes := map[*changed]ownerChange{}
	for i, r := range slices.Concat(removed, added) {
		if !r.Owner.Within(z.origin) || r.Class != z.class || r.Type == dns.TypeSOA && len(r.Owner) != len(z.origin) {
			return Step{}, fmt.Errorf("the zone cannot hold the %s record of %s", record.TypeString(r.Type), r.Owner)
		}
		c := e.touch(r.Owner)
		change := changes[c]
		if i < len(removed) {
			change.removed = append(change.removed, r)
		} else {
			change.added = append(change.added, r)
		}
		changes[c] = change
	}
	for _, c := range e.order { // those that are touched on the way keep their records
		if err := e.rewrite(c, changes[c]); err != nil || problem != nil {
			return Step{}, cmp.Or(err, problem)
		}
		if e.isOverfull() {
			return Step{}, ErrTooManyChanges
		}
	}
	return e.finish()
}

func (e *edit) isOverfull() bool { return len(e.order) > e.room }

// touch returns the name as the new version is to have it.
func (e *edit) touch(name dnsname.Name) *changed {
	key := name.Key()
	c := e.touched[key]
	if c != nil {
		return c
	}
	c = &changed{data: e.from.Find(name).data}
	if old := e.to.overlay.find(name, name.Hash()); old != nil {
		c.gained = old.gained
	}
	if c.data == nil {
		c.data = slices.Clone(e.builder.startNode(name))
	}
	e.touched[key], e.order = c, append(e.order, c)
	return c
}

func (e *edit) rewrite(c *changed, change ownerChange) error {
	old, b := e.from.Find(c.name()), &e.builder
	// dropped is true for the records that have yet to be found.
	dropped, newSOA := map[string]bool{}, false
	for _, r := range change.added {
		dropped[r.Key()], newSOA = false, newSOA || r.Type == dns.TypeSOA
	}
	for _, r := range change.removed {
		dropped[r.Key()] = true
	}
	b.group.reset()
	for r := range old.Records() {
		e.to.records--
		key := r.Key()
		if _, goes := dropped[key]; goes {
			dropped[key] = false
		} else if r.Type != dns.TypeSOA || !newSOA {
			b.group.add(r, 0, 0)
		}
	}
	if i := slices.IndexFunc(change.removed, func(r record.Record) bool { return dropped[r.Key()] }); i >= 0 {
		return fmt.Errorf("it removes a %s record of %s that we lack", record.TypeString(change.removed[i].Type), change.removed[i].Owner)
	}
	name := c.name()
	if len(b.group.records) == 0 && change.added != nil {
		name = change.added[0].Owner
	}
	for _, r := range change.added {
		b.group.add(r, 0, 0)
	}
	c.data = slices.Clone(b.encode(name))
	if node := (Node{data: c.data}); len(name) > len(e.from.origin) {
		e.tellRelatives(old, node)
	}
	return nil
}

// tellRelatives touches the ancestors, which a name keeps in being, and the descendants, which it may hide.
func (e *edit) tellRelatives(old, node Node) {
	name := node.Name()
	if gained := count(node.HasRecords()) - count(old.HasRecords()); gained != 0 {
		for above := name.Parent(); len(above) > len(e.from.origin); above = above.Parent() {
			e.touch(above).gained += gained
		}
	}
	if !old.Exists() || old.data[0] == node.data[0] {
		return
	}
	base := e.from.Base()
	for _, ref := range base.below(name) {
		if e.isOverfull() {
			return
		}
		e.touch(base.Node(ref).Name())
	}
	for c := range e.to.overlay.inOrder.From(func(c *changed) int { return dnsname.Compare(c.name(), name) }) {
		if !c.name().Within(name) || e.isOverfull() {
			break
		}
		e.touch(c.name())
	}
}

func count(holds bool) int {
	if holds {
		return 1
	}
	return 0
}

func (e *edit) finish() (Step, error) {
	from, to := e.from, e.to
	step := Step{From: from, To: to, Names: make([]dnsname.Name, len(e.order))}
	for i, c := range e.order {
		step.Names[i] = c.name()
		e.store(c)
	}
	to.noteApex()
	switch {
	case to.soa.Empty():
		return Step{}, errors.New("it leaves the zone without an SOA")
	case to.Size() > largestChanged && to.Size() > from.Size():
		return Step{}, errors.New("a zone of more than 2 GiB can only be replaced whole")
	}
	minimum := to.soa.First().SOA().Minimum
	if to.dialect == RFC882 {
		for _, c := range e.order {
			if old := from.Find(c.name()); !old.Exists() || &old.data[0] != &c.data[0] {
				to.nodeOf(c).applyRFC883TTLs(minimum)
			}
		}
		to.noteApex()
	}
	raisesAll := to.dialect == RFC882 && minimum > from.soa.First().SOA().Minimum
	if raisesAll || to.apexIsDNAME != from.apexIsDNAME || !to.relink(from, e.order) {
		return Step{From: from, To: to.Fold()}, nil
	}
	return step, nil
}

func (e *edit) store(c *changed) {
	o, name := e.to.overlay, c.name()
	c.exists = Node{data: c.data}.HasRecords() || c.gained > 0 || o.base.Find(name).Exists() && len(o.base.below(name))+c.gained > 0
	if old := o.find(name, name.Hash()); old != nil {
		o.names, o.bytes = o.names-1, o.bytes-len(old.data)
	}
	o.names, o.bytes = o.names+1, o.bytes+len(c.data)
	o.gainedBytes += len(e.to.nodeOf(c).data) - len(e.from.Find(name).data)
	o.byHash = o.byHash.With(name.Hash(), c, func(held *changed) bool { return held.name().Equal(name) })
	o.inOrder = o.inOrder.With(c, compareChanged)
}
