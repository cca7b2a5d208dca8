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
	if !b.hasPublished.Load() {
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
		for name := range b.awaitedOfCatalogs() {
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

// awaitedOfCatalogs names each catalog whose members are not known yet, each member that has no data and is not at fault,
// and each catalog that has members and none with data. One bad member must not hold up the others.
func (b *Block) awaitedOfCatalogs() iter.Seq[string] {
	return func(yield func(string) bool) {
		b.mu.Lock()
		catalogs := b.members.catalogs
		b.mu.Unlock()
		if catalogs == nil {
			return
		}
		// A catalog zone is in the database a moment before its members, so this comes before the look at those.
		for _, c := range catalogs {
			if !c.wasReady && !c.hasLiveMembers.Load() && !yield(c.copy.origin.String()) {
				return
			}
		}
		hasData := map[*followedCatalog]bool{}
		for e := range b.DB.Load().Entries() {
			s := b.secondaryOf(e)
			if s == nil || s.member == nil || s.member.in.wasReady {
				continue
			}
			hasData[s.member.in] = hasData[s.member.in] || e.Zone != nil
			if e.Zone == nil && !s.isAtFault() && !yield(e.Origin.String()) {
				return
			}
		}
		for c, has := range hasData {
			if !has && !yield("any member of the catalog "+c.copy.origin.String()) {
				return
			}
		}
	}
}

// isAtFault is for a zone without data. It reports whether the cause lies with that zone, and not with a primary that is down.
func (s *secondary) isAtFault() bool {
	if s.State().Zone != nil { // an expired copy waits for its SOA's RETRY, so a second try may be hours away
		return s.answeredRefreshes.Load() >= 1
	}
	return s.answeredRefreshes.Load() >= 2 // a primary may have stopped in the middle of the first
}

// wasReadyCatalog reports whether the secondary is a catalog whose block has been ready, under this keeper or an earlier one.
func (s *secondary) wasReadyCatalog() bool {
	return s != nil && s.catalog != nil && (s.catalog.wasReady || s.stanza.block.hadAllData.Load())
}
