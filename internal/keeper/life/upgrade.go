package life

import (
	"sync"
	"time"

	"github.com/authority/authority/internal/pace"
)

// In an upgrade, the new process starts as if its storages could not be written: it serves what they hold, and chooses
// no serial. Once the old process has saved and let go, each zone takes the storage for one
// that has been replaced, and goes on from what it finds there.

// IsSecond reports whether the old process of an upgrade may still write.
func (r *Roster) IsSecond() bool { return r.process.isSecond.Load() }

// AwaitOldProcess returns true once that has let go of all storages, and false if the roster's context ends first.
func (r *Roster) AwaitOldProcess() bool {
	const patience = 10 * time.Second
	began := time.Now()
	looks := pace.Backoff{First: time.Millisecond, Longest: 20 * time.Millisecond}
	for _, dir := range r.storages {
		for pause := looks.First; !dir.othersLock.IsReleased() && r.process.oldProcessRuns(); pause = looks.After(pause) {
			select {
			case <-r.Context.Done():
				return false
			case <-time.After(pause):
			}
			if time.Since(began) > patience && dir.failure.Load() == nil {
				dir.failure.Store(new(r.describeFailure(dir, errNotFirst)))
				dir.failedAt = time.Now()
				r.Log.Error(*dir.failure.Load())
			}
		}
	}
	return true
}

// TakeOver makes this process the writer, after AwaitOldProcess. It returns once the zones serve what the old one has left.
func (r *Roster) TakeOver() {
	for _, dir := range r.storages {
		dir.othersLock.Close()
		dir.BeginEpoch()
		dir.mendedEpoch.Store(dir.Epoch())
	}
	if !r.process.isSecond.Swap(false) {
		return
	}
	close(r.process.isFirst)
	var working sync.WaitGroup
	for _, dir := range r.storages {
		working.Go(func() {
			r.check(dir)
			r.catchUp(dir)
			r.afterCheck(dir, true)
		})
	}
	working.Wait()
}

// awaitBeingFirst lets an update wait a moment for the old process to let go.
func (p *process) awaitBeingFirst() {
	const patience = 5 * time.Second
	if !p.isSecond.Load() {
		return
	}
	select {
	case <-p.isFirst:
	case <-time.After(patience):
	}
}

// awaitsOldProcess reports whether the zone may have no new version yet, as that process may give its serial to other records.
func (z *Zone) awaitsOldProcess() bool {
	return z.process().isSecond.Load() && z.files != nil && z.choosesSerial()
}
