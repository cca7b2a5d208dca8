package keeper

import (
	"errors"
	"io/fs"
	"iter"
	"slices"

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

// awaitedOfCatalogs names what a new secondary lacks: each catalog whose members are not known yet,
// and each member that has no data and may still get some soon.
func (b *Block) awaitedOfCatalogs() iter.Seq[string] {
	return func(yield func(string) bool) {
		b.mu.Lock()
		catalogs := b.members.catalogs
		b.mu.Unlock()
		if !slices.ContainsFunc(catalogs, func(c *followedCatalog) bool { return c.delaysReadiness }) {
			return
		}
		// A catalog zone is in the database a moment before its members, so this comes before the look at those.
		for _, c := range catalogs {
			if c.delaysReadiness && !c.hasLiveMembers.Load() && !yield(c.copy.origin.String()) {
				return
			}
		}
		for e := range b.DB.Load().Entries() {
			s := b.secondaryOf(e)
			isAwaited := e.Zone == nil && s != nil && s.member != nil && s.member.in.delaysReadiness && !s.isGivenUp.Load()
			if isAwaited && !yield(e.Origin.String()) {
				return
			}
		}
	}
}

// awaitsMembers reports whether a catalog still keeps a block from being ready.
func (k *Keeper) awaitsMembers() bool {
	for _, b := range k.blocks {
		if b.hadAllData.Load() {
			continue
		}
		for range b.awaitedOfCatalogs() {
			return true
		}
	}
	return false
}

// mustAwaitMembers is for a catalog that has just been opened. A server that had it before this start, or that was
// ready before this reload, has zones to serve, and one that is missing must not take those out of service.
func (k *Keeper) mustAwaitMembers(catalog *secondary) bool {
	if k.reloaded {
		return k.wasAwaitingMembers
	}
	return catalog.State().Live() == nil
}

// answeredTries span about 15 seconds, in which a primary that is busy or still loading may come round.
const answeredTries = 5

// noteAnsweredTry is for a refresh that a primary has replied to, once its outcome is served. It needs the lock.
// Other refreshes do not count, as a primary that is down says nothing of the zone.
func (s *secondary) noteAnsweredTry() {
	s.triesAnswered++
	// With a copy, even an expired one, the next try waits for the SOA's timers, and may be hours away.
	if s.State().Zone != nil || s.triesAnswered >= answeredTries {
		s.isGivenUp.Store(true)
	}
}
