package keeper

import (
	"fmt"

	"github.com/authority/authority/internal/storage"
)

// lockLog keeps the other process of an upgrade from writing, and takes in what has become of the file.
// The function that it returns must be called, even after an error.
func (z *Zone) lockLog() (unlock func(), err error) {
	d := z.dynamic
	if err := z.hold(); err != nil {
		return func() {}, err
	}
	before := d.log.Edits
	finding, err := d.log.Lock()
	if err != nil {
		return func() {}, err
	}
	switch finding {
	case storage.Lost:
		z.keeper.log.warning(z.about(d.log.Path() + " has been removed, or replaced by an older state, which is kept " +
			"with the suffix .bad; it is written again from memory"))
	case storage.Later:
		d.reedited = append(append(d.reedited, z.origin), before.Names()...)
	case storage.Another:
		d.reedited = append(d.reedited, z.origin)
		z.keeper.log.error(z.about(d.log.Path() + " has been replaced by a file with other updates, " +
			"such as a backup or a late volume has. Both are served; " +
			"where both have a name, the running server's count. That file is kept with the suffix .bad"))
	}
	d.logIsLocked = true
	return func() {
		d.logIsLocked = false
		d.log.Unlock()
	}, nil
}

// lockLogIfUsed makes no log for a zone that has had no update.
func (z *Zone) lockLogIfUsed() (unlock func(), err error) {
	if z.dynamic == nil || z.dynamic.log.Empty() && !z.dynamic.log.IsBehind() {
		return func() {}, nil
	}
	return z.lockLog()
}

// saveLog writes the log again if the disk lacks any of it.
func (z *Zone) saveLog() error {
	if !z.hasUpdates() || !z.dynamic.log.NeedsWriting() && !z.dynamic.log.IsBehind() {
		return nil
	}
	unlock, err := z.lockLog()
	defer unlock()
	if log := z.dynamic.log; err == nil && log.NeedsWriting() {
		err = log.Append(log.Serial, nil)
	}
	if err != nil {
		return fmt.Errorf("cannot save its updates: %w", err)
	}
	return nil
}

// reportLostLog is for a zone that is about to be served. It keeps the last version, which may be all that is left of the updates.
func (z *Zone) reportLostLog() {
	if z.dynamic == nil || z.dynamic.log == nil || !z.dynamic.log.IsLost() {
		return
	}
	log := z.dynamic.log
	text := describeLostLog(log)
	err := z.hold()
	if err == nil {
		err = log.GiveUp(z.version.Zone)
	}
	if err == nil && z.version.Zone != nil {
		text += ", or copy the records from the last version, which is kept in " + log.RescuePath()
	}
	z.keeper.log.error(z.about(text))
	z.dynamic.lostUpdates.Store(new(text + "; authq reload ends this warning"))
}

func describeLostLog(log *storage.UpdateLog) string {
	return log.Path() + " is missing or empty, though the zone has had updates, so they no longer count. " +
		"If that is not meant, put the file back from a backup"
}

// countUpdates lets the status tell their number without the lock.
func (z *Zone) countUpdates() {
	if z.dynamic != nil && z.dynamic.log != nil {
		z.dynamic.updatedNames.Store(int64(z.dynamic.log.Edits.Len()))
	}
}
