package keeper

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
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

func (d *dynamicZone) newest() *outlet { return d.outlets[len(d.outlets)-1] }

// contained runs work that holds the lock. After a panic the version may lack what the log has, so it is made again.
func (d *dynamicZone) contained(work func() error) error {
	err := contain.Run("a change of "+d.origin.String(), work)
	if errors.Is(err, contain.ErrPanic) {
		d.outdated = true
	}
	return err
}

// catchUp reads the updates that the process before this one took while it started.
func (d *dynamicZone) catchUp() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.outlets) == 0 || !d.log.IsBehind() {
		return nil
	}
	return d.contained(func() error { return d.underLock(func() error { return nil }) })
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
	}
	if d.outdated {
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
	return d.contained(func() error { return d.withLog(d.build) })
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
	if !wasServed && o.source.Signing.On { // secondaries may have the unsigned zone under the source's serial
		last, wasServed = o.input.Serial(), true
	}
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
