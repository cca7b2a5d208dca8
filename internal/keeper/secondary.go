package keeper

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// secondary is a zone that comes by transfer.
type secondary struct {
	keeper  *Keeper
	source  *Source
	id      sourceID
	origin  dnsname.Name
	replica *replica.Replica
	store   *store
	current atomic.Pointer[copyState]

	// mu is held from the start of a change to its end. Transfers run without it, so that a slow one cannot delay expiry.
	mu     sync.Mutex
	served *catalog.Entry
	// expiry is nil unless the keeper runs.
	expiry *time.Timer
}

// copyState is the newest version, which is kept when it expires.
type copyState struct {
	storage.State
	indexes index.Set
}

func (c *copyState) forReplica() replica.State {
	return replica.State{Zone: c.Zone, Refreshed: c.Refreshed, Doubtful: c.SourceUnknown}
}

// openSecondary returns what to serve of the zone until a primary is heard from.
func (k *Keeper) openSecondary(s *Source, origin dnsname.Name, past *Inherited) (update, error) {
	z := &secondary{keeper: k, source: s, origin: origin, id: sourceID{s.Number, identity{origin.Key(), k.config.View, s.File, s.Primary()}}}
	failedRefreshes.WithLabelValues(metric.ZoneLabel(origin))
	var state copyState
	if earlier := past.secondaries[z.id.identity]; earlier != nil && earlier.source.Dialect == s.Dialect {
		state, z.store = *earlier.current.Load(), earlier.store
	}
	if state.Zone == nil {
		z.store = nil // someone may have mended the files
	}
	stored, err := z.openStore()
	if err != nil {
		return update{}, err
	}
	if state.Zone == nil {
		state.State = stored
	}
	if state.Zone != nil {
		state.indexes = s.Index(state.indexes, zone.Step{To: state.Zone})
	}
	z.current.Store(&state)
	z.replica = replica.New(
		replica.Config{Origin: origin, Dialect: s.Dialect, Primaries: s.Primaries, Key: s.Key, Limits: s.Limits},
		replica.Holder{State: func() replica.State { return z.current.Load().forReplica() }, Transferred: z.transferred, Confirmed: z.confirmed, Failed: z.failed})
	k.secondaries[origin.Key()] = z
	z.served = z.entry()
	return z.update(nil), nil
}

func (z *secondary) openStore() (state storage.State, err error) {
	config := storage.Config{CopyPath: z.source.File, Origin: z.origin, Dialect: z.source.Dialect, Source: z.id.source}
	var others []storage.Config
	switch directory := z.keeper.directories[z.source.Storage]; {
	case directory != nil && config.CopyPath != "": // a journal goes with its copy, whatever else changes
		directory.Place(&config, "secondary", config.CopyPath)
	case directory != nil:
		others = directory.Place(&config, "secondary", z.id.view, z.id.source.String())
	case config.CopyPath != "":
		storage.PlaceBeside(&config)
	default:
		z.store = nil
		return state, nil
	}
	earlier := z.store
	if z.store, state, err = openStore(config, earlier, z.failed); err == nil && state.Zone == nil && z.store != earlier {
		state = storage.Newest(others) // which opens only what has the same key and one of the primaries
	}
	return state, err
}

func (k *Keeper) runSecondaries(ctx context.Context) {
	var replicas []*replica.Replica
	for _, z := range k.secondaries {
		z.watchExpiry()
		defer z.ignoreExpiry()
		replicas = append(replicas, z.replica)
	}
	if replicas != nil {
		replica.Run(ctx, replicas)
	}
}

func (z *secondary) watchExpiry() {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.expiry = time.AfterFunc(time.Hour, z.checkExpiry)
	z.serve(nil)
}

func (z *secondary) ignoreExpiry() {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.expiry.Stop()
	z.expiry = nil
}

func (z *secondary) checkExpiry() {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.expiry != nil {
		z.serve(nil)
	}
}

