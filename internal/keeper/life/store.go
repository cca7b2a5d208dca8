package life

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// errWaitsForStorage is for a version that is not served, as a crash would take its serial back.
var errWaitsForStorage = errors.New("its change waits until the storage can keep the new serial")

// store makes the draft the zone's version, and writes as much as must be on disk before that is served.
func (z *Zone) store(d *draft) error {
	next := z.version.Next(d.next)
	z.noteWriting(true)
	defer z.noteWriting(false)
	if d.above != nil { // the history's serials may stand for other records at the secondary
		next = zone.NewVersion(next.Zone)
	}
	isNew := next.Revision != z.version.Revision
	retract := z.recordInput(d, next)
	switch {
	case d.updates != nil:
		if err := z.storeUpdates(d, next, isNew); err != nil {
			return err
		}
	case isNew || d.edits != nil:
		if err := z.storeVersion(d, next); err != nil {
			retract()
			return err
		}
	}
	if d.isRebuild() {
		z.noteRebuilt(d, next)
	}
	if d.signer != nil {
		z.dynamic.ring.NoteChange(z.version.Zone, d.removed, d.added)
	}
	if d.updates != nil && isNew {
		z.warnOfHazards(d.next)
	}
	if isNew && z.breaksWithSecondaries(d, next) {
		z.doubtSecondaries(z.version.Zone)
	}
	z.version = next
	z.noteRecorded()
	if d.signer != nil && d.above != nil {
		z.dynamic.ring.NoteRise()
	}
	if d.signer != nil && d.whole != nil {
		z.doForKeys(z.dynamic.ring.Use(d.signer, z.moment(z.input)))
		z.updateReport() // as no transfer may have the version before its keys are known
	}
	if d.next.To != d.next.From {
		z.noteValidity(d.next)
	}
	return nil
}

// breaksWithSecondaries reports whether an edit comes without a higher serial, or a version with other keys altogether.
func (z *Zone) breaksWithSecondaries(d *draft, next zone.Version) bool {
	isSignedAnew := d.signer != nil && d.whole != nil && z.wasSigned()
	return next.Stale && z.kind == fromFile || isSignedAnew && !signer.ShareAnEntry(z.version.Zone, next.Zone)
}

// storeUpdates waits for the disk once, for the log. The copy can be made again from that and the file.
func (z *Zone) storeUpdates(d *draft, next zone.Version, isNew bool) error {
	if !isNew && d.edits == nil {
		return nil
	}
	if err := z.appendToLog(next.Zone.Serial(), d.edits); err != nil {
		return err
	}
	z.recordUpdates(d.updates, next.Zone)
	z.files.store.Note(z.stateOf(next))
	return nil
}

// storeVersion lets a version be served that could not be stored, unless it must wait for that.
func (z *Zone) storeVersion(d *draft, next zone.Version) error {
	if z.files == nil {
		return nil
	}
	switch err := z.saveCopy(d, next); {
	case IsLoggedForAll(err) && z.mustWait(d):
		return storageError{errWaitsForStorage}
	case err != nil && z.mustWait(d):
		return fmt.Errorf("%w: %w", errWaitsForStorage, err)
	case err != nil:
		z.noteFailure(save, err)
	case z.hasFault(ofStorage) && d.isRebuild():
		z.plan(save, 0)
	}
	if !z.hasUpdates() {
		return nil
	}
	log := z.dynamic.log
	if log.Serial == next.Zone.Serial() && d.edits == nil {
		return nil
	}
	if z.dynamic.mayWriteLog && z.appendToLog(next.Zone.Serial(), d.edits) == nil {
		return nil
	}
	return log.Remember(next.Zone.Serial(), d.edits) // which the event save tries to write, and reports
}

// mustWait reports whether a draft that cannot be stored is held back. That is so if only the storage would know its serial,
// unless there is nothing else to serve, or the keys, the signatures or acknowledged updates need it.
func (z *Zone) mustWait(d *draft) bool {
	if z.predatesTakeOver() && z.choosesSerial() {
		return true
	}
	if !d.serialIsOurs || !d.isRebuild() {
		return false
	}
	if z.builtFrom == nil {
		return z.inputKind != recovered && z.canRecover()
	}
	return !z.mustRebuild()
}

func (z *Zone) saveCopy(d *draft, next zone.Version) error {
	if err := z.hold(); err != nil {
		return err
	}
	followsUpdates := z.kind == reverseZone && !z.signs || z.dynamic != nil && z.dynamic.reedited != nil
	// A reverse zone's serial can be summed up again after a power cut. SyncForTransfer sees to the secondaries.
	isKeptElsewhere := z.kind == reverseZone && !d.serialIsOurs || z.hasUpdates() && z.dynamic.mayWriteLog
	switch {
	case followsUpdates && isKeptElsewhere:
		z.files.store.Note(z.stateOf(next))
		return nil
	case followsUpdates && z.faults.of(ofStorage).awaitsRetry(): // or each update would wait for the same failure
		return z.faults.of(ofStorage).err
	case followsUpdates:
		return z.explainSave(next, z.files.store.Append(z.stateOf(next)))
	}
	return z.explainSave(next, z.files.store.Save(z.stateOf(next)))
}

