package keeper

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// previousKeeper is the keeper that a new one is to replace, with its sources held still. A nil one has nothing.
type previousKeeper struct {
	keeper *Keeper
	// files is by the zone's view, and again by anyView.
	files       map[fileID]*zoneFile
	directories map[directoryID]*stanza
	hints       map[string]hints
	secondaries map[secondaryID]*secondary
	derived     map[derivedID]*Zone
}

type fileID struct{ origin, path, view string }

// anyView lets a view that is new or renamed go on from the same file in another view, so that its serial does not fall.
const anyView = "\x00"

// pause holds the sources of a keeper, which may be nil, until handOver or resume.
func pause(k *Keeper) *previousKeeper {
	if k == nil {
		return nil
	}
	k.sources.Lock()
	p := &previousKeeper{
		keeper:      k,
		files:       map[fileID]*zoneFile{},
		directories: map[directoryID]*stanza{},
		hints:       map[string]hints{},
		secondaries: map[secondaryID]*secondary{},
		derived:     map[derivedID]*Zone{},
	}
	for _, b := range k.blocks {
		p.hints[b.hints.path] = b.hints
		for _, s := range b.stanzas {
			p.noteFiles(s)
		}
		for _, s := range b.secondaries.all() {
			p.secondaries[s.id()] = s
		}
		for _, d := range b.derived {
			if p.derived[d.id] == nil {
				p.derived[d.id] = d.zone
			}
		}
	}
	return p
}

func (p *previousKeeper) noteFiles(s *stanza) {
	if s.Directory != nil {
		p.directories[s.directoryID()] = s
	}
	for origin, file := range s.files {
		p.files[fileID{origin, file.path, s.block.View}] = file
		p.files[fileID{origin, file.path, anyView}] = file
	}
}

// file returns nil if no zone came from there.
func (p *previousKeeper) file(id fileID) *zoneFile {
	if p == nil {
		return nil
	}
	return cmp.Or(p.files[id], p.files[fileID{id.origin, id.path, anyView}])
}

// storage returns the same directory as the previous keeper has it, or nil.
func (p *previousKeeper) storage(dir *storageDir) *storageDir {
	if p == nil || dir == nil {
		return nil
	}
	return p.keeper.storages[dir.realPath]
}

// logUser returns the zone that has had a log of updates, or nil.
func (p *previousKeeper) logUser(dir *storageDir, logPath string) *Zone {
	old := p.storage(dir)
	if old == nil {
		return nil
	}
	old.mu.Lock()
	defer old.mu.Unlock()
	return old.logUsers[filepath.Base(logPath)]
}

// userOfFiles returns the zone that has had the same log or copy as z, or nil.
func (p *previousKeeper) userOfFiles(z *Zone) *Zone {
	old := p.storage(z.storage)
	if old == nil {
		return nil
	}
	old.mu.Lock()
	defer old.mu.Unlock()
	return cmp.Or(old.logUsers[z.files.logName()], old.users[z.files.name()])
}

// resume is for a reload that has failed.
func (p *previousKeeper) resume() {
	if p != nil {
		p.keeper.sources.Unlock()
	}
}

// handOver halts the previous keeper, lets each zone take over from its predecessor, and closes those that have no heir.
func (p *previousKeeper) handOver(zones []*Zone) {
	if p == nil {
		return
	}
	defer p.resume()
	p.keeper.halt()
	// Of the zones with one predecessor, the one that has its files must be the heir.
	for _, needsFiles := range []bool{true, false} {
		for _, z := range zones {
			if before := z.predecessor; before != nil && (!needsFiles || z.hasFilesOf(before) || z.hasLogOf(before)) {
				z.locked(z.takeOver)
			}
		}
	}
	for _, z := range p.keeper.zones() {
		z.locked(z.warnOfUpdatesLeft)
		z.close()
	}
	for _, b := range p.keeper.blocks {
		b.retire()
	}
}

// succeed names the zone's predecessor, opens the zone, and has it start from what the predecessor has now.
// That is the user of the same files or else alike, which may be nil. It takes the lock, and changes only this zone.
// read is what the zone's file has just given, or nil.
func (z *Zone) succeed(alike *Zone, read *zone.Zone) error {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.files != nil && !z.signing.On {
		z.files.justRead = read
		defer func() { z.files.justRead = nil }()
	}
	if z.outputs != nil || z.predecessor != nil || z.files != nil && z.files.store != nil { // another stanza has done it
		return z.open()
	}
	z.predecessor = alike
	if z.kind != transferred { // whose file may now be for another source
		z.predecessor = cmp.Or(z.keeper.previous.userOfFiles(z), alike)
	}
	err := z.open()
	if p := z.predecessor; p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		z.inherit(p)
	}
	return err
}

func (z *Zone) isInStorageOf(other *Zone) bool {
	return z.storage != nil && other.storage != nil && z.storage.realPath == other.storage.realPath
}

