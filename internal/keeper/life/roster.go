package life

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/throttle"
)

// Options are what all zones of a Corefile have in common.
type Options struct {
	Log printable.Log
	// Now is the wall clock for keys, signatures and serials.
	Now func() time.Time
	// Tick is the time between two checks of a storage.
	Tick time.Duration
	// ControlSocket is for the commands that messages offer. It is empty if the server has none.
	ControlSocket string
	// IsCheck is set for a roster that will never be committed, and may be made beside a server.
	IsCheck bool
	// OldProcessRuns is nil unless the process is to replace one that serves. It is false once that has ended.
	OldProcessRuns func() bool
}

// Round is the longest time between two looks at what only the clock changes.
func (o *Options) Round() time.Duration { return 60 * o.Tick }

// process is what the rosters of a server hand on from one to the next.
type process struct {
	began   time.Time
	locks   storage.Locks
	keyDirs keydir.Directories
	// parentTurns bounds the zones that ask their parents at once.
	parentTurns pace.Turns
	garbage     garbage
}

// clock is for timers. It never jumps, and is never zero.
func (p *process) clock() time.Duration { return time.Since(p.began) + 1 }

// Roster has the zones that one Corefile claims, and their storages. Until Commit, it changes nothing that is served or stored.
type Roster struct {
	Options
	// Context ends when the roster is closed, or the next is committed. Its claims then feed no zone any more.
	Context context.Context
	stop    context.CancelFunc
	// PlaceDS puts a zone's DS into its local parents. It must be set before Commit.
	PlaceDS func(child *Zone, wish *keys.Wish) keys.Placement
	process *process
	// previous is nil once the roster is committed.
	previous *Roster
	// hasZones is set from the roster's Commit until the next roster's.
	hasZones atomic.Bool
	// isRunning is set once all blocks serve their zones.
	isRunning atomic.Bool

	// These are fixed once all stanzas have been added. storages is by the directory's real path.
	storages  map[string]*Storage
	dynamic   map[*Storage]*dynamicStanzas
	stanzasIn map[*Storage][]*Stanza
	views     []string

	keyViews  keys.Views
	hazardLog *throttle.Logger
	// These group the secondaries whose refreshes fail, and those that have expired.
	failures, expiries throttle.Groups[*Zone]

	mu sync.Mutex
	// claims is by the origin's key.
	claims map[string][]*Claim
}

// NewRoster returns one without zones, that is to follow another, which may be nil. It must be closed in any case.
func NewRoster(ctx context.Context, options Options, previous *Roster) *Roster {
	r := &Roster{
		Options: options, previous: previous, hazardLog: throttle.New(options.Log.Warning),
		storages: map[string]*Storage{}, dynamic: map[*Storage]*dynamicStanzas{}, stanzasIn: map[*Storage][]*Stanza{},
		claims: map[string][]*Claim{},
	}
	r.Context, r.stop = context.WithCancel(ctx)
	if previous != nil {
		r.process = previous.process
	} else {
		r.process = &process{began: time.Now(), parentTurns: pace.NewTurns(16)}
	}
	return r
}

// Stanza is a Source at work in one server block.
type Stanza struct {
	*Source
	roster *Roster
	View   string
	Block  *publish.Block
	// Dir is nil for a stanza without a storage.
	Dir *Storage
	// AfterCheck, if set before Commit, is called after each check of the storage.
	AfterCheck func(isReplaced bool)
	primary    storage.Source
	// hasOtherSource is set if another stanza of its view copies one of its zones from another source.
	hasOtherSource bool
}

// Roster returns the one that the stanza was added to.
func (s *Stanza) Roster() *Roster { return s.roster }

// AddStanza opens the source's storage. All stanzas must be added before any claims a zone.
func (r *Roster) AddStanza(src *Source, view string, block *publish.Block) (*Stanza, error) {
	dir, err := r.storageFor(src)
	if err != nil {
		return nil, err
	}
	s := &Stanza{Source: src, roster: r, View: view, Block: block, Dir: dir, primary: src.Primary()}
	if dir != nil {
		r.stanzasIn[dir] = append(r.stanzasIn[dir], s)
		r.dynamic[dir] = cmp.Or(r.dynamic[dir], new(dynamicStanzas))
		r.dynamic[dir].add(s)
	}
	if !slices.Contains(r.views, view) {
		r.views = append(r.views, view)
	}
	return s, nil
}

// allClaims returns them in the order of their origins' keys.
func (r *Roster) allClaims() (all []*Claim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(r.claims)) {
		for _, c := range r.claims[key] {
			if c.Zone != nil {
				all = append(all, c)
			}
		}
	}
	return all
}

// hasClaim reports whether there is one at an origin for which a condition holds. It takes a nil roster for an empty one.
func (r *Roster) hasClaim(origin dnsname.Name, holds func(*Claim) bool) bool {
	if r == nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.claims[origin.Key()], holds)
}

