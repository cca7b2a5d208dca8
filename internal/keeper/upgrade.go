package keeper

import (
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// During an upgrade, the old process serves and writes until the new one has bound its sockets, and a moment longer.

const (
	// stopPatience is ample for the old process to stop reading its sockets. It may take far longer to exit.
	stopPatience = 200 * time.Millisecond
	// catchUpPatience bounds how long queries wait for the last updates.
	catchUpPatience = time.Second
	// followInterval is the time between two looks at the updates while the old process is there.
	followInterval = 20 * time.Millisecond
)

// catchUpWithPredecessor takes in all that the old process may have served since this one read the files.
func (k *Keeper) catchUpWithPredecessor() {
	for _, b := range k.blocks {
		for _, s := range b.stanzas {
			s.watcher.LookNow(s.use)
		}
	}
	k.followStorage()
}

// followStorage goes on from the versions that the old process has stored.
func (k *Keeper) followStorage() {
	for _, dir := range k.storages {
		for _, z := range dir.zones() {
			if z.kind != transferred {
				z.do(z.followFiles)
			}
		}
	}
	for _, b := range k.blocks {
		for _, s := range b.secondaries.all() {
			s.followFiles()
		}
	}
}

// followFiles does not read a copy whose serial the log has too.
func (z *Zone) followFiles() {
	if z.isDerived() {
		z.passOldCopy()
	} else if z.choosesSerial() && !z.hasUpdates() {
		z.rereadCopy()
	}
	z.rebuild(zone.Step{})
}

func (s *secondary) followFiles() {
	var stored storage.State
	s.copy.locked(func() { stored = s.copy.rereadCopy() })
	if own := s.State().Zone; stored.Zone != nil && (own == nil || record.SerialAfter(stored.Zone.Serial(), own.Serial())) {
		found := replica.Transfer{Step: zone.Step{To: stored.Zone}, Refreshed: stored.Refreshed}
		_ = s.accept(found, func() {}) // the next refresh finds the same error
	}
}

// reclaimFiles writes anew the copies that the old process has written last.
func (k *Keeper) reclaimFiles() {
	for _, dir := range k.storages {
		for _, z := range dir.zones() {
			z.do(func() {
				if f := z.files; f.store != nil && f.store.IsBehind() {
					f.store = storage.New(f.config)
				}
			})
		}
	}
}

// followUpdates serves those that the old process has taken.
func (k *Keeper) followUpdates() {
	for _, dir := range k.storages {
		for _, z := range dir.dynamicZones() {
			isBehind := false
			z.locked(func() {
				isBehind = z.updated && z.isStarted() && (z.dynamic.log.IsBehind() || z.mustRebuild())
			})
			if isBehind {
				z.do(func() { z.rebuild(zone.Step{}) })
			}
		}
	}
}

func (k *Keeper) sharesStorage() bool {
	for _, dir := range k.storages {
		if dir.IsShared() {
			return true
		}
	}
	return false
}

// AwaitPredecessor is to be called after Commit, before queries are read. In an upgrade it returns once the old
// process should have stopped, its updates are served, and the derived zones have passed its versions.
// The queries wait in their socket meanwhile.
func (k *Keeper) AwaitPredecessor() {
	if !k.upgraded {
		return
	}
	caughtUp := make(chan struct{})
	go func() {
		for deadline := time.Now().Add(stopPatience); k.sharesStorage() && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		k.followUpdates()
		k.resumeDerivedCopies()
		close(caughtUp)
		for k.sharesStorage() && k.ctx.Err() == nil {
			time.Sleep(followInterval)
			k.followUpdates()
		}
		k.followStorage()
		k.reclaimFiles()
	}()
	select {
	case <-caughtUp:
	case <-time.After(catchUpPatience):
	}
}