func (z *Zone) hasFilesOf(other *Zone) bool {
	if z.files == nil || other.files == nil {
		return false
	}
	if z.storage == nil || other.storage == nil {
		return z.files.config.JournalPath == other.files.config.JournalPath
	}
	return z.isInStorageOf(other) && z.files.name() == other.files.name()
}

func (z *Zone) hasLogOf(other *Zone) bool {
	return z.dynamic != nil && other.dynamic != nil && z.isInStorageOf(other) && z.files.logName() == other.files.logName()
}

// inherit copies what the zone can use of another's state. It needs both locks.
func (z *Zone) inherit(p *Zone) {
	z.input, z.builtFrom = nil, nil
	isSameCheck := z.signing == p.signing && z.updated == p.updated && z.serialFromMtime == p.serialFromMtime
	isSameSource := z.dialect == p.dialect && (z.kind != signedCopy || z.source.Primary() == p.source.Primary())
	if p.input != nil && isSameSource && (isSameCheck || z.check(zone.Step{To: p.input}) == nil) {
		z.input, z.inputKind = p.input, p.inputKind
	}
	if z.hasLogOf(p) {
		z.dynamic.inherit(p.dynamic)
		z.dynamic.mustRemake = z.dynamic.mustRemake || z.signing != p.signing
		z.inheritKeys(p.dynamic.keys)
	}
	stored := z.version.Zone
	mayChoose := z.dynamic != nil || z.choosesSerial()
	if p.version.Zone == nil || stored != nil && mayChoose && record.SerialAfter(stored.Serial(), p.version.Zone.Serial()) {
		return
	}
	z.version = p.version
	if z.hasFilesOf(p) || z.files == nil {
		z.freshStart.Store(p.freshStart.Load())
	}
	if p.view != z.view && !z.hasLogOf(p) {
		z.noteOthersVersion()
	}
	if z.files != nil {
		z.files.isForeign = p.input == nil && (!z.hasFilesOf(p) || p.files.isForeign)
		z.files.salvaged = p.inputKind == salvaged || p.files != nil && p.files.salvaged
	}
	isMadeAlike := z.hasLogOf(p) || z.dynamic == nil && p.dynamic == nil
	if z.input != nil && isMadeAlike && (p.signing.On || !z.signing.On) { // no unsigned version is served with sign
		z.builtFrom = p.builtFrom
	}
}

func (d *dynamic) inherit(p *dynamic) {
	d.reedited, d.mustRemake = slices.Clone(p.reedited), p.mustRemake
	d.keyReport.Store(p.keyReport.Load())
	d.validity.Store(p.validity.Load())
	d.failedUpdate.Store(p.failedUpdate.Load())
	d.lostUpdates.Store(p.lostUpdates.Load())
}

// takeOver inherits the predecessor's last state. The first to do so in its view is its heir, and gets its updates and its outputs.
func (z *Zone) takeOver() {
	p := z.predecessor
	if p == nil {
		return
	}
	z.predecessor = nil
	p.mu.Lock()
	defer p.mu.Unlock()
	z.inherit(p)
	z.inheritedRevision = p.servedRevision()
	if p.heir != nil || p.view != z.view && !z.hasLogOf(p) {
		return
	}
	if z.hasLogOf(p) && z.dynamic.log != nil {
		z.dynamic.log.View = z.view
	} else {
		p.warnOfUpdatesLeft()
	}
	z.outputs = append(z.outputs, p.outputs...)
	p.heir, p.outputs = z, nil
	p.shut()
}

// close stores what is left to store, and ends the zone's changes. Its blocks keep what they have. It takes the lock.
func (z *Zone) close() {
	z.locked(func() {
		if z.isStarted() && (z.dynamic != nil || z.hasFault(ofStorage)) {
			z.saveAtLast()
		}
		z.shut()
	})
}

// saveAtLast gives what exists only in memory one more try.
func (z *Zone) saveAtLast() {
	if z.dynamic != nil && z.signing.GeneratesKeys() {
		z.followKeys()
	}
	if err := z.saveAll(); err != nil && !z.hasFault(ofStorage) {
		z.keeper.log.error(z.about(err.Error()))
	}
}

func (z *Zone) shut() {
	z.closed = true
	if z.dynamic != nil {
		z.dynamic.keys.Leave()
	}
	if f := z.faults.Load(); f != nil && f.timer != nil {
		f.timer.Stop()
	}
	if z.storage != nil {
		z.storage.unclaim(z)
	}
}

// warnOfUpdatesLeft is for a zone whose updates no other will serve.
func (z *Zone) warnOfUpdatesLeft() {
	if z.isStarted() && z.hasUpdates() && z.dynamic.log.Edits.Size() > 0 {
		z.keeper.log.warning(fmt.Sprintf("The updates of %s are no longer served; they stay in %s", z.origin, z.dynamic.log.Path()))
	}
}

// forget lets go of the data of a closed zone that is still pointed at. It takes the lock.
func (z *Zone) forget() {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.input, z.builtFrom, z.version, z.heir = nil, nil, zone.Version{}, nil
}
