// Package keeper is the one writer of a server block's zones. Whether a change
// comes from a file, a transfer or another zone, it takes one path: a step to a
// new version, the store, the indexes, the catalog, and then NOTIFY.
package keeper

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// Keeper writes the catalog of one server block. Only its sources take its lock, never a query.
type Keeper struct {
	config Config
	log    Log
	// These are fixed once the keeper is open.
	directories map[string]*storage.Directory
	tasks       []func(context.Context)
	scheduler   *replica.Scheduler

	// instance is the same for the keepers of one start or reload.
	instance           *instance
	refusals, failures *throttle.Logger

	secondaries registry[zoneKey, *secondary]
	outlets     registry[outletKey, *outlet]
	membership  membership

	mu         sync.Mutex
	held       map[sourceID]*held
	hints      hints
	derivation derivation
	published  []*published
	hadAllData bool
	// leftBehind has what Close found to say if the keeper has a successor.
	leftBehind []string
}

// identity is what a zone's state outlasts a reload of the Corefile under.
type identity struct {
	origin, view, path string
	// source is zero for a zone that is read from path.
	source storage.Source
	// class is that of a secondary. A file may hold several.
	class uint16
}

// sourceID names where some zones come from.
type sourceID struct {
	stanza int
	identity
}

// held is what one source has delivered.
type held struct {
	// entries has one for each class. It is nil once the source has gone.
	entries []*zonedb.Entry
	// stores has those of a file's zones, by class.
	stores map[uint16]*store
	// reading is empty unless the entries are from the last read of a file.
	reading reading
	// outlet, if set, has the entry of class IN, which it makes of input.
	outlet *outlet
	input  *zone.Zone
}

// delivery is a source's new state.
type delivery struct {
	sourceID
	held
	// names is that of the step to the one entry, if it was made from the one before.
	names []dnsname.Name
}

// Open reads the sources and stores the first catalog. A keeper that has opened must be closed.
func Open(config Config, past *Inherited) (*Keeper, error) {
	k := &Keeper{
		config: config, log: config.Log, held: map[sourceID]*held{},
		instance: past.instance, refusals: throttle.New(config.Log.Warning), failures: throttle.New(config.Log.Error),
		scheduler: replica.NewScheduler(), directories: map[string]*storage.Directory{},
	}
	config.Catalog.Store(zonedb.New(nil))
	if err := k.open(past); err != nil {
		k.letGo()
		return nil, err
	}
	return k, nil
}

func (k *Keeper) open(past *Inherited) error {
	var all []delivery
	for number, s := range k.config.Sources {
		s.Number = number
		deliveries, err := k.openSource(s, past)
		if err != nil {
			return err
		}
		all = append(all, deliveries...)
	}
	if err := k.openDerivation(past); err != nil {
		return err
	}
	if err := k.openPublished(past); err != nil {
		return err
	}
	members, err := k.openMembers(past)
	if err != nil {
		return err
	}
	return k.publish(append(all, members...)...)
}

func (k *Keeper) openSource(s *Source, past *Inherited) ([]delivery, error) {
	if err := k.openDirectory(s); err != nil {
		return nil, fmt.Errorf("%s: %w", s.Place, err)
	}
	if s.Signing.On {
		k.tasks = append(k.tasks, func(ctx context.Context) { k.tendSignatures(ctx, s) })
	}
	deliveries, err := k.openFiles(s, past)
	if err != nil || s.Primaries == nil {
		return deliveries, err
	}
	for _, origin := range s.Origins {
		z := k.newSecondary(s, origin, nil)
		if err := z.open(past); err != nil {
			return nil, fmt.Errorf("%s: %w", s.Place, err)
		}
		k.secondaries.add(z)
		deliveries = append(deliveries, z.delivery(nil))
	}
	return deliveries, nil
}

// Run keeps the zones fresh until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	for _, task := range k.tasks {
		tasks.Go(func() { task(ctx) })
	}
	for _, directory := range k.directories {
		tasks.Go(func() { k.catchUpOnceOurs(ctx, directory) })
	}
	k.runSecondaries(ctx)
	tasks.Wait()
}

// Close brings the secondaries' files up to date and lets go of the storage. Run must have ended.
// The zones are still served.
func (k *Keeper) Close() {
	for _, z := range k.secondaries.all() {
		z.flush()
	}
	k.letGo()
}

func (k *Keeper) letGo() {
	for _, o := range k.outlets.all() {
		k.leftBehind = append(k.leftBehind, o.detach())
	}
	k.closeDirectories()
}

// Release lets go of all zones, once the keeper is closed and a successor serves.
func (k *Keeper) Release() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.warn(k.leftBehind...)
	size := 0
	for e := range k.config.Catalog.Swap(zonedb.New(nil)).Entries() {
		if e.Zone != nil {
			size += e.Zone.Size()
		}
	}
	k.held, k.derivation, k.published, k.membership.catalogs = nil, derivation{}, nil, nil
	k.secondaries.clear()
	k.scheduler.Clear()
	noteGarbage(size)
}

// HasAllData leaves aside the files of a directory, where one bad file must not hold up the others.
func (k *Keeper) HasAllData() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.hadAllData {
		return true
	}
	for _, h := range k.held {
		// A server that was ready stays so when a reload names a file that has yet to come.
		layer := h.entries[0].Policy.Layer
		if (layer == zonedb.Secondary || layer == zonedb.File && !k.config.Reloaded) && h.entries[0].Zone == nil {
			return false
		}
	}
	k.hadAllData = true
	return true
}

func (k *Keeper) heldBy(id sourceID) held {
	k.mu.Lock()
	defer k.mu.Unlock()
	return *cmp.Or(k.held[id], new(held))
}

// warn passes over empty lines.
func (k *Keeper) warn(lines ...string) {
	for _, line := range lines {
		if line != "" {
			k.log.Warning(line)
		}
	}
}

func (k *Keeper) logError(err error) {
	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			k.log.Error(line)
		}
	}
}
