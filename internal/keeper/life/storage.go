package life

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
)

// Storage is a directory in which zones have their files. It outlasts reloads.
type Storage struct {
	*storage.Directory
	process *process
	// users counts the rosters that have it, and the closings of zones in it.
	users atomic.Int32
	// takenOver is nil but in an upgrade, and is closed once the old process has let go. othersLock is that one's, or nil.
	takenOver  chan struct{}
	othersLock *storage.OthersLock
	// isCatchingUp is set from then until all zones serve what that has left.
	isCatchingUp atomic.Bool
	// mayHaveUnused is set when a secondary's copy in it may have lost its use, until the sweeper has seen that.
	mayHaveUnused atomic.Bool

	// checking is held by a check. failedAt is zero while the directory can be written.
	checking pace.Turns
	failedAt time.Time
	// mendedEpoch is the last of which all zones have been told.
	mendedEpoch atomic.Uint32
	// failure describes why it cannot be written. It can be read while a disk that hangs holds up the check.
	failure atomic.Pointer[string]
	// askedAt is when the check under way has asked the disk, by process.clock, or zero.
	askedAt atomic.Int64
}

// storageError is one that all zones of a storage have, and that is logged once for them.
type storageError struct{ error }

func (e storageError) Unwrap() error { return e.error }

// IsLoggedForAll reports whether an error is that of a whole storage, which tells of it by itself.
func IsLoggedForAll(err error) bool { return errors.As(err, new(storageError)) }

var errReplaced = errors.New("the storage has just been replaced")

// storageFor returns nil for a source without one.
func (r *Roster) storageFor(src *Source) (*Storage, error) {
	if src.Storage == "" {
		return nil, nil
	}
	realPath := disk.RealPath(src.Storage)
	if r.storages[realPath] == nil {
		dir, err := r.openStorage(src.Storage, realPath)
		if err != nil {
			return nil, src.AtPlace(paths.Explain(err, "storage", src.Storage))
		}
		dir.users.Add(1)
		r.storages[realPath] = dir
	}
	return r.storages[realPath], nil
}

// openStorage returns the previous roster's, if that has the same.
func (r *Roster) openStorage(path, realPath string) (*Storage, error) {
	if r.previous != nil {
		if dir := r.previous.storages[realPath]; dir != nil && dir.Path() == path {
			dir.Relist()
			return dir, nil
		}
	}
	opened, err := storage.OpenDirectory(path, &r.process.locks)
	if err != nil {
		return nil, err
	}
	dir := &Storage{Directory: opened, process: r.process, checking: pace.NewTurns(1)}
	switch {
	case r.IsCheck: // which never writes
	case r.OldProcessRuns != nil:
		dir.takenOver, dir.othersLock = make(chan struct{}), opened.FindOthersLock()
	default:
		err = opened.Reserve()
	}
	return dir, err
}

// release ends one use of a storage, which may be nil.
func (d *Storage) release() {
	if d != nil && d.users.Add(-1) == 0 {
		d.othersLock.Close()
		d.Close()
	}
}

// Hold returns nil if this process may write to the directory now.
func (d *Storage) Hold() error {
	if d.isWithOldProcess() {
		return storageError{errOldProcessWrites}
	}
	if err := d.Directory.Hold(); err != nil {
		return storageError{err}
	}
	return nil
}

// diskPatience is how long a disk may take before it counts as hanging.
const diskPatience = 10 * time.Second

// hangs reports whether the disk has left a check without an answer. It waits for nothing itself, and takes a nil storage.
func (d *Storage) hangs() bool {
	return d != nil && d.process.isOverdue(time.Duration(d.askedAt.Load()))
}

// isOverdue takes the time by the process's clock at which a disk was asked, or zero.
func (p *process) isOverdue(askedAt time.Duration) bool {
	return askedAt != 0 && p.clock()-askedAt > diskPatience
}

func (r *Roster) describeHang(d *Storage) string {
	return fmt.Sprintf("%s: the storage %s does not answer, so the changes of its zones wait; check its disk",
		r.stanzasIn[d][0].Place, d.Path())
}

// describeFailure words an error that keeps all zones of a storage from writing.
func (r *Roster) describeFailure(d *Storage, err error) string {
	return fmt.Sprintf("The storage %s cannot be written, so updates are refused and nothing is stored: %v (%s: %s)",
		d.Path(), err, r.stanzasIn[d][0].Place, paths.Context("storage", d.Path()))
}

