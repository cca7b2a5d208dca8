package life

import (
	"errors"
	"slices"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/zone"
)

// This file has how a zone outlasts a change of its settings.

// likeness is how well a zone that an earlier claim has suits a new claim.
type likeness uint8

const (
	unlike likeness = iota
	sameView
	// sameCopy is a secondary's zone whose key or primaries have changed.
	sameCopy
	// sameFileInOtherView lets a view that is new or renamed start from the last good version, and its serial not fall.
	sameFileInOtherView
	sameSource
	sameFiles
	sameLog
)

func (s *settings) likenessTo(old *settings) likeness {
	isSameView := s.stanza.View == old.stanza.View
	switch {
	case s.kind != old.kind || s.class != old.class:
		return unlike
	case s.hasLogOf(old):
		return sameLog
	case s.hasFilesOf(old) && (s.kind != transferred || isSameView && s.hasSourceOf(old)):
		return sameFiles
	case isSameView && s.hasSourceOf(old):
		return sameSource
	case s.kind == fromFile && s.hasSourceOf(old):
		return sameFileInOtherView
	case s.takesCopyOf(old):
		return sameCopy
	case isSameView:
		return sameView
	}
	return unlike
}

func (s *settings) hasSourceOf(other *settings) bool {
	return s.path == other.path && s.stanza.primary == other.stanza.primary
}

// bind gives the claim its zone: that of the claim which it replaces, or the likest of the Corefile before, or a new one.
// If the likest suits another claim better, it returns that zone, for the new one to start from.
func (c *Claim) bind(replaced *Claim) (model *Zone) {
	r := c.stanza.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.Zone != nil {
		return nil
	}
	if replaced != nil {
		c.Zone = replaced.Zone
		return nil
	}
	old, like, isFree := c.likestBefore()
	if isFree && like != sameFileInOtherView {
		c.Zone = old.Zone
		return nil
	}
	c.Zone = &Zone{turn: pace.NewTurns(1), state: state{settings: &c.settings}, report: report{settings: &c.settings}}
	if like > sameView {
		return old.Zone
	}
	return nil
}

// likestBefore returns the claim in the roster before that suits c best, and whether its zone is c's to take.
// It needs the roster's lock.
func (c *Claim) likestBefore() (best *Claim, like likeness, isFree bool) {
	r := c.stanza.roster
	if r.previous == nil {
		return nil, unlike, false
	}
	r.previous.mu.Lock()
	defer r.previous.mu.Unlock()
	key := c.origin.Key()
	for _, old := range r.previous.claims[key] {
		ours := c.likenessTo(&old.settings)
		isTaken := slices.ContainsFunc(r.claims[key], func(rival *Claim) bool {
			return rival.Zone == old.Zone || rival.Zone == nil && rival.likenessTo(&old.settings) > ours
		})
		if old.Zone != nil && ours != unlike && (ours > like || ours == like && !isFree && !isTaken) {
			best, like, isFree = old, ours, !isTaken
		}
	}
	return best, like, isFree
}

// Prospect is what a zone would have to start from under a claim.
type Prospect struct {
	// HasLastGood is set if there is a version to serve while the source fails. IsSalvaged is set if that lacks records.
	HasLastGood, IsSalvaged bool
	// Copy has the newest version. A secondary's may have expired.
	Copy replica.State
}

// Open finds the claim's zone, and reads what the storage has of it. It changes nothing that is served or stored.
// The claim may replace another in the same roster, as when a file moves. read is what a file has just given, or nil.
func (c *Claim) Open(replaced *Claim, read *zone.Zone) (prospect Prospect, err error) {
	c.allowBorrowing()
	if model := c.bind(replaced); model != nil {
		c.Zone.startFrom(model)
	}
	err = c.preview(func(z *Zone) error {
		err := z.openExpecting(read)
		prospect.HasLastGood = z.input != nil || z.canRecover()
		prospect.IsSalvaged = z.inputKind == Salvaged || z.files != nil && z.files.salvaged
		prospect.Copy = replica.State{Zone: z.version.Zone, Refreshed: z.provenance.vouchedAt}
		prospect.Copy.Doubtful = z.provenance.otherSource != nil
		return err
	})
	return prospect, err
}

// startFrom gives a new zone what it can use of another's state, which stays as it is.
func (z *Zone) startFrom(model *Zone) {
	z.turn.Take()
	defer z.turn.Release()
	model.turn.Take()
	defer model.turn.Release()
	own := z.settings
	z.state = model.state
	z.faults = nil
	z.reconfigure(own, false)
}

// preview shows look the zone as it would be under the claim. The zone itself keeps the settings that it has.
func (c *Claim) preview(look func(*Zone) error) error {
	z := c.Zone
	z.turn.Take()
	defer z.turn.Release()
	if z.settings != &c.settings {
		z = &Zone{state: z.state}
		z.reconfigure(&c.settings, true)
	}
	return z.contained("the opening", func() error { return look(z) })
}

// changeZone runs work on the zone under the claim's settings. What it makes is served once the zone is settled.
// It reports false, and does nothing, if the claim's roster has been closed or replaced.
func (c *Claim) changeZone(work func(*Zone)) (isDone bool) {
	z := c.Zone
	z.inTurn(func() {
		if c.stanza.roster.Context.Err() != nil {
			return
		}
		if z.settings != &c.settings {
			z.leaveSettingsFor(&c.settings)
			z.reconfigure(&c.settings, true)
			z.resumeKeyLooks()
			z.planHistory()
		}
		z.isLive, isDone = true, true
		work(z)
	})
	return isDone
}