// Commit gives the zones that go on their new settings, and closes those that only the previous roster has claimed.
// They all serve what they have served until they are fed.
func (r *Roster) Commit() {
	if previous := r.previous; previous != nil {
		previous.stop()
		previous.hasZones.Store(false)
		left := slices.DeleteFunc(previous.allClaims(), func(old *Claim) bool {
			return r.hasClaim(old.origin, func(c *Claim) bool { return c.Zone == old.Zone })
		})
		byStorage := groupByStorage(left)
		for dir := range byStorage {
			if dir != nil { // whose lock must last as long as a write may
				dir.users.Add(1)
			}
		}
		r.closeZones(byStorage, (*Zone).noteUpdatesLeft)
		for _, old := range left {
			r.handOnFormerKeys(old)
		}
		for _, c := range r.allClaims() {
			c.changeZone(func(*Zone) {})
		}
	}
	r.previous = nil
	r.hasZones.Store(true)
	claims := r.allClaims()
	for _, dir := range r.storages {
		r.check(dir)
		dir.markLeftLogs(claims)
	}
}

// Run looks after the storages until the roster's context ends.
func (r *Roster) Run() {
	r.isRunning.Store(true)
	for _, dir := range r.storages {
		go r.Every(r.Tick, func() { r.MendStorage(dir) })
		go r.Every(r.Tick, (&sweeper{roster: r, dir: dir}).tick)
	}
	r.process.garbage.collectIfWorthwhile()
}

// Every runs work at an interval until the roster's context ends.
func (r *Roster) Every(interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-r.Context.Done():
			return
		case <-ticker.C:
			contain.Do("the regular work on the zones", work)
		}
	}
}

// Close saves and closes the zones, unless the next roster has them, and lets go of the storages.
// The blocks go on serving what they have.
func (r *Roster) Close() {
	r.stop()
	r.previous = nil
	var claims []*Claim
	if r.hasZones.Swap(false) {
		claims = r.allClaims()
	}
	byStorage := groupByStorage(claims)
	for _, dir := range r.storages {
		if _, hasZones := byStorage[dir]; !hasZones {
			byStorage[dir] = nil
		}
	}
	r.closeZones(byStorage, func(*Zone) {})
}

// groupByStorage puts the zones with updates first, and then those with keys, as neither exist anywhere else.
func groupByStorage(claims []*Claim) map[*Storage][]*Claim {
	var updated, signed, others []*Claim
	for _, c := range claims {
		switch {
		case c.takesUpdates:
			updated = append(updated, c)
		case c.logPathIfDynamic() != "":
			signed = append(signed, c)
		default:
			others = append(others, c)
		}
	}
	byStorage := map[*Storage][]*Claim{}
	for _, c := range slices.Concat(updated, signed, others) {
		byStorage[c.stanza.Dir] = append(byStorage[c.stanza.Dir], c)
	}
	return byStorage
}

// closeZones closes those of each storage apart, after any last word on each, and then releases the storage.
// It gives up waiting for a disk that hangs. The zones on that are closed when it answers again.
func (r *Roster) closeZones(byStorage map[*Storage][]*Claim, lastWord func(*Zone)) {
	const patience = 5 * time.Second
	var closed atomic.Int64
	ended := make(chan struct{}, len(byStorage))
	for dir, claims := range byStorage {
		go func() {
			if dir != nil && claims != nil {
				_ = dir.Hold() // which finds out if it has been removed, so that the zones write it again
			}
			for _, c := range claims {
				c.Zone.inTurn(func() {
					lastWord(c.Zone)
					c.Zone.run(remove)
				})
				closed.Add(1)
			}
			dir.release()
			ended <- struct{}{}
		}()
	}
	for left, before := len(byStorage), int64(0); left > 0; {
		select {
		case <-ended:
			left--
		case <-time.After(patience):
			if closed.Load() == before {
				r.Log.Warning(fmt.Sprintf("Some zones have not been closed after %v, and are no longer waited for; "+
					"their disk may hang. Acknowledged updates are not lost by that", patience))
				return
			}
			before = closed.Load()
		}
	}
}

// Forget takes the outputs of a closed roster from the zones that go on, and lets go of all claims, as the roster itself
// may be kept for good. size is that of its blocks' zones.
func (r *Roster) Forget(size int) {
	for _, c := range r.allClaims() {
		if goesOn := c.Zone.currentReport().stanza.roster != r; goesOn {
			c.Zone.detachWhere(func(o output) bool { return o.roster == r })
		}
	}
	r.mu.Lock()
	clear(r.claims)
	r.mu.Unlock()
	r.failures.Clear()
	r.expiries.Clear()
	r.process.garbage.note(size)
	r.process.garbage.collectIfWorthwhile()
}
