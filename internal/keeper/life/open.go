package life

import (
	"cmp"
	"errors"
	"slices"

	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// openFiles is what a zone knows of its copy and journal.
type openFiles struct {
	// store is nil until the zone is open. epoch is the storage's when the files were last read.
	store *storage.Store
	epoch uint32
	// found is what the opening has read, until the zone is started.
	found     *found
	isStarted bool
	// isForeign is set while the version is not from the zone's own source, and may be another view's.
	isForeign bool
	// lastStored is the version that the stored history leads to, or nil. It is kept until the zone has made one.
	lastStored *zone.Zone
	// predatesTakeOver is set if the files were read while the old process of an upgrade could still write them.
	predatesTakeOver bool
	// isFollowing is set until the zone has been signed with the keys of a storage that has been replaced.
	isFollowing bool
	// salvaged goes into the copy. mustConfirm is set while that lacks the time of the last refresh.
	salvaged, mustConfirm bool
}

type found struct {
	storage.State
	// isForeign is set if that is from a newer copy elsewhere. own then has the zone's, or is nil.
	isForeign bool
	own       *zone.Zone
}

func (z *Zone) open() error { return z.openExpecting(nil) }

// openExpecting reads what the storage has of the zone and the zone lacks. It changes no file.
// The copy is likely to equal read, which may be nil.
func (z *Zone) openExpecting(read *zone.Zone) error {
	f := z.files
	if f == nil {
		return nil
	}
	// The log is written before the copy, so it is read after that. It then lacks nothing that the copy has.
	if f.store == nil {
		if err := z.openCopy(read); err != nil {
			return z.explainPath(err)
		}
	}
	if err := z.openDynamic(); err != nil {
		return z.explainPath(err)
	}
	if f.found != nil && z.goOnFrom(f.found.State) {
		f.isForeign, f.salvaged = f.found.isForeign, f.found.Salvaged
		z.mayHaveOthersAddresses, z.ownCopy = f.isForeign, f.found.own
		if f.isForeign && z.dynamic != nil {
			z.dynamic.isOthersVersion = true
		}
	}
	return nil
}

// explainPath adds to an error about a stored file which option has named it.
func (z *Zone) explainPath(err error) error {
	if z.stanza.Dir == nil {
		return paths.Explain(err, "authority", z.stanza.File)
	}
	return paths.Explain(err, "storage", z.stanza.Dir.Path())
}

// openDynamic reads the log of updates and the history of the keys, unless the zone has them.
func (z *Zone) openDynamic() error {
	d := z.dynamic
	if d == nil {
		return nil
	}
	if !z.files.hasLog {
		if err := z.reserveLog(); err != nil {
			return err
		}
	}
	if d.log == nil {
		log, err := z.readLog()
		if err != nil {
			return err
		}
		log.Origin, log.View = z.origin, z.stanza.View
		d.log, d.logEpoch = log, z.files.epoch
	}
	if z.signs && d.ring == nil {
		return z.openRing()
	}
	return nil
}

// readLog goes only as far as the stored version in an upgrade, so that the zone needs no other before it is the writer.
func (z *Zone) readLog() (*storage.UpdateLog, error) {
	if found := z.files.found; z.predatesTakeOver() && found != nil && found.Zone != nil {
		return storage.ReadUpdateLogUpTo(z.files.logPath, found.Zone.Serial())
	}
	return storage.ReadUpdateLog(z.files.logPath)
}

// openCopy reads the stored version. It does not fail for a damaged one, which start reports.
func (z *Zone) openCopy(read *zone.Zone) error {
	f := z.files
	if z.signs {
		read = nil
	}
	f.predatesTakeOver = z.stanza.Dir.isWithOldProcess()
	epoch := z.storageEpoch()
	store, state, damage := storage.OpenExpecting(&f.config, read)
	if damage != nil && !errors.Is(damage, storage.ErrDamaged) {
		return damage
	}
	f.store, f.epoch, f.found = store, epoch, &found{State: state}
	f.damage, f.lastStored = errors.Join(f.damage, damage), z.findLastStored(state.Zone, f.others)
	switch {
	case z.kind == transferred && state.Zone == nil && z.version.Zone == nil:
		f.found.State = f.config.Inherit(f.others)
	case z.kind != transferred && (z.dynamic != nil || z.choosesSerial()):
		if moved := z.newestElsewhere(state.Zone); moved != nil {
			f.found.Version, f.found.isForeign = zone.NewVersion(moved), true
			f.found.Stale, f.found.own = true, state.Zone
		}
	}
	if z.signs && z.kind == fromFile && z.stanza.Dir.HasCopies(z.origin, namedKind) {
		f.wasServed = true
	}
	f.others = nil
	return nil
}

// newestElsewhere is for a file that has moved, or a view that has another name: secondaries have the serial of the old copy.
// It returns nil if the zone's own copy, which may be nil, is the one to go on from.
func (z *Zone) newestElsewhere(own *zone.Zone) *zone.Zone {
	others := z.files.others
	if own != nil && others != nil { // the file may have moved away and back
		written := z.files.config.Written()
		others = slices.DeleteFunc(others, func(other storage.Config) bool {
			return other.Written() <= written || z.stanza.roster.uses(other)
		})
	}
	newest := storage.Newest(others).Zone
	if newest == nil || own != nil && !record.SerialAfter(newest.Serial(), own.Serial()) {
		return nil
	}
	return newest
}

// goOnFrom takes a stored version if the zone has none, or one with a lower serial that must not fall.
// Between a borrowed copy and one from the zone's own source, the serials say nothing, and its own is taken.
func (z *Zone) goOnFrom(stored storage.State) (isTaken bool) {
	current := z.version.Zone
	mustNotFall := z.kind == transferred || z.dynamic != nil || z.choosesSerial()
	switch isOwn := stored.OtherSource == nil; {
	case stored.Zone == nil || current == nil:
		isTaken = stored.Zone != nil
	case isOwn != (z.provenance.otherSource == nil):
		isTaken = isOwn
	default:
		isTaken = mustNotFall && record.SerialAfter(stored.Zone.Serial(), current.Serial())
	}
	if !isTaken {
		return false
	}
	z.version, z.builtFrom = stored.Version, nil
	if z.kind == transferred {
		z.input = nil
		z.provenance = provenance{vouchedAt: stored.Refreshed, otherSource: stored.OtherSource}
	}
	return true
}

func (z *Zone) isStarted() bool { return z.files != nil && z.files.isStarted }

// start does what open has left, as it is for a zone that will be served.
func (z *Zone) start() {
	f := z.files
	if f == nil {
		return
	}
	if f.damage != nil {
		z.log().Errors(errors.New(z.about(f.damage.Error())))
		if z.kind == transferred {
			FailedRefreshes.Add(z.origin, 1)
		}
		f.damage = nil
	}
	if !f.isStarted {
		f.isStarted, f.found = true, nil
		z.readLedger()
		z.planHistory()
		if z.stanza.roster.OldProcessRuns == nil { // or else that may be writing
			f.store.Sweep()
		}
	}
	z.reportLostLog()
}

func (s *settings) storageEpoch() uint32 {
	if s.stanza.Dir == nil {
		return 0
	}
	return s.stanza.Dir.Epoch()
}

// hold returns nil if the zone's files may be written. They may not until the zone has read what they have become.
func (s *settings) hold() error {
	if s.isLeftToOldProcess() {
		return storageError{errOldProcessWrites}
	}
	if s.stanza.Dir == nil {
		return nil
	}
	if err := s.stanza.Dir.Hold(); err != nil {
		return err
	}
	if s.files.epoch != s.storageEpoch() {
		return storageError{errReplaced}
	}
	return nil
}

// followStorage goes on from what the files hold, if they may be others than the zone has read.
// That is so after an upgrade, and when the storage has been removed or replaced.
func (z *Zone) followStorage() {
	f := z.files
	if f == nil || f.store == nil || f.epoch == z.storageEpoch() && !f.predatesTakeOver || z.stanza.Dir.isWithOldProcess() {
		return
	}
	isUpgrade := f.predatesTakeOver
	f.epoch, f.predatesTakeOver = z.storageEpoch(), false
	z.findLateLog()
	isLogBehind := z.dynamic != nil && z.dynamic.log != nil && z.dynamic.log.IsBehind()
	if isLogBehind && isUpgrade {
		z.rereadLog()
	}
	if isLogBehind {
		z.catchUpWithLogIfUsed()
	}
	if f.store.IsBehind() {
		z.rereadCopy(isUpgrade, isLogBehind && z.hasUpdates() && z.version.Zone != nil)
	}
	z.readLedger()
	z.planHistory()
	if last, isKnown := z.lastSerial(); isUpgrade && isKnown && z.mayGoAbove() { // which the old process may still transfer
		z.ledger.NoteTransfer(nil, last)
	}
	if z.isSignedHere() {
		z.followStoredKeys(isUpgrade)
	}
	z.plan(load, 0)
	if isUpgrade && isLogBehind && z.builtFrom != nil { // the old process's last updates must not wait for an edit
		_ = z.serveInsteadOfInput(z.builtFrom) // the load reports what fails
		z.publish()
	}
}

// rereadCopy spares an upgrade the reading if the log has told how far the serial has come. The copy is then written anew.
func (z *Zone) rereadCopy(isUpgrade, isSerialKnown bool) {
	f := z.files
	f.store = storage.New(&f.config)
	if isUpgrade && isSerialKnown {
		return
	}
	store, stored, _ := storage.Open(&f.config) // what does not open is written anew
	f.store = cmp.Or(store, f.store)
	if stored.Zone != nil && !isUpgrade {
		z.ledger.ForgetLoss()
	}
	switch {
	case isUpgrade || z.kind == transferred:
		z.goOnFrom(stored)
	case z.builtFrom == nil:
		z.goOnFrom(stored)
		z.ledger.End()
	case stored.Zone != nil && differ(stored.Zone, z.version.Zone): // whose differences need not lead to what we have served
		z.mustPass(stored.Zone.Serial())
	}
}

// canRecover reports whether the stored copy can stand in for a file that does not load.
func (z *Zone) canRecover() bool {
	stored := z.version.Zone
	if z.files == nil || z.files.store == nil || z.files.isForeign || stored == nil {
		return false
	}
	isOursToUnsign := z.signs || z.hasUpdates()
	return isOursToUnsign || z.check(zone.Step{To: stored}) == nil
}

// recoverInput returns the file that the stored copy was made of, as far as the copy shows it.
func (z *Zone) recoverInput() *zone.Zone {
	input := z.version.Zone
	if input.IsSigned() && (z.signs || z.hasUpdates()) {
		input = signer.Unsigned(input)
	}
	if bare, err := withoutALIASAddresses(input); err == nil {
		input = bare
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
