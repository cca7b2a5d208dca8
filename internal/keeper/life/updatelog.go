package life

import (
	"fmt"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
)

func (z *Zone) hasUpdates() bool {
	return z.dynamic != nil && z.dynamic.log != nil && !z.dynamic.log.Empty()
}

// hasEdits is false for a zone whose updates have undone each other.
func (z *Zone) hasEdits() bool { return z.hasUpdates() && z.dynamic.log.Edits.Size() > 0 }

// catchUpWithLog takes in what has become of the log's file. After an error, that may not be written.
func (z *Zone) catchUpWithLog() error {
	d := z.dynamic
	d.mayWriteLog = false
	if err := z.hold(); err != nil {
		return err
	}
	before := d.log.Edits
	finding, serial, err := d.log.CatchUp(d.logEpoch != z.files.epoch)
	if err != nil {
		return err
	}
	d.logEpoch = z.files.epoch
	switch finding {
	case storage.Lost:
		z.warn(d.log.Path() + " has been removed, or replaced by an older state, which is kept " +
			"with the suffix .bad; it is written again from memory")
	case storage.Damaged:
		z.log().Error(z.about(d.log.Path() + " is damaged, and is kept with the suffix .bad; it is written again from memory"))
	case storage.Later:
		d.reedited, d.lostUpdates = append(append(d.reedited, z.origin), before.Names()...), ""
		z.ledger.ForgetLoss()
	case storage.Another:
		d.lostUpdates = ""
		z.ledger.ForgetLoss()
		z.log().Error(z.about(z.describeRival()))
	}
	if serial != nil && z.version.Zone != nil && (finding == storage.Another || record.SerialAfter(*serial, z.version.Zone.Serial())) {
		z.mustPass(*serial)
	}
	d.mayWriteLog = true
	return nil
}

// catchUpWithLogIfUsed is for a change that does not wait for the log. Its edits are then kept in memory, and saved later.
func (z *Zone) catchUpWithLogIfUsed() {
	if z.dynamic != nil && (!z.dynamic.log.Empty() || z.dynamic.log.IsBehind()) {
		_ = z.catchUpWithLog()
	}
}

// rereadLog takes the file as the old process of an upgrade has left it. The zone has added nothing to what it had read,
// so that needs no storage that can be written. Whatever fails is left to catchUpWithLog.
func (z *Zone) rereadLog() {
	d := z.dynamic
	log, err := storage.ReadUpdateLog(d.log.Path())
	if err != nil || log.Empty() {
		return
	}
	log.Origin, log.View = z.origin, z.stanza.View
	d.reedited = slices.Concat(d.reedited, []dnsname.Name{z.origin}, d.log.Edits.Names())
	d.log = log
}

// appendToLog makes edits durable. A log that is written anew no longer tells how an older copy differs from its file,
// so the copy's last changes are synced first.
func (z *Zone) appendToLog(serial uint32, edits []byte) error {
	log := z.dynamic.log
	if !log.Empty() && log.MustRewrite() {
		_ = z.files.store.SyncNotes() // the updates count for more than the copy
	}
	return log.Append(serial, edits)
}

// saveLog writes the log again if the disk lacks any of it.
func (z *Zone) saveLog() error {
	if !z.hasUpdates() || !z.dynamic.log.NeedsWriting() && !z.dynamic.log.IsBehind() {
		return nil
	}
	err := z.catchUpWithLog()
	if log := z.dynamic.log; err == nil && log.NeedsWriting() {
		err = z.appendToLog(log.Serial, nil)
	}
	if z.mustRebuild() && !z.hasFault(ofBuild) {
		z.plan(load, 0)
	}
	if err != nil {
		return fmt.Errorf("cannot save its updates: %w", err)
	}
	return nil
}

// reportLostLog tells of a log that has gone, and keeps the last version, which may be all that is left of the updates.
func (z *Zone) reportLostLog() {
	d := z.dynamic
	if d == nil || !d.log.IsLost() || d.isLossTold || z.predatesTakeOver() {
		return
	}
	if z.catchUpWithLogIfUsed(); !d.log.IsLost() {
		return
	}
	text := describeLostLog(d.log)
	err := z.hold()
	if err == nil {
		err = d.log.GiveUp(z.version.Zone)
	}
	if err == nil && z.version.Zone != nil {
		text += ", or copy the records from the last version, which is kept in " + d.log.RescuePath()
	}
	z.log().Error(z.about(text))
	d.lostUpdates, d.isLossTold = text+"; authq reload ends this warning", true
}

func describeLostLog(log *storage.UpdateLog) string {
	return log.Path() + " is missing or empty, though the zone has had updates, so they no longer count. " +
		"If that is not meant, put the file back from a backup"
}

// noteUpdatesLeft is for a zone that is no longer served with its updates. It marks them for the zone's return.
func (z *Zone) noteUpdatesLeft() {
	if !z.isStarted() || !z.hasEdits() {
		return
	}
	path := z.dynamic.log.Path()
	z.log().Warning(fmt.Sprintf("The updates of %s are no longer served; they stay in %s", z.origin, path))
	if z.hold() == nil {
		_ = storage.MarkRemoved(path) // the next start or reload tries again
	}
}

// markLeftLogs is noteUpdatesLeft for the zones of a storage that were removed while the server was stopped.
func (d *Storage) markLeftLogs(claims []*Claim) {
	isClaimed := map[string]bool{}
	for _, c := range claims {
		if c.stanza.Dir == d {
			isClaimed[c.logPathIfDynamic()] = true
		}
	}
	for _, path := range d.UpdateLogs() {
		if !isClaimed[path] && d.Hold() == nil {
			_ = storage.MarkRemoved(path) // the next start or reload tries again
		}
	}
}

// noteReturn is called before a version is made. If a zone that was removed comes back with another file, that may be
// another owner's, to whom the updates mean nothing.
func (z *Zone) noteReturn() {
	if z.dynamic == nil || z.dynamic.hasHadFile || z.inputKind == recovered {
		return
	}
	z.dynamic.hasHadFile = true
	log := z.dynamic.log
	if !z.hasUpdates() || !log.WasRemoved() {
		return
	}
	hasOtherFile := z.hasEdits() && !z.hasFileOfCopy()
	err := z.hold()
	if err == nil {
		err = log.NoteReturn(hasOtherFile)
	}
	switch {
	case hasOtherFile && err != nil:
		z.warn("it was removed and has come back with another file, and the updates from before are served again")
	case hasOtherFile:
		z.warn(z.describeRival())
	}
}

// hasFileOfCopy reports whether the input is, but for its serial, the one that the stored copy was made of.
func (z *Zone) hasFileOfCopy() bool {
	if z.version.Zone == nil {
		return false
	}
	before := z.recoverInput()
	input, err := withoutALIASAddresses(z.input)
	if err == nil {
		input, err = z.withSerial(nil, input, before.Serial())
	}
	return err == nil && !differ(before, input)
}
