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
	b.mu.Lock()
	isStarted := b.phase != preparing
	b.mu.Unlock()
	for range b.Awaited() {
		return false
	}
	b.hadAllData.Store(isStarted)
	return isStarted
}

// Awaited names each zone of the configuration that has no data, and each directory that has files and no zone
// with data. One bad file in a directory must not hold up the others.
func (b *Block) Awaited() iter.Seq[string] {
	return func(yield func(string) bool) {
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

// awaits is for an entry that is not a directory's. A server that was ready waits for no new file.
func (b *Block) awaits(e *zonedb.Entry) bool {
	isNamedFile := e.Policy.Layer == zonedb.File && e.Path != ""
	return e.Zone == nil && (e.Policy.Layer == zonedb.Secondary || isNamedFile && !b.keeper.reloaded)
}
