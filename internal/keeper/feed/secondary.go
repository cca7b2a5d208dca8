package feed

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonemd"
)

var transfers = metric.ZoneCountersBy("type", "secondary_transfers_total", "Transfers that a secondary took, by form.",
	"AXFR", "IXFR")

// Secondary feeds a zone with what its primaries transfer.
type Secondary struct {
	// Policy is the stanza's, or that of its catalog's members.
	Policy  *zonedb.Policy
	Replica *replica.Replica

	stanza *life.Stanza
	all    *Secondaries
	// copy has the zone as it came. With the option sign, that feeds signed, which is served in its place.
	copy, signed *life.Claim
	output       *publish.Output
	// member is set for a member of a catalog zone, and catalog for a catalog zone.
	member  *member
	catalog *catalog
	// first is the copy that Open has found, until the zone is started. It is never nil.
	first *replica.State
	// isGivenUp is set once readiness no longer waits for the zone as a member.
	isGivenUp atomic.Bool

	// The rest is for the replica's calls, which come one at a time.

	// handedOn is the copy that signed was last fed.
	handedOn *zone.Zone
	// triesAnswered counts the refreshes that a primary has replied to.
	triesAnswered int
}

var noCopy = new(replica.State)

// newSecondary takes a nil member for a zone that the stanza names itself.
func (all *Secondaries) newSecondary(stanza *life.Stanza, claim *life.Claim, as *member) *Secondary {
	s := &Secondary{Policy: &stanza.Policy, stanza: stanza, all: all, copy: claim, member: as, first: noCopy}
	s.output = stanza.Block.NewOutput()
	if as != nil {
		s.Policy = as.in.memberPolicy
	}
	s.Replica = replica.New(all.Replicas, &stanza.Config, claim.Origin(), s)
	return s
}

// claimSigned leaves out a catalog zone, which no validator asks for.
func (s *Secondary) claimSigned() {
	if s.stanza.Signing.On && s.catalog == nil {
		s.signed = s.stanza.ClaimSignedCopy(s.Origin())
	}
}

func (s *Secondary) openCopy() error {
	prospect, err := s.copy.Open(nil, nil)
	s.first = &prospect.Copy
	return err
}

// openSigned returns an error if the copy, which may be older than the option sign, could not be signed.
func (s *Secondary) openSigned() error {
	if s.signed == nil {
		return nil
	}
	if s.first.Zone != nil {
		s.signed.NoteServed()
	}
	_, err := s.signed.Open(nil, nil)
	if live := s.first.Live(); err == nil && live != nil {
		return errors.Join(s.signed.Check(zone.Step{To: live}), s.signed.CheckKeys(live))
	}
	return err
}

// start has the zone served with the copy that it has, unless that has expired.
func (s *Secondary) start() {
	s.first = noCopy
	life.FailedRefreshes.Add(s.Origin(), 0)
	cmp.Or(s.signed, s.copy).Attach(s.output, s.Policy.EmptyEntry(s.Origin(), ""))
	s.copy.Resume()
	s.handOn(zone.Step{To: s.State().Zone})
}

// Origin returns the zone's name.
func (s *Secondary) Origin() dnsname.Name { return s.copy.Origin() }

// Class returns the zone's class.
func (s *Secondary) Class() uint16 { return s.copy.Class() }

// Served returns the zone whose versions the block has.
func (s *Secondary) Served() *life.Zone { return cmp.Or(s.signed, s.copy).Zone }

// Copy returns the zone that has the versions as they came. Without the option sign, that is the served one.
func (s *Secondary) Copy() *life.Zone { return s.copy.Zone }

// Zones returns Served and Copy, each once.
func (s *Secondary) Zones() []*life.Zone { return slices.Compact([]*life.Zone{s.Served(), s.Copy()}) }

// ListedIn returns the name of a member's catalog, or nil.
func (s *Secondary) ListedIn() dnsname.Name {
	if s.member == nil {
		return nil
	}
	return s.member.in.Origin()
}

// State implements replica.Holder.
func (s *Secondary) State() replica.State { return s.copy.Zone.Copy() }

