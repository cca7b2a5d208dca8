// Package keeper settles which zones a Corefile has, and is the rest of the server's way to them. Its parts are packages:
//
//	life     one zone: its events, and the line that each change takes
//	keys     which keys a zone publishes and uses
//	feed     files, directories, primaries and the members of catalogs
//	derive   reverse zones, published catalogs and a local parent's DS
//	alias    the addresses of ALIAS records
//	publish  swapping a block's database
//
// Prepare reads all that the zones need, and changes nothing that is served or stored. Commit then puts it in force.
//
// Turns are taken in this order: a keeper's, a feed's, a zone's, a storage's. No work waits for a disk or the network
// under a mutex.
package keeper

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/keeper/alias"
	"github.com/authority/authority/internal/keeper/derive"
	"github.com/authority/authority/internal/keeper/feed"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/throttle"
)

// Keeper has the zones of one start or reload.
type Keeper struct {
	log    printable.Log
	roster *life.Roster
	// blocks is fixed once the keeper is prepared.
	blocks    []*Block
	scheduler *replica.Scheduler
	aliases   *alias.Follower
	// replicas is taken from the previous keeper.
	replicas *replica.Shared
	// These are for the lines that updates cause.
	refusals, ignored, failures *throttle.Logger
	isReload                    bool
	// wasAwaitingMembers is set if the previous keeper was not ready, for want of a catalog's members.
	wasAwaitingMembers bool
	// In an upgrade, tookOver is closed once the old process's last updates are served, and caughtUp once all that
	// follows from them is too, with any edits since.
	tookOver, caughtUp chan struct{}

	// turn keeps Commit and Close apart, and guards past. That holds the previous keeper's feeds still until either.
	turn     pace.Turns
	past     feed.Past
	isClosed bool
}

// Prepare reads the sources and the storage, and returns an error for all that should keep a server from starting.
// The previous keeper may be nil. The new one must be closed, whether or not it is committed.
func Prepare(config Config, previous *Keeper) (*Keeper, error) {
	if previous != nil {
		if err := previous.roster.AwaitZones(); err != nil {
			return nil, err
		}
	}
	k := newKeeper(config, previous, false)
	if err := contain.Run("the reading of the zones", func() error { return k.prepare(config.Blocks) }); err != nil {
		k.Close()
		return nil, err
	}
	return k, nil
}

func newKeeper(config Config, previous *Keeper, isCheck bool) *Keeper {
	k := &Keeper{
		log: config.Log, scheduler: replica.NewScheduler(), isReload: config.Reloaded,
		refusals: throttle.New(config.Log.Warning), ignored: throttle.New(config.Log.Warning), failures: throttle.New(config.Log.Error),
		tookOver: make(chan struct{}), caughtUp: make(chan struct{}), turn: pace.NewTurns(1),
	}
	ctx := cmp.Or(config.Context, context.Background())
	if previous == nil {
		k.roster, k.replicas = life.NewRoster(ctx, config.rosterOptions(isCheck), nil), replica.NewShared(ctx)
		k.aliases = alias.New(k.roster, config.ViewsOfOtherPlugins, nil)
		return k
	}
	k.roster, k.replicas = life.NewRoster(ctx, config.rosterOptions(isCheck), previous.roster), previous.replicas
	k.aliases = alias.New(k.roster, config.ViewsOfOtherPlugins, previous.aliases)
	for _, b := range previous.blocks {
		k.wasAwaitingMembers = k.wasAwaitingMembers || b.awaitsMembers()
		k.past.Pause(b.files, b.secondaries)
	}
	return k
}

func (k *Keeper) prepare(configs []BlockConfig) error {
	for _, config := range configs {
		if err := k.addBlock(config); err != nil {
			return err
		}
	}
	// All zones have their places before any is opened, so that none takes another's files for its own past.
	for _, b := range k.blocks {
		if errs := b.claim(); errs != nil {
			return errs[0]
		}
	}
	for _, b := range k.blocks {
		if err := b.open(); err != nil {
			return err
		}
	}
	return nil
}

// BeginWork is that of life.Roster: the memory that the work leaves is returned to the system, once there is a pause.
func (k *Keeper) BeginWork() (end func(bytes int)) { return k.roster.BeginWork() }

// Blocks has one for each in the configuration, in that order.
func (k *Keeper) Blocks() []*Block { return k.blocks }

// Commit gives the zones their settings, serves and stores what has changed, and keeps it all fresh.
// The previous keeper's blocks go on serving the zones that stay, until that is released.
func (k *Keeper) Commit() error {
	k.turn.Take()
	defer k.turn.Release()
	if k.isClosed {
		return errors.New("the server is stopping")
	}
	parents := &derive.Server{Log: k.log}
	for _, b := range k.blocks {
		parents.Blocks = append(parents.Blocks, derive.Served{Block: b.published, View: b.View, ZoneOf: b.ZoneOf})
	}
	k.roster.PlaceDS = parents.PlaceDS
	k.roster.Commit()
	k.past.Resume()
	for _, b := range k.blocks {
		b.start()
	}
	for _, b := range k.blocks {
		b.run()
	}
	k.roster.Run()
	k.aliases.Start()
	go k.scheduler.Run(k.roster.Context)
	go k.watchHazards()
	go k.takeOver()
	k.aliases.Await()
	return nil
}

// takeOver is for an upgrade. It waits until the old process has saved and let go, and goes on from there.
func (k *Keeper) takeOver() {
	defer close(k.caughtUp)
	k.roster.TakeOver(func(dir *life.Storage) {
		for _, b := range k.blocks {
			for _, files := range b.files {
				if files.Dir == dir {
					files.LookNow()
				}
			}
		}
	})
	close(k.tookOver)
	if k.roster.OldProcessRuns == nil {
		return
	}
	k.roster.Settle()
	for _, b := range k.blocks {
		b.derived.Await(k.roster.Context)
	}
}

// AwaitPredecessor is to be called after Commit, before queries are read. These wait in their socket meanwhile.
// In an upgrade, it waits a second for the keeper to catch up, and three if it would otherwise deny acknowledged updates.
func (k *Keeper) AwaitPredecessor() {
	select {
	case <-k.caughtUp:
	case <-time.After(time.Second):
	}
	select {
	case <-k.tookOver:
	case <-time.After(2 * time.Second):
	}
}

// Close stores what is left to store, and lets go of the storage. The blocks go on serving what they have.
func (k *Keeper) Close() {
	const patience = 30 * time.Second
	if !k.turn.TakeWithin(patience) {
		k.log.Warning(fmt.Sprintf("The zones have not all been loaded after %v, and are no longer waited for", patience))
		return
	}
	defer k.turn.Release()
	if k.isClosed {
		return
	}
	k.isClosed = true
	k.past.Resume()
	k.roster.Close()
	for _, b := range k.blocks {
		if b.secondaries != nil { // or else Prepare has failed before them
			b.secondaries.Stop()
		}
	}
}

// Release lets go of all zones, once a keeper that was committed is closed and no more queries come to its blocks.
// CoreDNS may keep the keeper itself for good.
func (k *Keeper) Release() {
	size := 0
	for _, b := range k.blocks {
		size += b.release()
	}
	k.scheduler.Clear()
	k.aliases.Forget()
	k.roster.Forget(size)
}
