package life

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/authority/authority/internal/pace"
)

var retries = pace.Backoff{First: 500 * time.Millisecond, Longest: time.Minute}

// faultKind is the part of a zone's life that has failed.
type faultKind uint8

const (
	// ofSource is a file that does not load, or a refresh that fails. The source tries again itself.
	ofSource faultKind = iota
	// ofBuild is a good input of which no version could be made and served.
	ofBuild
	ofRenewal
	// ofUpkeep is any other event. Those hardly fail but by a panic.
	ofUpkeep
	// ofStorage is a version that the disk lacks.
	ofStorage
	faultKinds
	// ofNothing is for an event whose failure is not tried again, as it has its own way to tell of that.
	ofNothing = faultKinds
)

var endings = [faultKinds]string{
	ofSource:  "its source is good again",
	ofBuild:   "its newest version is served",
	ofRenewal: "its signatures are renewed again",
	ofUpkeep:  "its upkeep works again",
	ofStorage: "its files are up to date again",
}

type fault struct {
	err   error
	since time.Time
	// isLogged is false for a fault that a line about a whole directory or storage stands for.
	isLogged bool
	// event is the one that has failed. It is tried again at nextTry, which is pause after the last try.
	event   event
	nextTry time.Time
	pause   time.Duration
}

// awaitsRetry takes a nil fault for none.
func (f *fault) awaitsRetry() bool { return f != nil && time.Now().Before(f.nextTry) }

// faults are those of one zone. The value is replaced, never changed, so that a report can share it. It is nil for none.
type faults [faultKinds]*fault

func (f *faults) of(kind faultKind) *fault {
	if f == nil {
		return nil
	}
	return f[kind]
}

func (f *faults) with(kind faultKind, noted *fault) *faults {
	next := *cmp.Or(f, new(faults))
	next[kind] = noted
	if next == (faults{}) {
		return nil
	}
	return &next
}

func (z *Zone) hasFault(kind faultKind) bool { return z.faults.of(kind) != nil }

// hasFailed reports whether an event is waiting for its retry.
func (z *Zone) hasFailed(e event) bool {
	f := z.faults.of(events[e].fault)
	return f != nil && f.event == e
}

// noteOutcome ends the fault of an event that has worked. It logs a failure once, and plans the next try.
func (z *Zone) noteOutcome(e event, err error) {
	kind := events[e].fault
	switch {
	case kind == ofNothing:
	case err != nil:
		z.noteFailure(e, err)
	case kind != ofUpkeep || z.hasFailed(e):
		z.endFault(kind)
	}
}

func (z *Zone) noteFailure(e event, err error) {
	kind := events[e].fault
	// What fails for all zones of a storage is logged once for them, and an upgrade's wait for it not at all.
	isOwn := !IsLoggedForAll(err) || kind != ofStorage && !z.predatesTakeOver()
	before := z.faults.of(kind)
	noted := z.fail(kind, err, isOwn)
	if !noted.awaitsRetry() {
		noted.pause = retries.After(noted.pause)
		noted.nextTry = time.Now().Add(noted.pause)
	}
	noted.event = e
	z.plan(e, time.Until(noted.nextTry))
	if kind == ofStorage && z.kind == transferred && !errors.Is(err, errOldProcessWrites) {
		FailedRefreshes.Add(z.origin, 1)
	}
	isFirst := before == nil || !before.isLogged
	switch {
	case !isOwn:
	case kind == ofStorage && isFirst:
		z.log().Error(z.about(err.Error() + "; it is tried again"))
	case kind != ofStorage && (isFirst || !isSameCause(before.err, err)):
		z.log().Errors(errors.New(z.about(err.Error())))
	}
}

// isSameCause takes all waits for the storage for one, as each try names another serial.
func isSameCause(a, b error) bool {
	return a.Error() == b.Error() || errors.Is(a, errWaitsForStorage) && errors.Is(b, errWaitsForStorage)
}

// fail notes a fault, or a new cause of one, and returns it.
func (z *Zone) fail(kind faultKind, cause error, isLogged bool) *fault {
	noted := *cmp.Or(z.faults.of(kind), &fault{since: time.Now()})
	noted.err, noted.isLogged = cause, noted.isLogged || isLogged
	z.faults = z.faults.with(kind, &noted)
	return &noted
}

// endFault ends one, if there is one.
func (z *Zone) endFault(kind faultKind) {
	ended := z.faults.of(kind)
	if ended == nil {
		return
	}
	if ended.isLogged {
		z.log().Info(z.about(fmt.Sprintf("%s, after %v", endings[kind], time.Since(ended.since).Round(time.Second))))
	}
	z.faults = z.faults.with(kind, nil)
}

// TryAgain does at once all that the zone would do at its next round or retry, for an operator who will not wait.
// It does nothing for a nil zone.
func (z *Zone) TryAgain() {
	if z == nil {
		return
	}
	z.runAndSettle(func() {
		if d := z.dynamic; d != nil {
			d.failedUpdate, d.lostUpdates = "", ""
		}
		if z.isSignedHere() {
			z.dynamic.ring.HurryParents()
		}
		z.planCatchUp()
	})
}

// planCatchUp plans for now the events that bring a zone, its keys and its files together.
func (z *Zone) planCatchUp() {
	if z.dynamic != nil {
		z.plan(keepKeys, 0)
	}
	z.plan(load, 0)
	z.plan(save, 0)
}
