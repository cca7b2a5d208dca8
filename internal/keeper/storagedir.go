package keeper

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/storage"
)

// storageDir is a storage, and the zones that have files in it.
type storageDir struct {
	*storage.Directory
	keeper   *Keeper
	realPath string
	// stanzas are those that name it, and dynamic those of them that take updates or sign.
	stanzas []*stanza
	dynamic dynamicStanzas

	mu sync.Mutex
	// users has each zone under the name of its journal, and logUsers under that of its log of updates.
	users, logUsers map[string]*Zone

	// checking is held by check. failedAt is zero while the directory can be written.
	checking sync.Mutex
	failedAt time.Time
	// isBeingMended is set from when a check has found the directory replaced until the next check.
	isBeingMended bool
	// failure describes that. It can be read while a disk that hangs holds up the check.
	failure atomic.Pointer[string]
}

// storageError is one that all zones of a storage have, and that is logged once for them.
type storageError struct{ error }

func (e storageError) Unwrap() error { return e.error }

// storageFor returns nil for a source without one.
func (k *Keeper) storageFor(s *Source) (*storageDir, error) {
	if s.Storage == "" {
		return nil, nil
	}
	realPath := RealPath(s.Storage)
	if k.storages[realPath] == nil {
		opened, err := k.openStorage(s.Storage)
		if err != nil {
			return nil, paths.Explain(err, "storage", s.Storage)
		}
		k.storages[realPath] = &storageDir{
			Directory: opened, keeper: k, realPath: realPath,
			users: map[string]*Zone{}, logUsers: map[string]*Zone{},
		}
	}
	return k.storages[realPath], nil
}

func (k *Keeper) openStorage(path string) (*storage.Directory, error) {
	if k.isChecking {
		return storage.InspectDirectory(path)
	}
	return storage.OpenDirectory(path, k.upgraded)
}

// describeFailure is for an error that keeps all zones from writing.
func (d *storageDir) describeFailure(err error) string {
	return fmt.Sprintf("The storage %s cannot be written, so updates are refused and nothing is stored: %v (%s: %s)",
		d.Path(), err, d.stanzas[0].Place, paths.Context("storage", d.Path()))
}

func (d *storageDir) hold() error {
	if err := d.Hold(); err != nil {
		return storageError{err}
	}
	return nil
}

func (d *storageDir) zones() []*Zone {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Values(d.users))
}

func (d *storageDir) dynamicZones() []*Zone {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Values(d.logUsers))
}

func (d *storageDir) release() {
	d.mu.Lock()
	defer d.mu.Unlock()
	clear(d.users)
	clear(d.logUsers)
}

// every runs work at an interval until the keeper halts.
func (k *Keeper) every(interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-k.ctx.Done():
			return
		case <-ticker.C:
			work()
		}
	}
}

func (d *storageDir) watch() {
	d.keeper.every(d.keeper.tick, func() { d.keeper.whileCurrent(d.mendIfNeeded) })
}

// check reports whether the directory is back after a failure, and whether it may have other files than it had.
func (d *storageDir) check() (isBack, replaced bool) {
	d.checking.Lock()
	defer d.checking.Unlock()
	log := d.keeper.log
	if err := d.Hold(); err != nil {
		d.failure.Store(new(d.describeFailure(err)))
		if d.failedAt.IsZero() {
			d.failedAt = time.Now()
			log.error(d.describeFailure(err))
		}
		return false, false
	}
	isBack, replaced = !d.failedAt.IsZero(), d.WasReplaced()
	d.isBeingMended = replaced
	if isBack {
		log.info(fmt.Sprintf("The storage %s can be written again, after %v", d.Path(), time.Since(d.failedAt).Round(time.Second)))
	} else if replaced {
		log.warning(fmt.Sprintf("The storage %s has been removed, or replaced by another", d.Path()))
	}
	d.failedAt = time.Time{}
	d.failure.Store(nil)
	return isBack, replaced
}

// mayHaveOtherFiles reports whether the directory has just been replaced. A zone may notice that before the check does.
func (d *storageDir) mayHaveOtherFiles() bool {
	d.checking.Lock()
	defer d.checking.Unlock()
	return d.Hold() == nil && (d.IsReplaced() || d.isBeingMended)
}

// mendIfNeeded has the zones write what a directory that is back or new lacks.
func (d *storageDir) mendIfNeeded() {
	isBack, replaced := d.check()
	if isBack || replaced {
		// The dynamic zones go first, as their updates and keys exist nowhere else.
		zones := slices.Concat(d.dynamicZones(), slices.DeleteFunc(d.zones(), func(z *Zone) bool { return z.dynamic != nil }))
		for _, z := range zones {
			z.do(func() { z.reconcile(replaced) })
		}
	}
	for _, s := range d.stanzas {
		s.saveList(replaced)
	}
	if replaced {
		d.keeper.log.info(fmt.Sprintf("The storage %s has been written again from memory", d.Path()))
	}
}

// reconcile brings a zone and its files together, after those were out of reach or have been replaced.
func (z *Zone) reconcile(replaced bool) {
	if replaced {
		z.rereadCopy()
	}
	if z.signing.On {
		if replaced {
			z.ring().NoteStorageReplaced()
		}
		z.followKeys()
	}
	z.tryAgain()
}

// tendZones gives each dynamic zone its round, as often as its stanza's files are looked at and at least each minute.
func (d *storageDir) tendZones() {
	longest := 60 * d.keeper.tick
	shortest := longest
	for _, s := range d.stanzas {
		shortest = min(shortest, s.tendInterval(longest))
	}
	for _, z := range d.dynamicZones() { // a reload has ended the timers of the zones before
		z.locked(z.resumeKeyLooks)
	}
	ticks := 0
	d.keeper.every(shortest, func() {
		ticks++
		for _, z := range d.dynamicZones() {
			if ticks%int(z.source.tendInterval(longest)/shortest) == 0 && d.keeper.ctx.Err() == nil {
				z.tend()
			}
		}
	})
}
