package life

import (
	"fmt"
	"slices"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// output is where one stanza serves the zone. The outputs of the Corefile before stay until its servers have stopped.
type output struct {
	*publish.Output
	roster *Roster
}

var errNotPublished = fmt.Errorf("its newest version could not be published: %w", contain.ErrPanic)

func (z *Zone) servedRevision() uint64 {
	if z.builtFrom == nil {
		return 0
	}
	return z.version.Revision
}

// Attach has the zone served through an output, as an entry like the empty one that is given.
// The output may be new, or have served another zone or path until now. The zone must be settled afterwards.
func (c *Claim) Attach(o *publish.Output, empty *zonedb.Entry) {
	c.changeZone(func(z *Zone) {
		if attached := (output{o, c.stanza.roster}); !slices.Contains(z.outputs, attached) {
			z.outputs = append(z.outputs, attached)
		}
		empty.Class = z.class
		// A new output is sent that even if there is a version, so that it shows in the status if the indexing panics.
		if z.builtFrom == nil || o.Last == nil {
			o.Send(empty, nil, false)
		}
		if z.builtFrom != nil {
			next := z.entryLike(empty, z.indexesFor(empty.Policy), zone.Step{To: z.version.Zone})
			o.Send(next, nil, next.Revision != z.revisionAtReload)
		}
	})
}

// Detach stops serving the zone through an output. That keeps its entry until it is attached again, or removed.
func (z *Zone) Detach(o *publish.Output) {
	z.detachWhere(func(other output) bool { return other.Output == o })
}

// detachWhere takes the turn, even of a zone that is closed.
func (z *Zone) detachWhere(isMeant func(output) bool) {
	z.turn.Take()
	defer z.turn.Release()
	z.outputs = slices.DeleteFunc(z.outputs, isMeant)
}

// indexesFor returns those of another output, if they are the ones that a policy needs.
func (z *Zone) indexesFor(policy *zonedb.Policy) index.Set {
	for _, o := range z.outputs {
		e := o.Last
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
	if z.isDerived() {
		return z.kind == catalogZone
	}
	isFollowed := policy.Layer == zonedb.Secondary && z.stanza.MembersWithin != nil
	return isFollowed || z.version.Zone.LooksLikeACatalog()
}

// index sends each output the zone's version, or that there is none. The step is the one that led to it.
func (z *Zone) index(step zone.Step) {
	for _, o := range z.outputs {
		old := o.Last
		if old.Zone == step.To && old.Revision == z.servedRevision() {
			continue
		}
		var names []dnsname.Name
		if old.Zone == step.From {
			names = step.Names
		}
		next := z.entryLike(old, old.Set, step)
		o.Send(next, names, next.Revision != old.Revision && next.Revision != z.revisionAtReload)
	}
	if z.builtFrom != nil && z.version.Zone.Worn() {
		z.plan(fold, 0)
	}
}

// publish has the zone's blocks serve what it has sent them.
func (z *Zone) publish() {
	z.updateReport() // so that the status is as new as the version
	for _, o := range z.outputs {
		o.Block.Publish()
	}
	if slices.ContainsFunc(z.outputs, output.IsStuck) && !z.hasFault(ofBuild) {
		z.noteFailure(load, errNotPublished)
	}
}

// republish tries again what a block has failed to publish of the zone, and returns an error for as long as that fails.
func (z *Zone) republish() (err error) {
	for _, o := range z.outputs {
		if o.IsStuck() {
			o.Block.Publish()
		}
		if o.IsStuck() {
			err = errNotPublished
		}
	}
	return err
}

// secondariesHave reports whether all that are notified are known to have a serial, or a later one.
func (z *Zone) secondariesHave(serial uint32) bool {
	if r := z.currentReport(); slices.ContainsFunc(z.ledger.Doubts(), r.withholdsFrom) {
		return false
	}
	isServed := false
	for _, o := range z.outputs {
		if o.roster == z.stanza.roster {
			isServed = true
			if !o.Block.SecondariesHave(o.Last, serial) {
				return false
			}
		}
	}
	return isServed || z.outputs == nil // between a reload and its first output, nobody can be asked
}
