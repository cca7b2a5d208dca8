package keeper

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// dynamicZone is the one writer of a zone that is served with more than its source has. It belongs to the
// process, as both instances of a reload take updates at once, and as two server blocks may serve one zone.
type dynamicZone struct {
	files  dynamicKey
	origin dnsname.Name
	queue  queue

	mu sync.Mutex
	// outlets has the newest last. That one's source and options count.
	outlets []*outlet
	log     *storage.UpdateLog
	store   *store
	version zone.Version
	// builtFrom is the input that version was made of, or nil if it must be made again.
	builtFrom *zone.Zone
	// unsaved has edits that are in force, and that the disk had no room for.
	unsaved []byte
}

type dynamicKey struct {
	directory storage.DirectoryID
	name      string
}

// dynamicZones has those with outlets. Its lock is taken before theirs.
var dynamicZones = struct {
	sync.Mutex
	byKey map[dynamicKey]*dynamicZone
}{byKey: map[dynamicKey]*dynamicZone{}}

// outlet is a dynamic zone in one keeper.
type outlet struct {
	*dynamicZone
	keeper *Keeper
	source *Source
	id     sourceID
	// place names the files of the served version.
	place primaryZone
	// input is the zone as its source has it, or nil while there is none.
	input   *zone.Zone
	indexes index.Set
	// entry is what the keeper is to serve. It takes the latest whenever it publishes.
	entry atomic.Pointer[catalog.Entry]
}

// attach returns nil for a zone that is served just as its source has it. Updates
// that were once taken stay in force without the option, as they exist nowhere else.
func (k *Keeper) attach(id sourceID, place primaryZone, earlier *outlet) (*outlet, error) {
	s, directory := place.source, k.directories[place.source.Storage]
	if directory == nil {
		return nil, nil
	}
	path, exists, err := directory.UpdatesPath(place.origin, k.config.View, k.config.Views)
	if err != nil {
		return nil, err
	}
	key := dynamicKey{directory.Identity(), filepath.Base(path)}
	dynamicZones.Lock()
	defer dynamicZones.Unlock()
	d := dynamicZones.byKey[key]
	if d == nil && !exists && s.Rules == nil {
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
	for _, other := range d.outlets {
		if other.keeper.instance == k.instance && other.id.identity != id.identity {
			return nil, fmt.Errorf("%s: %s has the zone %s too, %w", s.Place, other.source.Place, d.origin, errSharedStorage)
		}
	}
	if earlier != nil && earlier.dynamicZone == d {
		o.indexes = earlier.indexes
	}
	o.entry.Store(s.EmptyEntry(d.origin, id.path))
	d.log.Origin, d.log.View = d.origin, k.config.View
	d.outlets, dynamicZones.byKey[key] = append(d.outlets, o), d
	k.outlets.add(o)
	return o, nil
}

var errSharedStorage = errors.New("from another source but with the same storage and view; give one a storage of its own")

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

func (d *dynamicZone) newest() *outlet { return d.outlets[len(d.outlets)-1] }

// feed takes the source's zone, and has the keeper serve what that leads to.
func (o *outlet) feed(input *zone.Zone) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.input = input
	err := o.rebuild()
	o.serve(zone.Step{To: o.version.Zone})
	return err
}

// catchUp reads the updates that the process before this one took while it started.
func (d *dynamicZone) catchUp() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.outlets) == 0 || !d.log.IsBehind() {
		return nil
	}
	return d.underLock(func() error { return nil })
}

// underLock runs write with the log locked, and the version up to date with it.
func (d *dynamicZone) underLock(write func() error) error {
	caughtUp, err := d.log.Lock()
	if err != nil {
		return err
	}
	defer d.log.Unlock()
	if caughtUp {
		d.builtFrom, d.unsaved = nil, nil
		if err := d.build(); err != nil {
			return err
		}
	}
	return write()
}

// rebuild makes the version again if the newest outlet's input is another. After an error the old one stays.
func (d *dynamicZone) rebuild() error {
	o := d.newest()
	if o.input == nil {
		return nil
	}
	var err error
	if d.store, d.version, err = o.keeper.openPrimary(o.place, d.store, d.version); err != nil || d.builtFrom == o.input {
		return err
	}
	if d.log.Empty() && !d.log.IsBehind() {
		return d.build()
	}
	return d.underLock(d.build)
}