// Transferred implements replica.Holder. A broken catalog zone is not even stored, or a restart would lose its members.
func (s *Secondary) Transferred(t replica.Transfer) (err error) {
	var members map[string]*member
	switch {
	case s.signed != nil:
		err = s.signed.Check(t.Step)
	case s.catalog != nil:
		members, err = s.catalog.parse(t.To, s.all.Roster.Log.Warning)
	}
	if err != nil || !s.copy.TakeTransfer(t) {
		return err
	}
	transfers[t.Kind].Add(s.Origin(), 1)
	s.all.Roster.Log.Info(fmt.Sprintf("Transferred %s by %s from %s: serial %d, %d records",
		s.Origin(), t.Kind, t.Primary, t.To.Serial(), t.To.Len()))
	if t.Remark != "" {
		s.copy.Warn(t.Remark)
	}
	s.handOn(t.Step)
	s.settle()
	if s.catalog != nil {
		s.catalog.provision(members)
	}
	if err := zonemd.Verify(t.To); err != nil { // which reads the whole zone, so the change does not wait for it
		s.copy.Warn(err.Error() + "; the copy is served as it came")
	}
	return nil
}

// Confirmed implements replica.Holder.
func (s *Secondary) Confirmed(refreshed time.Time) {
	s.copy.Confirm(refreshed)
	s.handOn(zone.Step{From: s.handedOn, To: s.State().Zone})
	s.settle()
}

// handOn feeds the signed zone, if there is one. The step leads to the copy.
func (s *Secondary) handOn(step zone.Step) {
	if s.signed != nil {
		s.handedOn = step.To
		s.signed.SignCopy(replica.State{Zone: step.To, Refreshed: s.State().Refreshed}, step)
	}
}

// settle has the last change served and stored. If that folds the copy, the signed zone goes on from the folded one.
func (s *Secondary) settle() {
	for _, z := range s.Zones() {
		z.Settle()
	}
	if folded := s.State().Zone; s.handedOn != nil && s.handedOn.Worn() && folded.Serial() == s.handedOn.Serial() {
		s.signed.ReplaceInput(s.handedOn, folded)
		s.handedOn = folded
	}
}

// causesOf words the failures of a refresh. Those that are usual are neither counted nor logged.
func (s *Secondary) causesOf(failures []error) (causes, usual []string) {
	for _, err := range failures {
		cause, isBehind := err.Error(), errors.As(err, new(replica.BehindError))
		if isBehind {
			cause += "; if that is meant, " + s.copy.HowToRun(control.Retransfer)
		}
		// Each primary of a catalog chooses a serial of its own, so all but one are behind.
		if isBehind && s.catalog != nil && len(s.stanza.Primaries) > 1 {
			usual = append(usual, cause)
		} else {
			causes = append(causes, cause)
		}
	}
	return causes, usual
}

var errCameExpired = errors.New("the primary has given it no time before it expires")

// Refreshed implements replica.Holder.
func (s *Secondary) Refreshed(outcome replica.Outcome) {
	state := s.State()
	causes, usual := s.causesOf(outcome.Failures)
	cameExpired := outcome.IsFresh && state.Live() == nil
	if cameExpired {
		causes = append(causes, errCameExpired.Error())
	}
	for range causes {
		life.FailedRefreshes.Add(s.Origin(), 1)
	}
	s.copy.LogFailures(causes)
	switch {
	case cameExpired:
		s.copy.NoteRefreshes(errCameExpired)
	case outcome.IsFresh && s.signed != nil && s.Served().Facts().FailsToBuild: // the source is no better than it was
	case outcome.IsFresh:
		s.copy.NoteRefreshes(nil)
	case outcome.Failures != nil:
		s.copy.NoteRefreshes(errors.New(strings.Join(append(causes, usual...), "\n")))
	}
	if s.signed != nil && s.handedOn != state.Zone { // the storage has had a newer copy
		s.handOn(zone.Step{To: state.Zone})
		s.settle()
	}
	if s.catalog != nil {
		s.catalog.followCopy()
	}
	if outcome.IsFresh && s.catalog != nil { // an expired copy that a primary has confirmed keeps its members
		s.catalog.hasLiveMembers.Store(true)
	}
	if outcome.IsFresh && (s.catalog == nil || s.catalog.isKnown.Load()) {
		s.copy.NoteConfirmed()
	}
	if outcome.WasAnswered {
		s.noteAnsweredTry()
	}
}

// noteAnsweredTry is for a refresh that a primary has replied to, once its outcome is served.
// Other refreshes do not count, as a primary that is down says nothing of the zone.
func (s *Secondary) noteAnsweredTry() {
	// These span about 15 seconds, in which a primary that is busy or still loading may come round.
	const answeredTries = 5
	s.triesAnswered++
	// With a copy, even an expired one, the next try waits for the SOA's timers, and may be hours away.
	if s.State().Zone != nil || s.triesAnswered >= answeredTries {
		s.isGivenUp.Store(true)
	}
}
