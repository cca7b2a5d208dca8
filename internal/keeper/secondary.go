package keeper

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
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
	// listed is set for a member of a catalog zone, and lists for a catalog zone.
	listed *listed
	lists  *catalogZone
	// signed is set if the zone is signed here. It then makes what is served of the copy.
	signed *outlet

	// mu is held from the start of a change to its end. Transfers run without it, so that a slow one cannot delay expiry.
	mu     sync.Mutex
	served *zonedb.Entry
	// expiry is nil unless the zone is being kept fresh.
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

func (k *Keeper) newSecondary(s *Source, origin dnsname.Name, as *listed) *secondary {
	z := &secondary{keeper: k, source: s, origin: origin, listed: as, id: sourceID{s.Number, identity{origin.Key(), k.config.View, s.File, s.Primary(), s.Class}}}
	if as != nil {
		z.id.path = as.kind()
	}
	failedRefreshes.Add(origin, 0)
	z.replica = replica.New(&s.Config, origin, z)
	return z
}

// open finds what to serve of the zone until a primary is heard from.
func (z *secondary) open(past *Inherited) error {
	state, err := z.find(past)
	if err != nil {
		return err
	}
	return z.begin(state, past)
}

// find takes the copy from the keeper before this one, or else from the disk.
func (z *secondary) find(past *Inherited) (state copyState, err error) {
	if earlier := past.secondaries[z.id.identity]; earlier != nil && earlier.source.Dialect == z.source.Dialect {
		state, z.store = *earlier.current.Load(), earlier.store
	}
	if state.Zone == nil {
		z.store = nil // someone may have mended the files
	}
	stored, err := z.openStore()
	if state.Zone == nil {
		state.State = stored
	}
	return state, err
}

// begin fails only for a zone that cannot be signed, which is then not served.
func (z *secondary) begin(state copyState, past *Inherited) (err error) {
	z.index(&state, state.indexes, zone.Step{To: state.Zone})
	z.current.Store(&state)
	if z.served = z.entry(); !z.isSigned() {
		return nil
	}
	var earlier *outlet
	if before := past.secondaries[z.id.identity]; before != nil {
		earlier = before.signed
	}
	place := primaryZone{z.source, z.origin, zone.RFC1034, "signed", []string{z.id.view}, true}
	if z.signed, err = z.keeper.attach(z.id, place, earlier); err != nil {
		return err
	}
	if err = z.signed.feed(z.served.Zone); z.listed != nil { // one member must not stop the others
		z.keeper.logError(err)
		return nil
	}
	return err
}

// isSigned leaves out a catalog zone, which no validator asks for.
func (z *secondary) isSigned() bool {
	return z.source.Signing.On && (z.source.MembersWithin == nil || z.listed != nil)
}

func (z *secondary) index(state *copyState, before index.Set, step zone.Step) {
	if state.Zone != nil && !z.isSigned() {
		state.indexes = z.source.Index(before, step)
	}
}

// place returns where the zone's files belong, which is nowhere without a CopyPath, and those that it may have had before.
func (z *secondary) place() (config storage.Config, others []storage.Config) {
	config = storage.Config{CopyPath: z.source.File, Origin: z.origin, Dialect: z.source.Dialect, Class: z.id.class, Source: z.id.source}
	kind := "secondary"
	if z.listed != nil {
		kind = z.id.path
	} else if z.id.class != dns.ClassINET {
		kind += "-" + strings.ToLower(record.ClassString(z.id.class))
	}
	switch directory := z.keeper.directories[z.source.Storage]; {
	case directory != nil && config.CopyPath != "": // a journal goes with its copy, whatever else changes
		directory.Place(&config, kind, config.CopyPath)
	case directory != nil:
		others = directory.Place(&config, kind, z.id.view, z.id.source.String())
	case config.CopyPath != "":
		storage.PlaceBeside(&config)
	}
	return config, others
}

func (z *secondary) openStore() (state storage.State, err error) {
	config, others := z.place()
	if config.CopyPath == "" {
		z.store = nil
		return state, nil
	}
	earlier := z.store
	if z.store, state, err = openStore(config, earlier, z.Failed); err == nil && state.Zone == nil && z.store != earlier {
		state = storage.Newest(others) // which opens only what has the same key and one of the primaries
	}
	return state, err
}

// start has the zone kept fresh until stop.
func (z *secondary) start() {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.expiry = time.AfterFunc(math.MaxInt64, z.checkExpiry)
	z.serve(nil)
	z.keeper.scheduler.Add(z.replica)
}

