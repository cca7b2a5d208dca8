package keeper

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// Zone is the one writer of a zone's versions, whatever feeds it and however many blocks serve it.
// Its methods need the lock unless they say otherwise.
type Zone struct {
	*options
	origin dnsname.Name
	class  uint16
	// inputKind is that of input.
	inputKind inputKind
	// closed is set once the zone takes no more changes.
	closed bool

	mu sync.Mutex
	// input is the last good data from the source, or nil if there is none to serve.
	input *zone.Zone
	// version is the newest, and builtFrom the input that it was made of. Only with that is it served.
	// Without, it is from the storage or has expired, and the next version goes on from it.
	version   zone.Version
	builtFrom *zone.Zone
	// inheritedRevision is the one that the predecessor served last, and has announced.
	inheritedRevision uint64

	// files is nil for a zone that is not stored, and dynamic for one that has no updates or signatures.
	files   *storedFiles
	dynamic *dynamic

	outputs []*output
	faults  atomic.Pointer[faults]
	// foundValidity is nil until someone asks about signatures that are not ours.
	foundValidity atomic.Pointer[foundValidity]
	// freshStart is nil unless the zone chooses its serial, and has had no stored version to go on from.
	freshStart atomic.Pointer[freshStart]
	// predecessor is the zone that this one is to take over from, and heir the one that has taken over from it.
	predecessor, heir *Zone
}

// options are those of a zone's stanza that bear on its versions. Many zones share them.
type options struct {
	keeper *Keeper
	kind   kind
	view   string
	// storage is nil for a stanza without one.
	storage *storageDir
	dialect zone.Dialect
	signing Signing
	// updated is set if some stanza takes updates for the zone.
	updated, serialFromMtime bool
	// source is the stanza's, for its place and its timers.
	source *Source
}

// kind is what feeds a zone.
type kind uint8

const (
	fromFile kind = iota
	// transferred is a secondary's copy, and signedCopy what is served of one with the option sign.
	transferred
	signedCopy
	reverseZone
	catalogZone
)

// isDerived reports whether the server makes the zone from others. It needs no lock.
func (z *Zone) isDerived() bool { return z.kind == reverseZone || z.kind == catalogZone }

// inputKind is how a zone has come by its input.
type inputKind uint8

const (
	fromSource inputKind = iota
	// salvaged is what could be used of a file with errors.
	salvaged
	// recovered is worked out from the stored copy, as the file could not be read.
	recovered
	// withFixedSerial is a reverse zone that has the SOA of a written zone at the same name.
	withFixedSerial
)

// dynamic is what a zone is served with beyond its input.
type dynamic struct {
	// log is nil until the zone is open. findLogAgain is set while it is not clear which log is the zone's.
	log          *storage.UpdateLog
	findLogAgain func() (path string, exists bool, err error)
	queue        queue
	// logIsLocked is set while this process may write the log.
	logIsLocked bool
	// reedited has names whose edits have changed since the version was made, other than by this process.
	reedited []dnsname.Name
	// mustRemake is set if the version may lack something that no list of names shows, as after new keys or a panic.
	mustRemake bool
	// keys is nil for a zone that is not signed.
	keys      *keys.Ring
	keyReport atomic.Pointer[keys.Report]
	// keyTimer is nil until a look at the keys has been planned.
	keyTimer *time.Timer
	// validity is that of the version's signatures, or nil before the first.
	validity atomic.Pointer[signer.Validity]
	// updatedNames counts those that the log has edits at.
	updatedNames atomic.Int64
	// failedUpdate says why the last one could not be stored, and lostUpdates that the log has gone.
	// Nothing can try those again, so they stand until the operator reloads the zone, or the first until an update works.
	failedUpdate, lostUpdates atomic.Pointer[string]
}

// change is a reason for a new version. The zero value says only that the version may not be that of the input.
type change struct {
	// step, if it has names, leads to the zone's input.
	step zone.Step
	// updates are requests that have waited their turn.
	updates []*pending
	// renew has names whose signatures are due.
	renew []dnsname.Name
	// above is a secondary's serial that ours is to pass, or nil.
	above *uint32
}

// draft is a version in the making.
type draft struct {
	change
	// whole is the next version's data. If it is nil, removed and added turn the served version into the next.
	whole          *zone.Zone
	removed, added []record.Record
	// edits are for the log of updates, and merged tells where the input has met those.
	edits  []byte
	merged update.Merged
	// serialIsOurs is set if the serial is above the source's, so that only the storage can keep it from falling.
	serialIsOurs bool
	// signer is nil for an unsigned zone.
	signer *signer.Signer
	// next leads from the zone's version to the next. It is the work of the step sign.
	next zone.Step
}