// SyncForTransfer is called before a secondary gets a served version. An unsigned reverse zone is served before its serial
// is on disk, and a power cut must not free one that a secondary has. It takes a nil zone for one that has gone.
// A disk that fails holds up no transfer. One that hangs holds up the first, and the others for a moment.
func (z *Zone) SyncForTransfer() {
	const patience = 2 * time.Second
	if z == nil {
		return
	}
	r := z.currentReport()
	if r.kind != reverseZone || r.signs || r.files == nil || !z.turn.TakeWithin(patience) {
		return
	}
	defer z.turn.Release()
	if z.isStarted() {
		z.noteWriting(true)
		defer z.noteWriting(false)
		_ = z.files.store.SyncNotes() // the next transfer tries again
	}
}

// noteRebuilt is for a draft that has made the input's version.
func (z *Zone) noteRebuilt(d *draft, next zone.Version) {
	z.noteUnsigned(next.Zone)
	z.builtFrom, z.mayHaveOthersAddresses, z.ownCopy = z.input, false, nil
	if z.dynamic != nil {
		z.dynamic.reedited, z.dynamic.mustRemake, z.files.isFollowing = nil, false, false
	}
	z.reportMerge(d.merged)
	if d.whole != nil && d.next.Names == nil {
		z.process().garbage.note(next.Zone.Size()) // signing leaves about as much as it makes
	}
	z.logVersion(d, next)
}

// warnOfSerial is for a file's next version, if that has changed without a higher serial.
func (z *Zone) warnOfSerial(next zone.Version) {
	log, loaded := z.log(), next.Zone
	switch {
	case z.kind != fromFile || next.Revision == z.version.Revision || !next.Stale:
	case loaded.Serial() == z.version.Zone.Serial():
		log.Warning(fmt.Sprintf("Zone %s has changed but its serial stood still at %d, so secondaries will not copy it; "+
			`raise the serial, or set "serial mtime"`, z.origin, loaded.Serial()))
	default:
		log.Warning(fmt.Sprintf("The serial of zone %s went back from %d to %d, so secondaries will not copy it",
			z.origin, z.version.Zone.Serial(), loaded.Serial()))
	}
}

func (z *Zone) logVersion(d *draft, next zone.Version) {
	log, loaded, isNew := z.log(), next.Zone, next.Revision != z.version.Revision
	z.warnOfSerial(next)
	isRead := z.kind == fromFile && z.inputKind != recovered && (isNew || d.step.To != nil)
	if isRead || z.kind == signedCopy && isNew && d.whole != nil {
		log.Info(fmt.Sprintf("Loaded %s %s: serial %d, %d records",
			z.origin, record.ClassString(z.class), loaded.Serial(), loaded.Len()))
	}
}

func (z *Zone) stateOf(version zone.Version) storage.State {
	state := storage.State{Version: version, Refreshed: time.Now(), Salvaged: z.files.salvaged}
	if z.kind == transferred {
		state.Refreshed, state.OtherSource = z.provenance.vouchedAt, z.provenance.otherSource
	}
	return state
}

// saveAll writes whatever the files lack, and compacts them.
func (z *Zone) saveAll() error {
	z.logSecondaries()
	if z.files == nil || z.files.store == nil {
		return nil
	}
	z.noteWriting(true)
	defer z.noteWriting(false)
	historyErr := z.saveHistory() // which must hold up nothing else
	if err := cmp.Or(z.saveLog(), z.saveKeyHistory(), z.saveLedger()); err != nil {
		return err
	}
	return cmp.Or(z.saveServed(), historyErr)
}

// saveServed brings the copy and its journal up to date.
func (z *Zone) saveServed() error {
	// A version from the storage that is not served yet needs no saving, but for a secondary's that has expired.
	if z.version.Zone == nil || z.builtFrom == nil && z.kind != transferred || z.isStoredAsBorrowed() {
		return nil
	}
	f, state := z.files, z.stateOf(z.version)
	if !f.mustConfirm && f.store.IsUpToDate(state) {
		return nil
	}
	z.process().garbage.beginChange()
	defer z.process().garbage.endChange()
	if err := z.hold(); err != nil {
		return err
	}
	write := f.store.Save
	if f.mustConfirm {
		write = f.store.Confirm
	}
	if err := write(state); err != nil {
		return z.explainSave(z.version, err)
	}
	f.mustConfirm = false
	return z.explainSave(z.version, f.store.Compact(state))
}

func (z *Zone) explainSave(version zone.Version, err error) error {
	switch {
	case err == nil:
		return nil
	case z.kind == transferred:
		return fmt.Errorf("cannot save the copy: %w", err)
	}
	return fmt.Errorf("cannot save serial %d: %w", version.Zone.Serial(), err)
}