// stop waits for a change that has begun. No other follows.
func (z *secondary) stop() {
	z.replica.Stop()
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.expiry != nil {
		z.expiry.Stop()
	}
	z.expiry = nil
}

func (z *secondary) stopSigning() {
	if z.signed != nil {
		z.keeper.warn(z.signed.detach())
	}
}

func (z *secondary) checkExpiry() {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.expiry != nil {
		z.serve(nil)
	}
}

// State implements replica.Holder.
func (z *secondary) State() replica.State { return z.current.Load().forReplica() }

// Transferred implements replica.Holder. A broken catalog zone is not even stored, or a restart would lose its members.
func (z *secondary) Transferred(t replica.Transfer) error {
	if z.isSigned() {
		if err := signer.CheckInput(t.Nodes(t.To)); err != nil {
			return err
		}
	}
	if z.lists == nil {
		z.take(t)
		return nil
	}
	members, err := z.lists.parse(t.To)
	if err == nil && z.take(t) {
		z.keeper.provision(z.lists, members)
	}
	return err
}

// take reports false if the zone has been stopped.
func (z *secondary) take(t replica.Transfer) bool {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.expiry == nil {
		return false
	}
	step := t.Step
	transfers[t.Kind].Add(z.origin, 1)
	noteChurn(garbagePerTransfer)
	z.keeper.log.Info(fmt.Sprintf("Transferred %s by %s from %s: serial %d, %d records", z.origin, t.Kind, t.Primary, step.To.Serial(), step.To.Len()))
	if t.Remark != "" {
		z.keeper.log.Warning(fmt.Sprintf("Zone %s: %s", z.origin, t.Remark))
	}
	old := z.current.Load()
	version := old.Version
	if old.SourceUnknown || step.Names == nil && old.forReplica().Live() == nil { // its serial says nothing of this one
		version = zone.Version{}
	}
	state := copyState{State: storage.State{Version: version.Next(step, false), Refreshed: t.Refreshed}}
	saved := z.save((*storage.Store).Save, state)
	z.advance(state, step)
	if saved {
		z.save((*storage.Store).Compact, state)
	}
	if step.To.Worn() {
		state.Zone = step.To.Fold()
		z.advance(state, zone.Step{From: step.To, To: state.Zone})
	}
	return true
}

func (z *secondary) advance(state copyState, step zone.Step) {
	z.index(&state, z.current.Load().indexes, step)
	z.current.Store(&state)
	z.serve(step.Names)
}

// Confirmed implements replica.Holder. A primary with less time left takes none from us (RFC 7314 4).
func (z *secondary) Confirmed(refreshed time.Time) {
	z.mu.Lock()
	defer z.mu.Unlock()
	state := *z.current.Load()
	if z.expiry == nil {
		return
	}
	if refreshed.After(state.Refreshed) {
		state.Refreshed = refreshed
	}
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
		z.Failed(fmt.Errorf("cannot save the copy: %w", err))
	}
	return err == nil
}

// flush is for a DBFILE, which other tools may read.
func (z *secondary) flush() {
	if z.source.File != "" {
		z.save((*storage.Store).Flush, *z.current.Load())
	}
}

// Failed implements replica.Holder.
func (z *secondary) Failed(err error) {
	failedRefreshes.Add(z.origin, 1)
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
		z.Failed(fmt.Errorf("expired, as no primary has vouched for it since %s", state.Refreshed.Format(time.RFC3339)))
	}
	if z.served.Zone == nil {
		names = nil
	}
	before := z.served.Zone
	if z.served = e; z.isSigned() {
		z.sign(zone.Step{From: before, To: e.Zone, Names: names})
		return
	}
	z.keeper.logError(z.keeper.publish(z.delivery(names)))
}

func (z *secondary) sign(step zone.Step) {
	if z.signed == nil {
		return
	}
	if step.To == nil {
		step.From = nil
	}
	if err := z.signed.feedStep(step); err != nil {
		z.Failed(err)
	}
}

func (z *secondary) entry() *zonedb.Entry {
	state := z.current.Load()
	if state.forReplica().Live() == nil {
		e := z.source.EmptyEntry(z.origin, "")
		e.Class = z.id.class
		return e
	}
	return z.source.NewEntry("", state.Version, state.indexes)
}

func (z *secondary) delivery(names []dnsname.Name) delivery {
	if z.isSigned() {
		return delivery{z.id, held{entries: []*zonedb.Entry{z.source.EmptyEntry(z.origin, "")}, outlet: z.signed}, nil}
	}
	return delivery{z.id, held{entries: []*zonedb.Entry{z.served}}, names}
}
