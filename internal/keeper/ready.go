package keeper

import (
	"errors"
	"io/fs"
	"iter"

	"github.com/authority/authority/internal/zonedb"
)

// HasAllData reports whether the block awaits nothing. Once true, it stays so.
func (b *Block) HasAllData() bool {
	if b.hadAllData.Load() {
		return true
	}
	if !b.isStarted.Load() {
		return false
	}
	for range b.Awaited() {
		return false
	}
	b.hadAllData.Store(true)
	return true
}

// Awaited names each zone of the configuration that has no data, each directory that has files and no zone
// with data, and what the catalogs lack. One bad file in a directory must not hold up the others.
func (b *Block) Awaited() iter.Seq[string] {
	return func(yield func(string) bool) {
		for name := range b.secondaries.AwaitedMembers {
			if !yield(name) {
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
		for i, s := range b.files {
			mayHaveFiles := hasFiles[i] || errors.Is(s.Doubt(), fs.ErrPermission)
			if mayHaveFiles && !hasData[i] && !yield("any zone of the directory "+s.Directory.Path) {
				return
			}
		}
	}
}

// awaits is for an entry that is not a directory's. A server that was ready waits for no new file.
func (b *Block) awaits(e *zonedb.Entry) bool {
	isNamedFile := e.Policy.Layer == zonedb.File && e.Path != ""
	return e.Zone == nil && (e.Policy.Layer == zonedb.Secondary || isNamedFile && !b.keeper.isReload)
}

// awaitsMembers reports whether a catalog still keeps the block from being ready.
func (b *Block) awaitsMembers() bool {
	if b.hadAllData.Load() {
		return false
	}
	for range b.secondaries.AwaitedMembers {
		return true
	}
	return false
}

// mustAwaitMembers is for a catalog that has just been opened. A server that had it before this start, or that was
// ready before this reload, has zones to serve, and one that is missing must not take those out of service.
func (k *Keeper) mustAwaitMembers(hasLiveCopy bool) bool {
	if k.isReload {
		return k.wasAwaitingMembers
	}
	return !hasLiveCopy
}