// AwaitZones returns once the work under way has ended, or with an error if that waits for a disk which does not answer.
// It comes before a reload, which holds up all feeds while it waits for a zone.
func (r *Roster) AwaitZones() error {
	for _, c := range r.allClaims() {
		for !c.Zone.turn.TakeWithin(time.Second) {
			if report := c.Zone.currentReport(); report.isStuck() || c.stanza.Dir.hangs() {
				return errors.New(c.about(diskHangs))
			}
		}
		c.Zone.turn.Release()
	}
	for _, dir := range r.storages {
		if dir.hangs() {
			return errors.New(r.describeHang(dir))
		}
	}
	return nil
}

// StorageFaults describes the storages that cannot be written. It waits for none of them.
func (r *Roster) StorageFaults() (causes []string) {
	for _, dir := range r.allStorages() {
		switch failure := dir.failure.Load(); {
		case dir.hangs():
			causes = append(causes, r.describeHang(dir))
		case dir.isWithOldProcess():
			causes = append(causes, fmt.Sprintf("%s: %v, so its last changes are not served", r.stanzasIn[dir][0].Place, errOldProcessWrites))
		case dir.isCatchingUp.Load():
			causes = append(causes, r.stanzasIn[dir][0].Place+
				": the storage is being taken over from the old process of an upgrade, so its last changes are not served")
		case failure != nil:
			causes = append(causes, *failure)
		}
	}
	return causes
}

// CheckStorageOf returns the error that AddStanza would.
func (r *Roster) CheckStorageOf(src *Source) error {
	_, err := r.storageFor(src)
	return err
}

// CheckStorages logs those that a start could not write to. It writes nothing.
func (r *Roster) CheckStorages() {
	for _, dir := range r.storages {
		if err := disk.CheckWritable(dir.Path()); err != nil && stamp.Take(dir.Path()).Exists {
			r.Log.Error(r.describeFailure(dir, err))
		}
	}
}

// check finds out whether a storage can be written, and logs a change of that. It reports whether a failure has ended.
func (r *Roster) check(d *Storage) (isBack bool) {
	if d.isWithOldProcess() {
		return false
	}
	d.checking.Take()
	defer d.checking.Release()
	d.askedAt.Store(int64(r.process.clock()))
	err := d.Hold()
	d.askedAt.Store(0)
	if err != nil {
		cause := r.describeFailure(d, err)
		d.failure.Store(&cause)
		if d.failedAt.IsZero() {
			d.failedAt = time.Now()
			r.Log.Error(cause)
		}
		return false
	}
	if d.failure.Swap(nil) == nil {
		return false
	}
	r.Log.Info(fmt.Sprintf("The storage %s can be written again, after %v", d.Path(), time.Since(d.failedAt).Round(time.Second)))
	d.failedAt = time.Time{}
	return true
}

// MendStorage checks a storage, which may be nil, and has its zones write what a directory that is back or new lacks.
func (r *Roster) MendStorage(d *Storage) {
	if d == nil || d.isWithOldProcess() {
		return
	}
	isBack := r.check(d)
	epoch := d.Epoch()
	isReplaced := d.mendedEpoch.Load() != epoch && d.failure.Load() == nil
	if isReplaced && !isBack {
		r.Log.Warning(fmt.Sprintf("The storage %s has been removed, or replaced by another", d.Path()))
	}
	if isBack || isReplaced {
		r.catchUp(d)
	}
	r.afterCheck(d, isReplaced)
	if isReplaced && r.Context.Err() == nil {
		d.mendedEpoch.Store(epoch)
		if !r.hasUnsaved(d) { // or else those zones tell when they are saved
			r.Log.Info(fmt.Sprintf("The storage %s has been written again from memory", d.Path()))
		}
	}
}

func (r *Roster) hasUnsaved(d *Storage) bool {
	return slices.ContainsFunc(r.allClaims(), func(c *Claim) bool {
		return c.stanza.Dir == d && c.Zone.currentReport().faults.of(ofStorage) != nil
	})
}

// catchUp brings each zone of a storage and its files together.
func (r *Roster) catchUp(d *Storage) {
	for _, c := range groupByStorage(r.allClaims())[d] {
		c.Zone.runAndSettle(c.Zone.planCatchUp)
	}
}

func (r *Roster) afterCheck(d *Storage, isReplaced bool) {
	for _, s := range r.stanzasIn[d] {
		if s.AfterCheck != nil && r.Context.Err() == nil {
			s.AfterCheck(isReplaced)
		}
	}
}