// build merges the input with the edits. The serial is the input's if that is higher than any served, and otherwise rises with each change.
func (d *dynamicZone) build() error {
	o := d.newest()
	if o.input == nil || d.builtFrom == o.input {
		return nil
	}
	merged, err := d.log.Edits.Merge(o.input)
	if err != nil {
		return fmt.Errorf("zone %s: %w", d.origin, err)
	}
	next, old := merged.Zone, d.version.Zone
	last, wasServed := d.lastSerial()
	if wasServed && !record.SerialAfter(next.Serial(), last) {
		next.SOA().First().SetSerial(last)
		if old == nil || differ(old, next) {
			next.SOA().First().SetSerial(record.NextSerial(last))
		}
	}
	for _, r := range merged.SetAside {
		o.keeper.log.Warning(printable.String(fmt.Sprintf("Zone %s: the file wins over a record from an update, which is kept aside: %s", d.origin, strings.ReplaceAll(r.String(), "\t", " "))))
	}
	d.saveEdits(next.Serial(), merged.Edits)
	before := d.version.Revision
	d.builtFrom = o.input
	if d.advance(zone.Step{To: next}, (*storage.Store).Save); d.version.Revision != before {
		o.keeper.logLoad(next)
	}
	d.tidy()
	return nil
}

func differ(a, b *zone.Zone) bool {
	delta := zone.Step{From: a, To: b}.Diff(a.SOA().First().Size() + b.SOA().First().Size())
	return delta == nil || delta.Changes()
}

// lastSerial also minds the log, which is written first.
func (d *dynamicZone) lastSerial() (serial uint32, known bool) {
	if z := d.version.Zone; z != nil && (d.log.Empty() || record.SerialAfter(z.Serial(), d.log.Serial)) {
		return z.Serial(), true
	}
	return d.log.Serial, !d.log.Empty()
}

// saveEdits is for those that follow from the file. They hold even if the disk is full, as they would follow again.
func (d *dynamicZone) saveEdits(serial uint32, edits []byte) {
	if d.log.Empty() || serial == d.log.Serial && edits == nil {
		return
	}
	if err := d.appendEdits(serial, edits); err != nil {
		d.unsaved = append(d.unsaved, edits...)
		d.newest().keeper.logError(errors.Join(fmt.Errorf("zone %s: cannot save its updates: %w", d.origin, err), d.log.Edits.Apply(edits)))
	}
}

func (d *dynamicZone) appendEdits(serial uint32, edits []byte) error {
	err := d.log.Append(serial, slices.Concat(d.unsaved, edits))
	if err == nil {
		d.unsaved = nil
	}
	return err
}

// advance stores and serves the version that a step leads to.
func (d *dynamicZone) advance(step zone.Step, save func(*storage.Store, storage.State) error) {
	d.version = d.version.Next(step, false)
	d.newest().keeper.saveVersion(d.store, d.version, save)
	d.serveAll(step)
}

func (d *dynamicZone) serveAll(step zone.Step) {
	for _, o := range d.outlets {
		o.serve(step)
	}
}

// tidy is the work that no client need wait for.
func (d *dynamicZone) tidy() {
	whileBusy(func() (garbage int) {
		d.newest().keeper.saveVersion(d.store, d.version, (*storage.Store).Compact)
		if worn := d.version.Zone; worn.Worn() {
			d.version.Zone, garbage = worn.Fold(), worn.Size()
			d.serveAll(zone.Step{From: worn, To: d.version.Zone})
		}
		return garbage
	})
}

// serve passes the current version on, or that there is none to serve. The step is the one that led to it.
func (o *outlet) serve(step zone.Step) {
	old, e := o.entry.Load(), o.source.EmptyEntry(o.origin, o.id.path)
	if o.input != nil && o.builtFrom != nil {
		o.indexes = o.source.Index(o.indexes, step)
		e = o.source.NewEntry(o.id.path, o.version, o.indexes)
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
	stanza       int
	origin, path string
}

func (o *outlet) key() outletKey { return outletKey{o.id.stanza, o.id.origin, o.id.path} }