// isRebuild is false for updates, renewals and rises, which change the served version whatever has become of the input.
func (c *change) isRebuild() bool { return c.updates == nil && c.renew == nil && c.above == nil }

// advance takes a change along the line. After an error the served version stays.
func (z *Zone) advance(c change) (err error) {
	beginChange()
	defer endChange()
	if !z.isBrief(c) {
		defer z.borrowProcessor()()
	}
	defer func() {
		if value := recover(); value != nil {
			contain.Report("a change of "+z.origin.String(), fmt.Sprint(value))
			err = contain.ErrPanic
			if z.dynamic != nil {
				z.dynamic.mustRemake = true
			}
		}
	}()
	d := &draft{change: c}
	if err := z.merge(d); err != nil {
		return err
	}
	if err := z.sign(d); err != nil {
		return err
	}
	if err := z.store(d); err != nil {
		return err
	}
	z.index(d.next)
	return nil
}

// isCurrent reports whether the version is what the input, the updates and the keys call for.
func (z *Zone) isCurrent() bool { return z.builtFrom == z.input && !z.mustRebuild() }

// mustRebuild reports whether the version lacks something other than a new input, so that no change can build on it.
func (z *Zone) mustRebuild() bool {
	return z.dynamic != nil && (z.dynamic.mustRemake || z.dynamic.reedited != nil)
}

// feed gives the zone a new input that has passed check, and makes a version of it. The step's From and Names may be nil.
func (z *Zone) feed(step zone.Step, kind inputKind) {
	z.input, z.inputKind = step.To, kind
	z.rebuild(step)
}

// rebuild makes the version again if it is not current. A failure is logged and tried again.
func (z *Zone) rebuild(step zone.Step) { z.noteBuild(z.build(step)) }

func (z *Zone) build(step zone.Step) error {
	err := z.open()
	z.start()
	if err == nil && z.input != nil {
		unlock, _ := z.lockLogIfUsed() // without the lock, the edits are kept in memory and written later
		if !z.isCurrent() {
			err = z.advance(change{step: step})
		}
		if errors.Is(err, errWaitsForStorage) && z.builtFrom == nil {
			err = errors.Join(err, z.serveStoredVersion())
		}
		unlock()
	}
	return err
}

// serveStoredVersion is for a zone that has just been opened, and whose input must wait.
func (z *Zone) serveStoredVersion() error {
	input, kind := z.input, z.inputKind
	defer func() { z.input, z.inputKind = input, kind }()
	z.input, z.inputKind = z.recoverInput(), recovered
	return z.advance(change{})
}

// withdraw stops serving the zone. Its version stays, for the next to go on from.
func (z *Zone) withdraw() {
	z.input, z.builtFrom = nil, nil
	z.index(zone.Step{})
}

// locked runs work under the lock, unless the zone is closed.
func (z *Zone) locked(work func()) {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.closed {
		return
	}
	defer func() { // as contained does, but without the cost of naming each of many zones
		if value := recover(); value != nil {
			contain.Report("the work on "+z.origin.String(), fmt.Sprint(value))
		}
	}()
	work()
}

// do runs work under the lock, and has the result served. It passes over a zone that has yet to take over.
func (z *Zone) do(work func()) {
	isDone := false
	z.locked(func() {
		if z.predecessor == nil {
			isDone = true
			work()
		}
	})
	if isDone {
		finish(z)
	}
}

// finish publishes what the zones have made, and then does the work that no client need wait for. It takes the locks.
func finish(zones ...*Zone) {
	publish(zones...)
	for _, z := range zones {
		z.locked(z.tidy)
	}
	publish(zones...)
}

// tidy brings the stored files up to date, unless that has failed and waits for its next try, and folds a worn version.
func (z *Zone) tidy() {
	z.countUpdates()
	if !z.hasFault(ofStorage) {
		z.noteStorage(z.saveAll())
	}
	worn := z.version.Zone
	if z.builtFrom == nil || !worn.Worn() {
		return
	}
	beginChange()
	defer endChange()
	if !z.isSmall() {
		defer z.borrowProcessor()()
	}
	noteGarbage(worn.Size())
	z.version.Zone = worn.Fold()
	z.replaceInput(worn, z.version.Zone)
	z.index(zone.Step{From: worn, To: z.version.Zone})
}

// replaceInput is for a zone that has been folded, so that the worn one can go.
func (z *Zone) replaceInput(worn, folded *zone.Zone) {
	if z.input == worn {
		z.input = folded
	}
	if z.builtFrom == worn {
		z.builtFrom = folded
	}
}
