package keeper

import (
	"context"
	"errors"
	"math"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// secondary feeds a zone with what its primaries transfer.
type secondary struct {
	stanza *stanza
	// policy is the stanza's, or that of its catalog's members.
	policy  *zonedb.Policy
	replica *replica.Replica
	// copy has the zone as it came. With the option sign, that feeds signed, which is served in its place.
	copy, signed *Zone
	output       *output
	// member is set for a member of a catalog zone, and catalog for a catalog zone.
	member  *member
	catalog *followedCatalog
	// state has the newest copy, even if that has expired.
	state atomic.Pointer[replica.State]
	// leftOut is nil unless a transfer since the last whole one had records that do not belong in the zone.
	leftOut atomic.Pointer[leftOut]
	// isGivenUp is set once readiness no longer waits for the zone as a member.
	isGivenUp atomic.Bool

	// mu is held from the start of a change to its end. Transfers run without it, so that a slow one cannot delay expiry.
	mu sync.Mutex
	// expiry is nil unless the zone is being kept fresh.
	expiry *time.Timer
	// before is the secondary that this one goes on from, until it is attached.
	before *secondary
	// failures has the causes of the refresh under way, and lastFailures those of the one before.
	failures, lastFailures []string
	// triesAnswered counts the refreshes that a primary has replied to.
	triesAnswered int
}

type zoneKey struct {
	origin string
	class  uint16
}

func (s *secondary) key() zoneKey { return zoneKey{s.copy.origin.Key(), s.copy.class} }

// secondaryID is what a secondary outlasts a reload under.
type secondaryID struct {
	zoneKey
	view, file string
	source     storage.Source
	dialect    zone.Dialect
}

func (s *secondary) id() secondaryID {
	id := secondaryID{s.key(), s.copy.view, s.stanza.File, s.stanza.primary, s.copy.dialect}
	if s.member != nil {
		id.file = s.member.kind()
	}
	return id
}

func (s *stanza) prepareSecondaries() error {
	if s.Primaries == nil {
		return nil
	}
	if s.File != "" {
		if _, err := disk.Stat(filepath.Dir(s.File)); err != nil {
			return paths.Explain(err, "authority", s.File)
		}
	}
	s.primary = s.Primary()
	s.copyOptions = s.withOptions(func(o *options) { o.kind, o.signing = transferred, Signing{} })
	s.options = s.withOptions(func(o *options) { o.kind = signedCopy })
	for _, origin := range s.Origins {
		z := s.newSecondary(origin, nil)
		if err := errors.Join(z.open(), z.checkSigning()); err != nil {
			return err
		}
		s.block.secondaries.add(z)
	}
	return nil
}

// newSecondary claims the files of the copy. The member is nil for a zone that the stanza names itself.
func (s *stanza) newSecondary(origin dnsname.Name, as *member) *secondary {
	z := &secondary{stanza: s, policy: &s.Policy, member: as, output: &output{block: s.block}}
	z.copy = &Zone{options: s.copyOptions, origin: origin, class: s.Class}
	z.replica = replica.New(s.keeper.replicas, &s.Config, origin, z)
	z.state.Store(new(replica.State))
	config := storage.Config{CopyPath: s.File, Origin: origin, Dialect: s.Dialect, Class: s.Class, Source: s.primary}
	kind := "secondary"
	if as != nil {
		z.policy, config.CopyPath, kind = as.in.memberPolicy, "", as.kind()
	} else if s.Class != dns.ClassINET {
		kind += "-" + strings.ToLower(record.ClassString(s.Class))
	}
	switch {
	case s.storage != nil && config.CopyPath != "": // a journal goes with its copy, whatever else changes
		z.copy.files = &storedFiles{config: config}
		s.storage.claim(z.copy, kind, []string{config.CopyPath}, nil)
		z.copy.files.others = nil
	case s.storage != nil:
		z.copy.files = &storedFiles{config: config}
		s.storage.claim(z.copy, kind, []string{s.block.View, s.primary.String()}, nil)
	case config.CopyPath != "":
		storage.PlaceBeside(&config)
		z.copy.files = &storedFiles{config: config}
	}
	return z
}

// open finds what to serve of the zone until a primary is heard from: the copy of the keeper before, or else the stored one.
func (s *secondary) open() error {
	var alike *Zone
	if previous := s.stanza.keeper.previous; previous != nil && previous.secondaries[s.id()] != nil {
		s.before = previous.secondaries[s.id()]
		alike = s.before.copy
	}
	if err := s.copy.succeed(alike, nil); err != nil {
		return err
	}
	s.state.Store(s.firstState())
	return nil
}

func (s *secondary) firstState() *replica.State {
	if s.before != nil && s.before.State().Zone != nil {
		return s.before.state.Load()
	}
	if f := s.copy.files; f != nil {
		return &replica.State{Zone: s.copy.version.Zone, Refreshed: f.refreshed, Doubtful: f.sourceUnknown}
	}
	return new(replica.State)
}

// isSigned leaves out a catalog zone, which no validator asks for.
func (s *secondary) isSigned() bool {
	return s.stanza.Signing.On && (s.stanza.MembersWithin == nil || s.member != nil)
}

// checkSigning opens the signed zone, if there is to be one, and returns an error if the copy could not be signed.
func (s *secondary) checkSigning() (err error) {
	if !s.isSigned() {
		return nil
	}
	dir, view := s.stanza.storage, s.copy.view
	signed := &Zone{options: s.stanza.options, origin: s.copy.origin, class: dns.ClassINET, dynamic: new(dynamic)}
	signed.files = &storedFiles{logPath: signed.signedLogPath()}
	hasSameSource := func(other *Zone) bool { return other.source.Primary() == s.stanza.primary }
	s.signed = dir.claim(signed, "signed", []string{view}, hasSameSource)
	var alike *Zone
	if s.before != nil {
		alike = s.before.signed
	}
	if err := s.signed.succeed(alike, nil); err != nil {
		return err
	}
	if live := s.State().Live(); live != nil { // the copy may be older than the option
		s.signed.locked(func() { err = errors.Join(s.signed.check(zone.Step{To: live}), s.signed.checkKeys(live)) })
	}
	return err
}

func (s *secondary) served() *Zone {
	if s.signed != nil {
		return s.signed
	}
	return s.copy
}

func (s *secondary) appendZones(zones []*Zone) []*Zone {
	if s.signed != nil {
		zones = append(zones, s.signed)
	}
	return append(zones, s.copy)
}

// attach has the zone served with the copy that it starts from, if that has not expired.
func (s *secondary) attach() {
	s.mu.Lock()
	defer s.mu.Unlock()
	failedRefreshes.Add(s.copy.origin, 0)
	if s.before != nil && s.before.State().Zone != nil { // which may have been refreshed since it was opened
		s.state.Store(s.before.state.Load())
		s.leftOut.Store(s.before.leftOut.Load())
	}
	s.before = nil
	served := s.served()
	served.locked(func() { served.attach(s.output, s.policy.EmptyEntry(served.origin, "")) })
	s.setState(s.State(), zone.Step{To: s.State().Zone})
}

// run has the zone kept fresh until stop.
func (s *secondary) run() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expiry = time.AfterFunc(math.MaxInt64, s.expire)
	s.resetExpiry()
	s.stanza.keeper.scheduler.Add(s.replica)
}

