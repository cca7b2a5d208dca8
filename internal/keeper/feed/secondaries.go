package feed

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/zonedb"
)

// Secondaries feeds the zones of one block that come by transfer.
type Secondaries struct {
	SecondariesConfig
	// catalogs are the zones that list others. named has the keys of the zones that the Corefile names.
	catalogs []*catalog
	named    map[string]bool

	// turn is held while members come and go.
	turn pace.Turns

	mu    sync.RWMutex
	byKey map[zoneKey]*Secondary
}

// SecondariesConfig is what they need of their server and block.
type SecondariesConfig struct {
	Roster    *life.Roster
	Stanzas   []*life.Stanza
	Replicas  *replica.Shared
	Scheduler *replica.Scheduler
	// Receives has the domains whose queries come to the block.
	Receives []dnsname.Name
	// OnMembersKnown is called once a catalog zone has first come.
	OnMembersKnown func()
}

type zoneKey struct {
	origin string
	class  uint16
}

// ClaimSecondaries claims the zones that the stanzas name.
func ClaimSecondaries(config SecondariesConfig) *Secondaries {
	all := &Secondaries{SecondariesConfig: config, turn: pace.NewTurns(1), byKey: map[zoneKey]*Secondary{}}
	for _, stanza := range config.Stanzas {
		if stanza.Primaries == nil {
			continue
		}
		stanza.AfterCheck = func(isReplaced bool) {
			if isReplaced {
				all.followStorageOf(stanza)
			}
		}
		memberPolicy := stanza.Policy
		memberPolicy.Layer = zonedb.Member
		for _, origin := range stanza.Origins {
			s := all.newSecondary(stanza, stanza.ClaimCopy(origin), nil)
			if stanza.MembersWithin != nil {
				s.catalog = &catalog{Secondary: s, memberPolicy: &memberPolicy}
				all.catalogs = append(all.catalogs, s.catalog)
			}
			s.claimSigned()
			all.add(s)
		}
	}
	return all
}

// Open finds what to serve of each zone until a primary is heard from.
func (all *Secondaries) Open() error {
	for _, s := range all.list() {
		if file := s.stanza.File; file != "" {
			if _, err := disk.Stat(filepath.Dir(file)); err != nil {
				return s.stanza.AtPlace(paths.Explain(err, "authority", file))
			}
		}
		if err := errors.Join(s.openCopy(), s.openSigned()); err != nil {
			return s.stanza.AtPlace(err)
		}
	}
	return nil
}

// Review is for a check, after Open. It logs what a start would complain of, and returns the entries that the zones
// would have before signing.
func (all *Secondaries) Review() (entries []*zonedb.Entry) {
	all.logRemarks()
	for _, s := range all.list() {
		if s.copy.Zone == nil { // Open has failed before it
			continue
		}
		e := s.Policy.EmptyEntry(s.Origin(), "")
		e.Class, e.Zone = s.copy.Class(), s.first.Live()
		entries = append(entries, e)
		s.copy.Review(nil)
		if s.signed != nil {
			s.signed.Review(e.Zone)
		}
	}
	return entries
}

// Start has the zones served with the copies that they start from, and returns them. They must be settled once their
// block is open.
func (all *Secondaries) Start() (zones []*life.Zone) {
	all.logRemarks()
	for _, s := range all.list() {
		s.start()
		zones = append(zones, s.Zones()...)
	}
	return zones
}

// Run has the zones kept fresh until Stop.
func (all *Secondaries) Run() {
	for _, s := range all.list() {
		if s.catalog == nil {
			all.Scheduler.Add(s.Replica)
		}
	}
	for _, c := range all.catalogs {
		c.followCopy() // which the Corefile before may have refreshed since Open
		all.Scheduler.Add(c.Replica)
	}
}

// Stop ends the refreshes, without waiting for those under way.
func (all *Secondaries) Stop() {
	for _, s := range all.list() {
		s.Replica.Stop()
	}
}

// Forget lets go of all zones, once the roster is closed.
func (all *Secondaries) Forget() {
	all.turn.Take()
	defer all.turn.Release()
	all.mu.Lock()
	defer all.mu.Unlock()
	all.byKey, all.catalogs = nil, nil
}

// followStorageOf has a stanza's zones refreshed if others follow from their copies, which may now be the storage's.
func (all *Secondaries) followStorageOf(stanza *life.Stanza) {
	for _, s := range all.list() {
		if s.stanza == stanza && (s.signed != nil || s.catalog != nil) {
			s.Replica.RefreshNow(false, func() {})
		}
	}
}

// At returns nil for a zone that is none of them.
func (all *Secondaries) At(origin dnsname.Name, class uint16) *Secondary {
	all.mu.RLock()
	defer all.mu.RUnlock()
	return all.byKey[zoneKey{origin.Key(), class}]
}

// Of returns nil for an entry that is not a secondary's.
func (all *Secondaries) Of(e *zonedb.Entry) *Secondary {
	if s := all.At(e.Origin, e.Class); s != nil && s.Policy == e.Policy && e.Apex == nil {
		return s
	}
	return nil
}

// list returns them in the order of their origins' keys.
func (all *Secondaries) list() []*Secondary {
	all.mu.RLock()
	defer all.mu.RUnlock()
	return slices.SortedFunc(maps.Values(all.byKey), func(a, b *Secondary) int {
		return bytes.Compare(a.Origin(), b.Origin())
	})
}

func (all *Secondaries) add(s *Secondary) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.byKey[zoneKey{s.Origin().Key(), s.copy.Class()}] = s
}

func (all *Secondaries) remove(s *Secondary) {
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.byKey, zoneKey{s.Origin().Key(), s.copy.Class()})
}

// Refresh asks the primaries of the selected zones now, and calls done for each once its outcome is served.
// With isForced, it takes their zones whatever their serials. It returns early if ctx ends.
func (all *Secondaries) Refresh(ctx context.Context, selection zonedb.Selection, isForced bool, done func(*Secondary)) {
	selected := slices.DeleteFunc(all.list(), func(s *Secondary) bool { return !selection.HasOrigin(s.Origin()) })
	ended := make(chan *Secondary, len(selected))
	for _, s := range selected {
		s.Replica.RefreshNow(isForced, func() { ended <- s })
	}
	for range selected {
		select {
		case <-ctx.Done():
			return
		case s := <-ended:
			if s.member != nil { // which its catalog may have stopped, and be about to remove
				all.turn.Take()
				all.turn.Release()
			}
			done(s)
		}
	}
}
