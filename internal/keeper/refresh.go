package keeper

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonemd"
)

// State implements replica.Holder.
func (s *secondary) State() replica.State { return *s.state.Load() }

// Transferred implements replica.Holder.
func (s *secondary) Transferred(t replica.Transfer) error {
	if s.signed != nil {
		if err := s.signed.check(t.Step); err != nil {
			return err
		}
	}
	log := s.stanza.keeper.log
	err := s.accept(t, func() {
		transfers[t.Kind].Add(s.copy.origin, 1)
		log.info(fmt.Sprintf("Transferred %s by %s from %s: serial %d, %d records",
			s.copy.origin, t.Kind, t.Primary, t.To.Serial(), t.To.Len()))
		if t.Remark != "" {
			log.warning(s.copy.about(t.Remark))
			s.leftOut.Store(&leftOut{t.LeftOut, []string{t.Remark}})
		} else if t.Names == nil {
			s.leftOut.Store(nil)
		}
	})
	if err != nil {
		return err
	}
	if err := zonemd.Verify(t.To); err != nil { // which reads the whole zone, so the change does not wait for it
		log.warning(s.copy.about(err.Error() + "; the copy is served as it came"))
	}
	return nil
}

// accept takes a new copy, and calls report unless it is turned down.
// A broken catalog zone is not even stored, or a restart would lose its members.
func (s *secondary) accept(t replica.Transfer, report func()) error {
	if s.catalog == nil {
		s.take(t, report)
		return nil
	}
	members, err := s.catalog.parse(t.To)
	if err != nil {
		return err
	}
	s.stanza.keeper.whileCurrent(func() {
		if s.take(t, report) {
			s.stanza.block.provision(s.catalog, members)
		}
	})
	return nil
}

// take reports false if the secondary has been stopped.
func (s *secondary) take(t replica.Transfer, report func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.expiry == nil {
		return false
	}
	report()
	old := s.State()
	isReplaced := t.IsForced && (old.Zone == nil || old.Zone.Serial() != t.To.Serial() || differ(old.Zone, t.To))
	if isReplaced || old.Doubtful || t.Names == nil && old.Live() == nil { // its serial says nothing of the new one
		s.copy.locked(func() { s.copy.version, s.copy.builtFrom = zone.Version{}, nil })
	}
	s.setState(replica.State{Zone: t.To, Refreshed: t.Refreshed}, t.Step)
	s.finish()
	return true
}

// Confirmed implements replica.Holder. A primary with less time left takes none from us (RFC 7314 4).
func (s *secondary) Confirmed(refreshed time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.expiry == nil {
		return
	}
	state := s.State()
	if refreshed.After(state.Refreshed) {
		state.Refreshed = refreshed
	}
	s.setState(state, zone.Step{From: state.Zone, To: state.Zone})
	s.saveCopy((*storage.Store).Confirm)
	s.finish()
}

// setState feeds the zones a state's copy, to which the step leads, or withdraws them if that has expired. It needs the lock.
func (s *secondary) setState(state replica.State, step zone.Step) {
	isLive := state.Live() != nil
	var before *zone.Zone
	s.copy.locked(func() {
		z := s.copy
		before = z.input
		if z.files != nil {
			z.files.refreshed, z.files.sourceUnknown = state.Refreshed, state.Doubtful
		}
		if state.Zone != nil && (isLive || z.version.Zone != state.Zone) {
			z.feed(step, fromSource)
		}
		z.start()
		if !isLive {
			z.withdraw()
		}
	})
	s.state.Store(&state)
	s.resetExpiry()
	if s.signed != nil {
		s.signed.locked(func() { s.feedSigned(before, step, isLive) })
	}
}

// feedSigned needs the signed zone's lock. Another block may feed that too, so only its own input's expiry counts.
func (s *secondary) feedSigned(before *zone.Zone, step zone.Step, isLive bool) {
	z := s.signed
	switch {
	case !isLive && (z.input == before || z.input == step.To):
		z.withdraw()
	case !isLive:
	case z.input == nil: // nothing has been renewed meanwhile, and the copy may be older than the option
		if err := z.check(zone.Step{To: step.To}); err != nil {
			z.noteBuild(err)
			return
		}
		z.feed(zone.Step{To: step.To}, fromSource)
	case step.From != step.To:
		z.feed(step, fromSource)
	}
}

// finish has the last change served, and goes on from the copy as that has left it. It needs the lock.
func (s *secondary) finish() {
	finish(s.appendZones(nil)...)
	state := s.State()
	worn := state.Zone
	s.copy.locked(func() { state.Zone = s.copy.version.Zone })
	if state.Zone == worn {
		return
	}
	s.state.Store(&state)
	if s.signed != nil {
		s.signed.locked(func() { s.signed.replaceInput(worn, state.Zone) })
	}
}

// saveCopy reports a failure, and leaves it to the zone's next try. It needs the lock.
func (s *secondary) saveCopy(how func(*storage.Store, storage.State) error) {
	z := s.copy
	z.locked(func() {
		if z.files == nil || z.files.store == nil || z.version.Zone == nil {
			return
		}
		err := z.hold()
		if err == nil {
			err = z.explainSave(z.version, how(z.files.store, z.stateOf(z.version)))
		}
		z.noteStorage(err)
	})
}

// localPort matches the part of a socket's error that differs at each try.
var localPort = regexp.MustCompile(`\S+->`)

// Failed implements replica.Holder. It logs a cause unless the refresh before had it too.
func (s *secondary) Failed(err error) {
	// Each primary of a catalog chooses a serial of its own, so all but one are behind.
	isBehind := errors.As(err, new(replica.BehindError))
	isUsual := isBehind && s.catalog != nil && len(s.stanza.Primaries) > 1
	if !isUsual {
		failedRefreshes.Add(s.copy.origin, 1)
	}
	cause := localPort.ReplaceAllString(err.Error(), "")
	if isBehind {
		cause += "; if that is meant, " + s.copy.howToRun(control.Retransfer)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !isUsual && !slices.Contains(s.lastFailures, cause) {
		s.stanza.keeper.log.warning(s.copy.about(cause))
	}
	s.failures = append(s.failures, cause)
}

var errCameExpired = errors.New("the primary has given it no time before it expires")

// Refreshed implements replica.Holder.
func (s *secondary) Refreshed(outcome replica.Outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastFailures, s.failures = s.failures, nil
	s.copy.locked(func() {
		switch {
		case outcome.IsFresh && s.State().Live() == nil:
			if before := s.copy.fail(ofSource, errCameExpired, true); before == nil || before.cause != errCameExpired.Error() {
				s.stanza.keeper.log.warning(s.copy.about(errCameExpired.Error()))
			}
			failedRefreshes.Add(s.copy.origin, 1)
		case outcome.IsFresh:
			s.copy.mend(ofSource)
		case s.lastFailures != nil:
			s.copy.fail(ofSource, errors.New(strings.Join(s.lastFailures, "\n")), true)
		}
	})
	if outcome.IsFresh && s.catalog != nil { // an expired copy that a primary has confirmed keeps its members
		s.catalog.hasLiveMembers.Store(true)
	}
	if outcome.WasAnswered {
		s.noteAnsweredTry()
	}
}