// stop waits for a change that has begun. No other follows. A DBFILE, which other tools may read, is brought up to date.
func (s *secondary) stop() {
	s.replica.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.expiry == nil {
		return
	}
	s.expiry.Stop()
	s.expiry = nil
	if s.stanza.File != "" && s.member == nil {
		s.saveCopy((*storage.Store).Flush)
	}
}

func (b *Block) stopSecondaries() {
	b.members.mu.Lock()
	defer b.members.mu.Unlock()
	for _, s := range b.secondaries.all() {
		s.stop()
	}
}

// secondaryOf returns nil for an entry that is not a secondary's.
func (b *Block) secondaryOf(e *zonedb.Entry) *secondary {
	if s := b.secondaries.get(zoneKey{e.Origin.Key(), e.Class}); s != nil && s.policy == e.Policy && e.Apex == nil {
		return s
	}
	return nil
}

// Copy returns the state of an entry's secondary zone, and false for any other zone.
func (b *Block) Copy(e *zonedb.Entry) (_ replica.State, isSecondary bool) {
	if s := b.secondaryOf(e); s != nil {
		return s.State(), true
	}
	return replica.State{}, false
}

// Notify takes a NOTIFY for a zone, or says why not. The key is the one that signed it, if any.
func (b *Block) Notify(ctx context.Context, origin dnsname.Name, class uint16, sender netip.Addr, keyName string) error {
	s := b.secondaries.get(zoneKey{origin.Key(), class})
	if s == nil {
		return errors.New("this server is no secondary of that zone")
	}
	return s.replica.Notify(ctx, sender, keyName)
}
