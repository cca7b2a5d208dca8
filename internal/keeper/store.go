package keeper

import (
	"errors"
	"fmt"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// store is a zone's files. A nil store keeps nothing.
type store struct {
	*storage.Store
	paths [2]string
}

func pathsOf(config storage.Config) [2]string {
	return [...]string{config.CopyPath, config.JournalPath}
}

func (k *Keeper) openDirectory(s *Source) error {
	if s.Storage == "" || k.directories[s.Storage] != nil {
		return nil
	}
	d, err := storage.OpenDirectory(s.Storage, k.config.Upgraded)
	if err == nil {
		k.directories[s.Storage] = d
	}
	return err
}

func (k *Keeper) closeDirectories() {
	for _, d := range k.directories {
		d.Close()
	}
	k.directories = nil
}

// openStore goes on with the earlier store if that has the same files. Otherwise
// it returns what the files hold. It reports damage, and does not fail for it.
func openStore(config storage.Config, earlier *store, report func(error)) (*store, storage.State, error) {
	paths := pathsOf(config)
	if earlier != nil && earlier.paths == paths {
		return earlier, storage.State{}, nil
	}
	opened, state, err := storage.Open(config)
	if errors.Is(err, storage.ErrDamaged) {
		report(err)
	} else if err != nil {
		return nil, state, err
	}
	return &store{opened, paths}, state, nil
}

// primaryZone is a zone that this server makes itself, from a file or from other zones.
type primaryZone struct {
	source  *Source
	origin  dnsname.Name
	dialect zone.Dialect
	// kind and identity name its files. The identity starts with the view.
	kind      string
	identity  []string
	ownSerial bool
}

// openPrimary returns the zone's store, and the version to go on from if there is no earlier one in memory.
func (k *Keeper) openPrimary(z primaryZone, earlier *store, version zone.Version) (*store, zone.Version, error) {
	directory := k.directories[z.source.Storage]
	if directory == nil {
		return nil, version, nil
	}
	config := storage.Config{Origin: z.origin, Dialect: z.dialect}
	others := directory.Place(&config, z.kind, z.identity...)
	s, stored, err := openStore(config, earlier, k.logError)
	switch {
	case err != nil || version.Zone != nil:
	case stored.Zone != nil || !z.ownSerial:
		version = stored.Version
	default: // the file has moved or the view has another name, and secondaries have that serial
		version = storage.Newest(others).Version
		version.History, version.Stale = nil, true
	}
	return s, version, err
}

// savePrimary does not keep a version from being served, as its source has it too.
func (k *Keeper) savePrimary(s *store, version zone.Version) {
	if k.saveVersion(s, version, (*storage.Store).Save) {
		k.saveVersion(s, version, (*storage.Store).Compact)
	}
}

func (k *Keeper) saveVersion(s *store, version zone.Version, how func(*storage.Store, storage.State) error) bool {
	if s == nil {
		return false
	}
	err := how(s.Store, storage.State{Version: version, Refreshed: time.Now()})
	if err != nil {
		k.log.Error(printable.String(fmt.Sprintf("Zone %s: cannot save serial %d: %v", version.Zone.Origin(), version.Zone.Serial(), err)))
	}
	return err == nil
}
