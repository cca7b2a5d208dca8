package life

import (
	"errors"
	"sync"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/pace"
)

// In an upgrade, the new process starts as if its storages could not be written: it serves what they hold, and chooses
// no serial. Once the old process has saved and let go of one, each zone takes that for a storage that has been replaced,
// and goes on from what it finds there.

var errOldProcessWrites = errors.New("the old process of an upgrade has not let go of the stored files yet")

// TakeOver returns once the zones serve the old process's last versions and updates, or the roster's context has ended.
// It calls lookNow for each storage just before it becomes the writer, and for nil.
func (r *Roster) TakeOver(lookNow func(*Storage)) {
	if r.OldProcessRuns == nil {
		return
	}
	var working sync.WaitGroup
	for _, dir := range r.storages {
		working.Go(func() { contain.Do("the upgrade", func() { r.takeOver(dir, lookNow) }) })
	}
	lookNow(nil)
	working.Wait()
}

func (r *Roster) takeOver(d *Storage, lookNow func(*Storage)) {
	looks := pace.Backoff{First: time.Millisecond, Longest: 20 * time.Millisecond}
	for pause := looks.First; !d.othersLock.IsReleased() && r.OldProcessRuns(); pause = looks.After(pause) {
		select {
		case <-r.Context.Done():
			return
		case <-time.After(pause):
		}
	}
	lookNow(d)
	d.othersLock.Close()
	d.BeginEpoch()
	d.mendedEpoch.Store(d.Epoch())
	d.isCatchingUp.Store(true)
	defer d.isCatchingUp.Store(false)
	close(d.takenOver)
	r.check(d)
	for _, c := range groupByStorage(r.allClaims())[d] {
		c.Zone.inTurn(c.Zone.takeOver)
	}
	r.afterCheck(d, true)
}

// takeOver serves what the old process has left. The zone's timer does the rest, as an edit may take long to sign.
func (z *Zone) takeOver() {
	z.followStorage()
	if z.builtFrom == nil {
		z.run(load)
	}
	z.publish()
	z.planCatchUp()
}

// Settle settles all zones.
func (r *Roster) Settle() {
	for _, c := range r.allClaims() {
		c.Zone.Settle()
	}
}

// isWithOldProcess reports whether the old process of an upgrade may still write to the storage, which may be nil.
func (d *Storage) isWithOldProcess() bool {
	if d == nil || d.takenOver == nil {
		return false
	}
	select {
	case <-d.takenOver:
		return false
	default:
		return true
	}
}

// awaitTakeOver lets an update or a command wait a moment for the old process to let go. It does not need the turn.
func (z *Zone) awaitTakeOver() {
	const patience = 5 * time.Second
	if dir := z.currentReport().stanza.Dir; dir.isWithOldProcess() {
		select {
		case <-dir.takenOver:
		case <-time.After(patience):
		}
	}
}

// predatesTakeOver reports whether the zone knows its files only from when the old process could still write them.
func (s *settings) predatesTakeOver() bool { return s.files != nil && s.files.predatesTakeOver }

// isLeftToOldProcess reports whether an upgrade keeps the zone from writing. A secondary's DBFILE without a storage has
// no lock to be let go of. So that waits for the end of the old process, which a transfer may put off, or of this one.
func (s *settings) isLeftToOldProcess() bool {
	if r := s.stanza.roster; s.stanza.Dir == nil && r.OldProcessRuns != nil {
		return r.OldProcessRuns() && r.Context.Err() == nil
	}
	return s.predatesTakeOver()
}