// leaveSettingsFor ends the zone's use of whatever the next settings do without.
func (z *Zone) leaveSettingsFor(next *settings) {
	z.saveAtLast()
	switch {
	case z.dynamic == nil:
	case next.hasLogOf(z.settings) && z.dynamic.log != nil:
		z.dynamic.log.View = next.stanza.View
	case next.dynamic == nil || disk.RealPath(next.files.logPath) != disk.RealPath(z.files.logPath):
		z.noteUpdatesLeft()
	}
	z.leaveViews()
	z.takeOffer().done()
	z.resolutions = nil // the next Corefile resolves them anew
}

// reconfigure gives the zone other settings, and drops what it has that does not hold under them.
// Unless it only starts from another's state, it goes on with the open files whose place stays. It changes nothing but z and next.
func (z *Zone) reconfigure(next *settings, isOwnState bool) {
	before, hadInput := z.settings, z.input != nil
	z.revisionAtReload = z.servedRevision()
	z.settings = next
	keepsLog := isOwnState && next.hasLogOf(before)
	keepsFiles := next.hasFilesOf(before)
	// A file that moves within its directory, or takes its updates along, is still the zone's source.
	isMoved := z.kind == fromFile && (keepsLog || next.stanza.roster == before.stanza.roster)
	keepsSource := next.hasSourceOf(before) || isMoved || next.takesCopyOf(before)
	readsAlike := keepsSource && next.dialect() == before.dialect()

	if next.takesCopyOf(before) {
		z.changeSource(before)
	}
	if keepsLog {
		z.keepDynamic(before)
	}
	checksAlike := next.signing() == before.signing() && next.takesUpdates == before.takesUpdates &&
		next.serialFromMtime == before.serialFromMtime
	if hadInput && (!readsAlike || !checksAlike && z.check(zone.Step{To: z.input}) != nil) {
		z.input = nil
	}
	isMadeAlike := keepsLog || next.dynamic == nil && before.dynamic == nil
	if z.input == nil || !isMadeAlike || next.signs && !before.signs { // no unsigned version is served with sign
		z.builtFrom = nil
	}
	if z.kind == fromFile && z.version.Zone.MayHaveALIAS() && next.stanza.View != before.stanza.View {
		z.builtFrom, z.mayHaveOthersAddresses, z.ownCopy = nil, true, nil
	}
	if !keepsSource || z.kind == transferred && !readsAlike {
		z.provenance, z.faults = provenance{}, nil
		if z.dynamic == nil && !z.choosesSerial() { // or else it keeps our serial from falling
			z.version = zone.Version{}
		}
	}
	if z.files != nil && z.version.Zone != nil { // or else the files are read again, as someone may have mended them
		if keepsFiles && isOwnState && z.files.config.Source == before.files.config.Source {
			z.files.openFiles = before.files.openFiles
		}
		z.keepVersion(before, hadInput && keepsSource)
	}
	if z.dynamic != nil && z.version.Zone != nil && !keepsLog && next.stanza.View != before.stanza.View {
		z.dynamic.isOthersVersion = true
	}
}

// keepDynamic goes on with the updates and keys that the zone has had under other settings.
func (z *Zone) keepDynamic(before *settings) {
	z.leaveViews()
	d := z.dynamic
	*d = *before.dynamic
	d.reedited, d.ring, d.toRenew = slices.Clone(d.reedited), nil, nil
	d.mustRemake = d.mustRemake || z.signing() != before.signing()
	if !z.signs || before.dynamic.ring == nil {
		return
	}
	ring, signAgain := before.dynamic.ring.With(z.keySettings())
	d.ring, d.mustRemake = ring, d.mustRemake || signAgain
	if z.input != nil {
		d.ring.Join()
	}
}

// keepVersion notes how the version that the zone has had under other settings stands to its files.
func (z *Zone) keepVersion(before *settings, wasFed bool) {
	f, keepsFiles := z.files, z.hasFilesOf(before)
	f.isForeign = !wasFed && (!keepsFiles || before.files.isForeign)
	f.salvaged = z.inputKind == Salvaged || before.files != nil && before.files.salvaged
}

// saveAndClose is the zone's last event. Its blocks keep what they have.
func (z *Zone) saveAndClose() error {
	defer z.close()
	if z.dynamic != nil {
		z.run(applyUpdates)
	}
	z.saveAtLast()
	return nil
}

// saveAtLast gives what exists only in memory one more try, before the zone leaves its settings.
func (z *Zone) saveAtLast() {
	if !z.isStarted() {
		return
	}
	z.followStorage()
	if z.isSignedHere() && z.stanza.Signing.GeneratesKeys() && z.hold() == nil {
		z.followKeys()
	}
	err := z.saveAll()
	if err == nil && z.kind == transferred && z.path == z.files.config.CopyPath && z.version.Zone != nil && z.hold() == nil {
		err = z.explainSave(z.version, z.files.store.Flush(z.stateOf(z.version))) // as other tools may read a DBFILE
	}
	if err != nil && !z.hasFault(ofStorage) && !errors.Is(err, errOldProcessWrites) {
		z.log().Error(z.about(err.Error()))
	}
}

// close ends the zone's changes, and lets go of whoever waits for one.
func (z *Zone) close() {
	z.isClosed = true
	z.leaveViews()
	z.forgetFailures()
	z.updateReport() // after which nothing more is handed in
	answer(z.takeUpdates(), ErrNotLoaded)
	z.takeOffer().done()
}
