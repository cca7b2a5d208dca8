// Package life looks after one zone at a time: its events, and the line that each change takes.
//
//	file, transfer, other zones --.
//	update, command --------------+--> merge -> sign -> store -> index -> publish
//	clock, retry -----------------'
//
// A Zone outlasts reloads. Each Corefile has a Roster, in which its stanzas claim their zones with the settings that they
// want. Whatever feeds a zone does so through its Claim.
//
// A zone's events run in turn (events.go). The exported methods take that turn if they need it. The others need
// it held, unless they say not.
package life

import (
	"cmp"
	"errors"
	"sync"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// Zone is the one writer of a zone's versions, whatever feeds it and however many blocks serve it.
type Zone struct {
	// turn is held while an event runs. It guards all down to ledger.
	turn pace.Turns
	state
	outputs  []output
	recorder recorder
	// held is nil unless the last read of the zone's file is held back by the option protect.
	held *Read
	// remarks has the warnings about the read of the file that is under way.
	remarks []string
	// resolutions wait for the event resolve. They are by the key of the ALIAS record's owner.
	resolutions map[string]Resolution
	// isLive is set from when the zone is first fed, and isClosed once it takes no more changes.
	isLive, isClosed bool

	// ledger has a lock of its own.
	ledger downstream.Ledger

	// mu guards what others hand in or read without the turn. It is never held during work.
	mu sync.Mutex
	// agenda is nil while the zone waits for nothing.
	agenda    *agenda
	isRunning bool
	report    report
}

// state is what a zone has and serves. Other settings are tried on a copy of it.
type state struct {
	*settings
	// input is the last good data from the source, or nil if there is none to serve.
	input     *zone.Zone
	inputKind InputKind
	// isUnchecked is set while it is not known that the input goes with the settings.
	isUnchecked bool
	// mayHaveOthersAddresses is set while the version may be another view's, whose ALIAS records have led elsewhere.
	// ownCopy is then an older one that is the zone's own, or nil.
	mayHaveOthersAddresses bool
	ownCopy                *zone.Zone
	provenance             provenance
	// version is the newest, and builtFrom the input that it was made of. Only with that is it served.
	// Without, it is from the storage or has expired, and the next version goes on from it.
	version   zone.Version
	builtFrom *zone.Zone
	// step, if it is not nil, leads to an input of which no version has been tried yet.
	step *zone.Step
	// revisionAtReload is the one that was served, and so announced, when the zone got its settings.
	revisionAtReload uint64
	faults           *faults
	// othersSerial is nil unless the zone has met a serial of another history, and has yet to go above it.
	othersSerial *uint32
}

// dynamic is what a zone is served with beyond its input.
type dynamic struct {
	// log is nil until the zone is open. mayWriteLog is set if the storage was in order at the last look at it.
	log         *storage.UpdateLog
	mayWriteLog bool
	// logEpoch is the storage's at that look. hasHadFile is set once a version has been made of the zone's own file.
	logEpoch   uint32
	hasHadFile bool
	// reedited has names whose edits have changed since the version was made, other than by this process.
	reedited []dnsname.Name
	// mustRemake is set if the version may lack something that no list of names shows, as after new keys or a panic.
	mustRemake bool
	// ring is nil unless the zone is signed.
	ring *keys.Ring
	// isOthersVersion is set if the zone has started from a version that may have had other keys.
	isOthersVersion bool
	// validity is a span in which all signatures are valid. toRenew has the names that a renewal has yet to sign.
	validity signer.Validity
	toRenew  []dnsname.Name
	// failedUpdate says why the last one could not be stored, and lostUpdates that the log has gone. Nothing can try
	// those again, so they stand until the operator reloads the zone, or the first until an update works.
	failedUpdate, lostUpdates string
	isLossTold                bool
	// toldOfSecondaries has the last lines that were logged of their troubles.
	toldOfSecondaries []string
	// absorbed has the paths of histories that the ring's has taken in, until that is stored and they are removed.
	absorbed []string
}

// change is a reason for a new version. The zero value says only that the version may not be that of the input.
type change struct {
	// step, if it has names, leads to the zone's input.
	step zone.Step
	// updates are requests that have waited their turn.
	updates []*Update
	// renew has names whose signatures are due.
	renew []dnsname.Name
	// above is a secondary's serial that ours is to pass, or nil.
	above *uint32
	// addresses are those that ALIAS records lose and gain.
	addresses zone.Difference
}

// isRebuild is false for the changes that are made to the served version, whatever has become of the input.
func (c *change) isRebuild() bool {
	return c.updates == nil && c.renew == nil && c.above == nil && c.addresses.IsEmpty()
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

// advance takes a change along the line. After an error the served version stays.
func (z *Zone) advance(c change) error {
	z.process().garbage.beginChange()
	defer z.process().garbage.endChange()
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

// build makes the version again, unless it is what the input, the updates and the keys call for.
func (z *Zone) build() error {
	step := *cmp.Or(z.step, new(zone.Step))
	z.step = nil
	if err := z.open(); err != nil {
		return err
	}
	z.start()
	if z.kind == transferred {
		z.takeCopyIfLive()
	}
	if z.input == nil {
		return nil
	}
	if z.isUnchecked {
		if err := z.check(zone.Step{To: z.input}); err != nil {
			return err
		}
		z.isUnchecked = false
	}
	z.catchUpWithLogIfUsed()
	z.beginLedger()
	z.absorbKeyHistories()
	z.noteReturn()
	if err := z.rebuild(step); err != nil {
		return err
	}
	if z.resolutions != nil {
		z.plan(resolve, 0)
	}
	return z.passOthersSerial()
}

// rebuild takes the step that has led to the input, which may be zero.
func (z *Zone) rebuild(step zone.Step) error {
	if z.builtFrom == z.input && !z.mustRebuild() {
		z.noteUnsigned(z.version.Zone)         // as a secondary's copy is, once it is served in the place of a signed one
		z.index(zone.Step{To: z.version.Zone}) // which does nothing unless it has failed before
		return nil
	}
	// Before a take-over, all that a try can find out is that the stored version is right. That is worth one.
	if z.predatesTakeOver() && z.choosesSerial() && (z.builtFrom != nil || !z.canRecover()) {
		return storageError{errOldProcessWrites}
	}
	err := z.advance(change{step: step})
	if errors.Is(err, errWaitsForStorage) && z.builtFrom == nil {
		return errors.Join(err, z.serveInsteadOfInput(z.recoverInput()))
	}
	return err
}

// mustRebuild reports whether the version lacks something other than a new input, so that no change can build on it.
func (z *Zone) mustRebuild() bool {
	return z.dynamic != nil && (z.dynamic.mustRemake || z.dynamic.reedited != nil)
}

// serveInsteadOfInput makes a version of earlier data, for a zone whose input must wait.
func (z *Zone) serveInsteadOfInput(earlier *zone.Zone) error {
	input, kind := z.input, z.inputKind
	defer func() { z.input, z.inputKind = input, kind }()
	z.input, z.inputKind = earlier, recovered
	err := z.advance(change{})
	if errors.Is(err, errWaitsForStorage) { // in an upgrade, even signatures that are due must wait
		z.builtFrom = z.input
		if z.dynamic != nil {
			z.dynamic.mustRemake = true
		}
		z.noteValidity(zone.Step{To: z.version.Zone})
		z.index(zone.Step{To: z.version.Zone})
		return nil
	}
	return err
}

// withdraw stops serving the zone. Its version stays, for the next to go on from.
func (z *Zone) withdraw() {
	z.input, z.builtFrom, z.step = nil, nil, nil
	z.index(zone.Step{})
}

// fold gives a version with a large overlay a new base.
func (z *Zone) fold() error {
	worn := z.version.Zone
	if z.builtFrom == nil || !worn.Worn() {
		return nil
	}
	z.process().garbage.beginChange()
	defer z.process().garbage.endChange()
	z.process().garbage.note(worn.Size())
	z.version.Zone = worn.Fold()
	z.replaceInput(worn, z.version.Zone)
	z.noteRecorded()
	z.index(zone.Step{From: worn, To: z.version.Zone})
	return nil
}

// replaceInput lets go of an input that has been folded.
func (z *Zone) replaceInput(worn, folded *zone.Zone) {
	if z.input == worn {
		z.input = folded
	}
	if z.builtFrom == worn {
		z.builtFrom = folded
	}
}
