package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/authority/authority/internal/zone"
)

// The pause before another try doubles from the first to the longest.
const firstPause, longestPause = 500 * time.Millisecond, time.Minute

// faultKind is the part of a zone's life that has failed.
type faultKind uint8

const (
	// ofSource is a file that does not load, or a refresh that fails. The source tries again itself.
	ofSource faultKind = iota
	// ofBuild is a good input of which no version could be made.
	ofBuild
	// ofStorage is a version that the disk lacks.
	ofStorage
	faultKinds
)

type fault struct {
	cause string
	since time.Time
	// isLogged is false for a fault that a line about a whole directory stands for.
	isLogged bool
}

// faults are those of one zone. The value is replaced, never changed, so that it can be read without the lock.
type faults struct {
	byKind [faultKinds]*fault
	// timer is set for nextTry, which is pause after the last.
	timer   *time.Timer
	nextTry time.Time
	pause   time.Duration
}

// hasFault needs no lock.
func (z *Zone) hasFault(kind faultKind) bool {
	f := z.faults.Load()
	return f != nil && f.byKind[kind] != nil
}

func (z *Zone) awaitsRetry() bool { return z.hasFault(ofStorage) && z.faults.Load().timer != nil }

// fail notes a fault, and sees to the next try. It returns the fault of that kind before, or nil.
func (z *Zone) fail(kind faultKind, cause error, isLogged bool) (before *fault) {
	next := *cmp.Or(z.faults.Load(), new(faults))
	before = next.byKind[kind]
	noted := &fault{cause: cause.Error(), since: time.Now(), isLogged: isLogged}
	if before != nil {
		noted.since, noted.isLogged = before.since, before.isLogged || isLogged
	}
	next.byKind[kind] = noted
	if kind != ofSource && next.timer == nil {
		next.pause = min(max(2*next.pause, firstPause), longestPause)
		next.timer, next.nextTry = time.AfterFunc(next.pause, z.retry), time.Now().Add(next.pause)
	}
	z.faults.Store(&next)
	return before
}

var endings = [faultKinds]string{"its source is good again", "its newest version is served", "its files are up to date again"}

// mend ends a fault, if there is one.
func (z *Zone) mend(kind faultKind) {
	if !z.hasFault(kind) {
		return
	}
	next := *z.faults.Load()
	if ended := next.byKind[kind]; ended.isLogged {
		z.keeper.log.info(z.about(fmt.Sprintf("%s, after %v", endings[kind], time.Since(ended.since).Round(time.Second))))
	}
	next.byKind[kind] = nil
	if next.byKind[ofBuild] == nil && next.byKind[ofStorage] == nil {
		if next.timer != nil {
			next.timer.Stop()
		}
		next = faults{byKind: next.byKind}
	}
	if next.byKind == [faultKinds]*fault{} {
		z.faults.Store(nil)
	} else {
		z.faults.Store(&next)
	}
}

// noteBuild takes the outcome of a try to make a version, and logs each new cause of failure.
func (z *Zone) noteBuild(err error) {
	if err == nil {
		z.mend(ofBuild)
		return
	}
	if before := z.fail(ofBuild, err, true); before == nil || before.cause != err.Error() {
		z.keeper.log.errors(errors.New(z.about(err.Error())))
	}
}

// noteStorage takes the outcome of a save, and logs the first failure in a row.
func (z *Zone) noteStorage(err error) {
	if err == nil {
		z.mend(ofStorage)
		return
	}
	if z.kind == transferred {
		failedRefreshes.Add(z.origin, 1)
	}
	isOwn := !errors.As(err, new(storageError))
	if before := z.fail(ofStorage, err, isOwn); isOwn && (before == nil || !before.isLogged) {
		z.keeper.log.error(z.about(err.Error() + "; it is tried again"))
	}
}

// retry takes the lock.
func (z *Zone) retry() { z.do(z.tryAgain) }

// tryAgain does again all that has failed, but for what the source does itself.
func (z *Zone) tryAgain() {
	if f := z.faults.Load(); f != nil && f.timer != nil {
		f.timer.Stop()
		z.faults.Store(&faults{byKind: f.byKind, pause: f.pause})
	}
	err := z.build(zone.Step{})
	z.noteBuild(err)
	if !errors.Is(err, errWaitsForStorage) {
		z.noteStorage(z.saveAll())
	}
}
