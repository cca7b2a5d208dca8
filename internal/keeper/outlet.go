package keeper

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// outlet is a dynamic zone in one keeper.
type outlet struct {
	*dynamicZone
	keeper *Keeper
	source *Source
	id     sourceID
	// path is that of its entries, which is empty for a secondary.
	path string
	// place names the files of the served version.
	place primaryZone
	// input is the zone as its source has it, or nil while there is none.
	input   *zone.Zone
	indexes index.Set
	// failure is the last error of the work that is tried again and again.
	failure string
	// entry is what the keeper is to serve. It takes the latest whenever it publishes.
	entry atomic.Pointer[zonedb.Entry]
}

// attach returns nil for a zone that is served just as its source has it. Updates
// that were once taken stay in force without the option, as they exist nowhere else.
func (k *Keeper) attach(id sourceID, place primaryZone, earlier *outlet) (*outlet, error) {
	s, directory := place.source, k.directories[place.source.Storage]
	if directory == nil {
		return nil, nil
	}
	path, exists, err := k.findUpdates(directory, place)
	if err != nil {
		return nil, err
	}
	key := dynamicKey{directory.Identity(), filepath.Base(path)}
	dynamicZones.Lock()
	defer dynamicZones.Unlock()
	d := dynamicZones.byKey[key]
	if d == nil && !exists && s.Rules == nil && !s.Signing.On {
		return nil, nil
	}
	if d == nil {
		d = &dynamicZone{files: key, origin: place.origin}
		if d.log, err = storage.ReadUpdateLog(path); err != nil {
			return nil, err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	o := &outlet{dynamicZone: d, keeper: k, source: s, id: id, place: place}
	if s.Primaries == nil {
		o.path = id.path
	}
	for _, other := range d.outlets {
		if other.keeper.instance == k.instance && (other.id.identity != id.identity || other.source.Signing != s.Signing) {
			return nil, fmt.Errorf("%s: %s has the zone %s too, %w", s.Place, other.source.Place, d.origin, errSharedStorage)
		}
	}
	if earlier != nil && earlier.dynamicZone == d {
		o.indexes = earlier.indexes
	}
	o.entry.Store(s.EmptyEntry(d.origin, o.path))
	if err := d.claimLog(k.config.View); err != nil {
		return nil, err
	}
	d.outlets, dynamicZones.byKey[key] = append(d.outlets, o), d
	k.outlets.add(o)
	return o, nil
}

// findUpdates gives a secondary a place where there never are any.
func (k *Keeper) findUpdates(directory *storage.Directory, z primaryZone) (path string, exists bool, err error) {
	if z.source.Primaries != nil {
		return directory.UpdatesPath(z.origin, "\x00"+k.config.View), false, nil
	}
	return directory.FindUpdates(z.origin, k.config.View, k.config.Views, func(view string) bool {
		config := storage.Config{Origin: z.origin}
		directory.Place(&config, z.kind, append([]string{view}, z.identity[1:]...)...)
		return stamp.Take(config.CopyPath).Exists
	})
}

// claimLog writes the view's name into a log that has passed to it.
func (d *dynamicZone) claimLog(view string) error {
	if d.log.Origin = d.origin; d.log.View == view || d.log.Empty() {
		d.log.View = view
		return nil
	}
	caughtUp, err := d.log.Lock()
	if err != nil {
		return err
	}
	defer d.log.Unlock()
	d.outdated, d.log.View = d.outdated || caughtUp, view
	return d.appendEdits(d.log.Serial, nil)
}

var errSharedStorage = errors.New("from another source or signed otherwise, but with the same storage and view; give one a storage of its own")

// detach leaves the zone to the outlet before it, if there is one, as after a reload that failed.
// Otherwise it returns a line about any updates that are now served by no one.
func (o *outlet) detach() (leftBehind string) {
	o.keeper.outlets.remove(o)
	dynamicZones.Lock()
	defer dynamicZones.Unlock()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.outlets = slices.DeleteFunc(o.outlets, func(other *outlet) bool { return other == o }); len(o.outlets) == 0 {
		if delete(dynamicZones.byKey, o.files); o.log.Edits.Size() > 0 {
			return fmt.Sprintf("The updates of %s are no longer served; they stay in %s", o.origin, filepath.Join(o.source.Storage, o.files.name))
		}
	} else {
		o.keeper.logError(o.rebuild())
	}
	return ""
}

// feed takes the source's zone, and has the keeper serve what that leads to.
func (o *outlet) feed(input *zone.Zone) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !slices.Contains(o.outlets, o) {
		return nil
	}
	o.input, o.outdated = input, o.outdated || input == nil // nothing is renewed meanwhile
	err := o.rebuild()
	o.failure = fmt.Sprint(err)
	o.serve(zone.Step{To: o.version.Zone})
	return err
}

// feedStep is feed at a cost in step with the change, where that is from the last input.
func (o *outlet) feedStep(step zone.Step) error {
	followed := false
	o.mu.Lock()
	if len(o.outlets) > 0 && o.newest() == o && o.input == step.From && step.From != nil && o.isCurrent() && o.log.Empty() {
		_ = o.contained(func() error { // after a panic, the zone is taken whole
			followed = o.follow(step)
			return nil
		})
	}
	o.mu.Unlock()
	if followed {
		return nil
	}
	return o.feed(step.To)
}

// follow reports false for a step that is better taken whole, which also finds the words for any fault in it.
func (o *outlet) follow(step zone.Step) bool {
	const share = 8
	delta := step.Diff(step.To.Size()/share + 1<<10)
	if delta == nil || signer.CheckInput(step.Nodes(step.To)) != nil {
		return false
	}
	if delta.Changes() {
		if last := o.version.Zone.Serial(); !record.SerialAfter(step.To.Serial(), last) {
			delta.Added[0].SetSerial(record.NextSerial(last))
		}
		if o.change(delta.Removed[1:], delta.Added, nil) != nil {
			return false
		}
		if o.source.Primaries == nil {
			o.keeper.logLoad(o.version.Zone)
		}
	}
	o.input, o.builtFrom = step.To, step.To
	return true
}

// serve passes the current version on, or that there is none to serve. The step is the one that led to it.
func (o *outlet) serve(step zone.Step) {
	old, e := o.entry.Load(), o.source.EmptyEntry(o.origin, o.path)
	if o.input != nil && o.builtFrom != nil && (o.signing.signer != nil || !o.source.Signing.On) {
		o.indexes = o.source.Index(o.indexes, step)
		e = o.source.NewEntry(o.path, o.version, o.indexes)
	}
	if e.Zone == old.Zone {
		return
	}
	if old.Zone != step.From {
		step.Names = nil
	}
	o.entry.Store(e)
	o.keeper.logError(o.keeper.publishLatest(o, step.Names))
}

type outletKey struct {
	policy       *zonedb.Policy
	origin, path string
}

func (o *outlet) key() outletKey { return outletKey{&o.source.Policy, o.id.origin, o.path} }

// outletOf returns nil for an entry that has none.
func (k *Keeper) outletOf(e *zonedb.Entry) *outlet {
	if e.Class != dns.ClassINET || e.Apex != nil {
		return nil
	}
	return k.outlets.get(outletKey{e.Policy, e.Origin.Key(), e.Path})
}
