package keeper

import (
	"errors"
	"slices"

	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// open reads what the storage has of the zone, and its predecessor lacks. It changes no file, and does nothing the second time.
func (z *Zone) open() error {
	if z.files == nil || z.files.store != nil {
		return nil
	}
	if z.dynamic != nil {
		if err := z.openLog(); err != nil {
			return z.explainPath(err)
		}
	}
	if z.signing.On {
		if err := z.openHistory(); err != nil {
			return z.explainPath(err)
		}
	}
	if p := z.predecessor; p != nil && z.hasFilesOf(p) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.version.Zone != nil { // or else someone may have mended the files
			z.files.store, z.files.others = p.files.store, nil
		}
	}
	if z.files.store != nil {
		return nil
	}
	return z.explainPath(z.openCopy())
}

// explainPath adds to an error about a stored file which option has named it.
func (z *Zone) explainPath(err error) error {
	if z.storage == nil {
		return paths.Explain(err, "authority", z.source.File)
	}
	return paths.Explain(err, "storage", z.storage.Path())
}

func (z *Zone) openLog() error {
	d := z.dynamic
	if d.findLogAgain != nil {
		z.storage.Relist()
		path, _, err := d.findLogAgain()
		if err != nil {
			return err
		}
		z.files.logPath, d.findLogAgain = path, nil
	}
	if err := z.storage.claimLog(z); err != nil {
		return err
	}
	if p := z.predecessor; p != nil && z.hasLogOf(p) {
		p.mu.Lock()
		d.log = p.dynamic.log
		p.mu.Unlock()
	}
	if d.log != nil {
		return nil
	}
	log, err := storage.ReadUpdateLog(z.files.logPath)
	if err != nil {
		return err
	}
	log.Origin, log.View = z.origin, z.view
	d.log = log
	return nil
}

// openCopy takes the stored version to go on from. It does not fail for a damaged one, which start reports.
func (z *Zone) openCopy() error {
	f := z.files
	store, state, err := storage.OpenExpecting(f.config, f.justRead)
	if errors.Is(err, storage.ErrDamaged) {
		f.damage = errors.Join(f.damage, err)
	} else if err != nil {
		return err
	}
	f.store, f.salvaged = store, state.Salvaged
	switch {
	case z.kind == transferred && state.Zone == nil:
		state = storage.Newest(f.others) // which opens only what has the same key and one of the primaries
	case z.kind != transferred && (z.dynamic != nil || z.choosesSerial()):
		if moved := z.newestElsewhere(state.Zone); moved != nil {
			state.Version, f.isForeign = zone.NewVersion(moved), true
			state.Stale = true
			z.noteOthersVersion()
		}
	}
	f.refreshed, f.sourceUnknown, f.others = state.Refreshed, state.SourceUnknown, nil
	z.goOnFrom(state.Version)
	return nil
}

// newestElsewhere is for a file that has moved, or a view that has another name: secondaries have the serial of the old copy.
// It returns nil if the zone's own copy, which may be nil, is the one to go on from.
func (z *Zone) newestElsewhere(own *zone.Zone) *zone.Zone {
	others := z.files.others
	if own != nil && others != nil { // the file may have moved away and back
		written := z.files.config.Written()
		others = slices.DeleteFunc(others, func(other storage.Config) bool {
			return other.Written() <= written || z.storage.isUsed(other)
		})
	}
	newest := storage.Newest(others).Zone
	if newest == nil || own != nil && !record.SerialAfter(newest.Serial(), own.Serial()) {
		return nil
	}
	return newest
}

// goOnFrom takes a stored version if the zone has none, or chooses its serial and has a lower one.
func (z *Zone) goOnFrom(stored zone.Version) {
	current := z.version.Zone
	switch {
	case stored.Zone == nil:
	case current == nil:
		z.version = stored
	case z.choosesSerial() && record.SerialAfter(stored.Zone.Serial(), current.Serial()):
		z.version, z.builtFrom = stored, nil
	}
}

// rereadCopy is for files that something else has written. It returns what they hold, which is empty if they are as they were.
func (z *Zone) rereadCopy() storage.State {
	f := z.files
	if f == nil || f.store == nil || !f.store.IsBehind() {
		return storage.State{}
	}
	state := z.reopenStore()
	if z.kind != transferred {
		z.goOnFrom(state.Version)
	}
	return state
}

// reopenStore returns what the files hold now.
func (z *Zone) reopenStore() storage.State {
	store, state, _ := storage.Open(z.files.config) // what does not open is written anew
	if store == nil {
		store = storage.New(z.files.config)
	}
	z.files.store = store
	return state
}

func (z *Zone) isStarted() bool { return z.files != nil && z.files.isStarted }

// start does what open has left, as it is for a zone that will be served.
func (z *Zone) start() {
	f := z.files
	if f == nil || f.store == nil || f.isStarted {
		return
	}
	f.isStarted = true
	if f.damage != nil {
		z.keeper.log.errors(errors.New(z.about(f.damage.Error())))
		if z.kind == transferred {
			failedRefreshes.Add(z.origin, 1)
		}
		f.damage = nil
	}
	f.store.Sweep()
	z.reportLostLog()
}

// canRecover reports whether the stored copy can stand in for a file that does not load.
func (z *Zone) canRecover() bool {
	stored := z.version.Zone
	if z.files == nil || z.files.store == nil || z.files.isForeign || stored == nil {
		return false
	}
	// Signatures that are ours come off again. While a predecessor has the log, it may not be read.
	isOursToUnsign := z.signing.On || z.predecessor == nil && z.hasUpdates()
	return isOursToUnsign || z.check(zone.Step{To: stored}) == nil
}

// fallBackOnCopy gives the zone the input that its stored copy was made of, if that can stand in for the file.
func (z *Zone) fallBackOnCopy() {
	// The old process of an upgrade may have taken updates after the log was read, and before the copy was.
	// Unless the log has those too, their records would pass for the file's.
	unlock, _ := z.lockLogIfUsed() // without the lock, the copy is still better than no answer
	defer unlock()
	if z.canRecover() {
		z.input, z.inputKind = z.recoverInput(), recovered
	}
}

// recoverInput returns the file that the stored copy was made of, as far as the copy shows it.
// The log must be no older than the copy.
func (z *Zone) recoverInput() *zone.Zone {
	input := z.version.Zone
	if input.IsSigned() && (z.signing.On || z.hasUpdates()) {
		input = signer.Unsigned(input)
	}
	if !z.hasUpdates() {
		return input
	}
	// The copy may lack the last updates, which are not synced to its journal.
	file, err := z.dynamic.log.EditsAt(input.Serial()).Unmerge(input)
	if err != nil { // the merge gives the same, but for updates that undo earlier ones
		return input
	}
	return file
}
