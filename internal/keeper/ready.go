package keeper

import (
	"errors"
	"io/fs"
	"iter"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/zonedb"
)

// HasAllData reports whether the block awaits nothing. Once true, it stays so.
func (b *Block) HasAllData() bool {
	if b.hadAllData.Load() {
		return true
	}
	b.mu.Lock()
	isStarted := b.phase != preparing
	b.mu.Unlock()
	for range b.Awaited() {
		return false
	}
	b.hadAllData.Store(isStarted)
	return isStarted
}

// Awaited names each zone of the configuration that has no data, each member of a catalog that has yet to be tried,
// and each directory that has files and no zone with data. One bad file or member must not hold up the others.
func (b *Block) Awaited() iter.Seq[string] {
	return func(yield func(string) bool) {
		// A catalog zone is in the database a moment before its members, so this must come first.
		for _, c := range b.members.catalogs {
			if !c.hasPublishedMembers.Load() && !yield(c.copy.origin.String()) {
				return
			}
		}
		hasFiles, hasData := make([]bool, len(b.stanzas)), make([]bool, len(b.stanzas))
		for e := range b.DB.Load().Entries() {
			if number := e.Policy.Number; e.Policy.Layer == zonedb.Directory {
				hasFiles[number], hasData[number] = true, hasData[number] || e.Zone != nil
			} else if b.awaits(e) && !yield(e.Origin.String()) {
				return
			}
		}
		for i, s := range b.stanzas {
			mayHaveFiles := hasFiles[i] || errors.Is(s.directoryDoubt(), fs.ErrPermission)
			if mayHaveFiles && !hasData[i] && !yield("any zone of the directory "+s.Directory.Path) {
				return
			}
		}
	}
}

// awaits is for an entry that is not a directory's. After a reload, the server waits for no file or member that is new.
func (b *Block) awaits(e *zonedb.Entry) bool {
	switch {
	case e.Zone != nil:
		return false
	case e.Policy.Layer == zonedb.Secondary:
		return true
	case b.keeper.reloaded:
		return false
	case e.Policy.Layer == zonedb.Member:
		return b.faultsOf(e, b.zoneOf(e)).state(false) == control.Loading
	}
	return e.Policy.Layer == zonedb.File && e.Path != ""
}
