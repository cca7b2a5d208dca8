package keeper

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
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
	// builtFrom is the input that version was made of, or nil while that is only from the disk.
	builtFrom *zone.Zone
	// outdated is set if the log or the keys have changed since.
	outdated bool
	signing  signing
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
	d.log.Origin, d.log.View = d.origin, k.config.View
	d.outlets, dynamicZones.byKey[key] = append(d.outlets, o), d
	k.outlets.add(o)
	return o, nil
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

func (d *dynamicZone) newest() *outlet { return d.outlets[len(d.outlets)-1] }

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
		followed = o.follow(step)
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
		d.outdated, d.unsaved = true, nil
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
	if d.store, d.version, err = o.keeper.openPrimary(o.place, d.store, d.version); err != nil || d.isCurrent() {
		return err
	}
	return d.withLog(d.build)
}

func (d *dynamicZone) isCurrent() bool {
	o := d.newest()
	return d.builtFrom == o.input && d.signing.options == o.source.Signing && !d.outdated
}

// withLog is underLock, but makes no log for a zone that has had no update.
func (d *dynamicZone) withLog(write func() error) error {
	if d.log.Empty() && !d.log.IsBehind() {
		return write()
	}
	return d.underLock(write)
}

// build merges the input with the edits. The serial is the input's if that is higher than any served, and otherwise rises with each change.
func (d *dynamicZone) build() error {
	o := d.newest()
	if o.input == nil || d.isCurrent() {
		return nil
	}
	merged, err := d.log.Edits.Merge(o.input)
	if err != nil {
		return fmt.Errorf("zone %s: %w", d.origin, err)
	}
	last, wasServed := d.lastSerial()
	isOurs := wasServed && !record.SerialAfter(merged.Zone.Serial(), last)
	if isOurs {
		merged.Zone.SOA().First().SetSerial(last)
	}
	next, by, err := d.sign(merged.Zone, time.Now())
	if old := d.version.Zone; err == nil && isOurs && (old == nil || differ(old, next)) {
		var raised zone.Step
		raised, err = apply(by, next, nil, []record.Record{next.SOA().First().WithSerial(record.NextSerial(last))}, nil)
		next = raised.To
	}
	if err != nil {
		return fmt.Errorf("zone %s: %w", d.origin, err)
	}
	if was := d.signing.signer; by != nil && (was == nil || !was.Equal(by.Plan)) {
		o.keeper.log.Info(fmt.Sprintf("Keys of %s: %s", d.origin, by.Plan))
	}
	for _, r := range merged.SetAside {
		o.keeper.log.Warning(printable.String(fmt.Sprintf("Zone %s: the file wins over a record from an update, which is kept aside: %s", d.origin, strings.ReplaceAll(r.String(), "\t", " "))))
	}
	d.saveEdits(next.Serial(), merged.Edits)
	before := d.version.Revision
	d.builtFrom, d.outdated, d.signing.options, d.signing.signer = o.input, false, o.source.Signing, by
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
	d.noteExpiry(step)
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
	policy       *catalog.Policy
	origin, path string
}

func (o *outlet) key() outletKey { return outletKey{&o.source.Policy, o.id.origin, o.path} }

// outletOf returns nil for an entry that has none.
func (k *Keeper) outletOf(e *catalog.Entry) *outlet {
	if e.Class != dns.ClassINET || e.Apex != nil {
		return nil
	}
	return k.outlets.get(outletKey{e.Policy, e.Origin.Key(), e.Path})
}