func (z *secondary) transferred(kind string, from netip.AddrPort, step zone.Step) {
	transfers.WithLabelValues(metric.ZoneLabel(z.origin), kind).Inc()
	z.keeper.log.Info(fmt.Sprintf("Transferred %s by %s from %s: serial %d, %d records", z.origin, kind, from, step.To.Serial(), step.To.Len()))
	z.mu.Lock()
	defer z.mu.Unlock()
	old := z.current.Load()
	version := old.Version
	if old.SourceUnknown || step.Names == nil && old.forReplica().Live() == nil { // its serial says nothing of this one
		version = zone.Version{}
	}
	state := copyState{State: storage.State{Version: version.Next(step, false), Refreshed: time.Now()}}
	saved := z.save((*storage.Store).Save, state)
	z.advance(state, step)
	if saved {
		z.save((*storage.Store).Compact, state)
	}
	if step.To.Worn() {
		state.Zone = step.To.Fold()
		z.advance(state, zone.Step{From: step.To, To: state.Zone})
	}
}

func (z *secondary) advance(state copyState, step zone.Step) {
	state.indexes = z.source.Index(z.current.Load().indexes, step)
	z.current.Store(&state)
	z.serve(step.Names)
}

func (z *secondary) confirmed() {
	z.mu.Lock()
	defer z.mu.Unlock()
	state := *z.current.Load()
	state.Refreshed = time.Now()
	z.save((*storage.Store).Confirm, state)
	z.current.Store(&state)
	z.serve(nil)
}

// save only reports a failure. The version is served all the same, and saved at a later refresh.
func (z *secondary) save(how func(*storage.Store, storage.State) error, state copyState) bool {
	if z.store == nil || state.Zone == nil {
		return false
	}
	err := how(z.store.Store, state.State)
	if err != nil {
		z.failed(fmt.Errorf("cannot save the copy: %w", err))
	}
	return err == nil
}

// flush is for a DBFILE, which other tools may read.
func (z *secondary) flush() {
	if z.source.File != "" {
		z.save((*storage.Store).Flush, *z.current.Load())
	}
}

func (z *secondary) failed(err error) {
	failedRefreshes.WithLabelValues(metric.ZoneLabel(z.origin)).Inc()
	z.keeper.log.Warning(fmt.Sprintf("Zone %s: %s", z.origin, printable.String(err.Error())))
}

// serve publishes the current version, or that there is none, unless the catalog has that already.
func (z *secondary) serve(names []dnsname.Name) {
	state, e := z.current.Load().forReplica(), z.entry()
	if e.Zone != nil {
		z.expiry.Reset(time.Until(state.Expires()))
	}
	if e.Zone == z.served.Zone {
		return
	}
	if e.Zone == nil {
		z.failed(fmt.Errorf("expired, as no primary has vouched for it since %s", state.Refreshed.Format(time.RFC3339)))
	}
	if z.served.Zone == nil {
		names = nil
	}
	z.served = e
	z.keeper.logError(z.keeper.publish(z.update(names)))
}

func (z *secondary) entry() *catalog.Entry {
	state := z.current.Load()
	if state.forReplica().Live() == nil {
		return z.source.EmptyEntry(z.origin, "")
	}
	return z.source.NewEntry("", state.Version, state.indexes)
}

func (z *secondary) update(names []dnsname.Name) update {
	return update{z.id, held{entries: []*catalog.Entry{z.served}}, names}
}

// Notify takes a NOTIFY for a zone. It reports false unless the sender is one of its primaries (RFC 1996 3.10).
func (k *Keeper) Notify(origin dnsname.Name, sender netip.Addr) bool {
	z := k.secondaries[origin.Key()]
	return z != nil && z.replica.Notify(sender)
}

// Copy returns a secondary zone's state, which is empty for any other zone.
func (k *Keeper) Copy(origin dnsname.Name) replica.State {
	if z := k.secondaries[origin.Key()]; z != nil {
		return z.current.Load().forReplica()
	}
	return replica.State{}
}
