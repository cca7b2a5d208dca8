// Package keeper looks after the life of each zone. Whether a change comes from a file, a transfer, an update,
// the clock or other zones, Zone.advance takes it along one line: merge, sign, store, index. The zone's blocks
// then publish the new version, and have it announced.
//
// A keeper has the zones of one configuration. Prepare reads all that they need and changes nothing,
// in memory or on disk. Commit then takes over from the keeper before.
//
// Locks are taken in this order: Keeper.sources, a stanza's or a membership's, a secondary's,
// a block's, a zone's, its predecessor's. A zone that is not derived holds none while it is published.
package keeper

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/throttle"
)

// Keeper has the zones of one start or reload.
type Keeper struct {
	log  Log
	now  func() time.Time
	tick time.Duration
	// These are for the lines that updates cause.
	refusals, ignored, failures, chokings *throttle.Logger
	reloaded, upgraded                    bool
	controlSocket                         string
	// wasAwaitingMembers is set if the previous keeper was not ready, for want of a catalog's members.
	wasAwaitingMembers bool
	// isChecking is set for a keeper that will never be committed, and may run beside a server.
	isChecking bool

	// These are fixed once the keeper is prepared.
	blocks []*Block
	views  []string
	// storages is by the directory's real path.
	storages  map[string]*storageDir
	scheduler *replica.Scheduler
	// replicas is taken from the previous keeper.
	replicas *replica.Shared

	keyViews keys.Views
	// parentTurns bounds the zones that ask their parents at once.
	parentTurns pace.Turns

	// previous is nil but from Prepare to Commit.
	previous *previousKeeper
	// sources is held for reading while files or members come, change or go.
	// The next keeper locks it from its Prepare to its Commit, so that what it has seen stays true.
	sources sync.RWMutex

	// life keeps Commit and Close apart.
	life      sync.Mutex
	committed bool
	// ctx ends when the keeper is closed, or the next takes over.
	ctx  context.Context
	stop context.CancelFunc
	// isClosed is set once the zones and the storage have been let go of.
	isClosed bool
}

// Prepare reads the sources and the storage, and returns an error for all that should keep a server from starting.
// The previous keeper may be nil. The new one must be closed, whether or not it is committed.
func Prepare(config Config, previous *Keeper) (*Keeper, error) {
	k := newKeeper(config)
	if previous != nil {
		k.wasAwaitingMembers, k.replicas = previous.awaitsMembers(), previous.replicas
	}
	k.previous = pause(previous)
	if err := contain.Run("the reading of the zones", func() error { return k.prepare(config.Blocks) }); err != nil {
		k.Close()
		return nil, err
	}
	return k, nil
}

func newKeeper(config Config) *Keeper {
	k := &Keeper{
		log:           config.Log,
		refusals:      throttle.New(config.Log.warning),
		ignored:       throttle.New(config.Log.warning),
		failures:      throttle.New(config.Log.error),
		chokings:      throttle.New(config.Log.warning),
		reloaded:      config.Reloaded,
		upgraded:      config.Upgraded,
		controlSocket: config.ControlSocket,
		storages:      map[string]*storageDir{},
		scheduler:     replica.NewScheduler(),
		parentTurns:   pace.NewTurns(16),
	}
	k.now, k.tick = config.Now, cmp.Or(config.Tick, time.Second)
	if k.now == nil {
		k.now = time.Now
	}
	k.ctx, k.stop = context.WithCancel(cmp.Or(config.Context, context.Background()))
	k.replicas = replica.NewShared(k.ctx)
	return k
}

func (k *Keeper) addBlock(config BlockConfig) error {
	b, err := k.newBlock(config)
	if err != nil {
		return err
	}
	k.blocks = append(k.blocks, b)
	if !slices.Contains(k.views, b.View) {
		k.views = append(k.views, b.View)
	}
	return nil
}

func (k *Keeper) prepare(configs []BlockConfig) error {
	for _, config := range configs {
		if err := k.addBlock(config); err != nil {
			return err
		}
	}
	// All zones have their places before any is opened, so that none takes another's files for its own past.
	for _, b := range k.blocks {
		if err := b.read(); err != nil {
			return err
		}
	}
	for _, b := range k.blocks {
		if err := b.prepare(); err != nil {
			return err
		}
	}
	return nil
}

// Blocks has one for each in the configuration, in that order.
func (k *Keeper) Blocks() []*Block { return k.blocks }

// Commit takes the zones over from the previous keeper, serves and stores what has changed, and keeps it all fresh.
// The previous keeper's blocks go on serving the same versions until that is closed.
func (k *Keeper) Commit() error {
	k.life.Lock()
	defer k.life.Unlock()
	if k.isClosed {
		return errors.New("the server is stopping")
	}
	k.committed = true
	k.previous.handOver(k.zones())
	k.previous = nil
	for _, dir := range k.storages {
		dir.check()
	}
	if k.upgraded {
		k.leaveDerivedCopies()
	}
	for _, b := range k.blocks {
		b.start()
	}
	for _, b := range k.blocks {
		b.run()
	}
	if k.upgraded {
		k.catchUpWithPredecessor()
		time.AfterFunc(resumePatience, k.resumeDerivedCopies)
	}
	for _, dir := range k.storages {
		go dir.watch()
		go dir.tendZones()
	}
	go k.scheduler.Run(k.ctx)
	go k.watchHazards()
	collectIfWorthwhile()
	return nil
}

// Close stores what is left to store, and lets go of the storage. The blocks go on serving what they have.
func (k *Keeper) Close() {
	k.life.Lock()
	defer k.life.Unlock()
	if k.isClosed {
		return
	}
	k.isClosed = true
	if k.committed {
		k.halt()
		for _, z := range k.zones() {
			z.close()
		}
	} else {
		k.stop()
		k.previous.resume()
		k.previous = nil
	}
	for _, dir := range k.storages {
		dir.Close()
	}
}

// halt ends all changes but updates. It may be called again.
func (k *Keeper) halt() {
	k.stop()
	for _, b := range k.blocks {
		b.stopSecondaries()
	}
}

// Release lets go of all zones, once the keeper is closed and no more queries come to its blocks.
func (k *Keeper) Release() {
	k.sources.Lock()
	defer k.sources.Unlock()
	for _, b := range k.blocks {
		b.release()
	}
	for _, dir := range k.storages {
		dir.release()
	}
	k.scheduler.Clear()
	collectIfWorthwhile()
}

// whileCurrent runs work that adds, changes or removes sources, unless the keeper has been halted.
func (k *Keeper) whileCurrent(work func()) {
	k.sources.RLock()
	defer k.sources.RUnlock()
	if k.ctx.Err() == nil {
		contained("a change of the zones' sources", work)
	}
}

// contained keeps a panic, which is logged, to the work that has raised it.
func contained(what string, work func()) {
	_ = contain.Run(what, func() error {
		work()
		return nil
	})
}

// zones returns all, and those that blocks share more than once.
func (k *Keeper) zones() (zones []*Zone) {
	for _, b := range k.blocks {
		zones = b.appendZones(zones)
	}
	return zones
}

// atPlace names the stanza that an error, which may be nil, is about.
func (s *Source) atPlace(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.Place, err)
}
