package keys

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/signer"
)

// A rollover of generated keys has no state but its files: it is under way while a key names a successor and has no
// end. The history then keeps the old key for as long as validators may need it, as after any other change of the files.

// RollOrder is what an operator wants of a zone's keys.
type RollOrder struct {
	// Algorithm is 0 for that of the old key.
	Algorithm uint8
	// IsConfirmation is set if the parent has the new DS, whose old set has had the TTL DSTTL.
	IsConfirmation bool
	DSTTL          time.Duration
}

// Roll begins a rollover or confirms its DS. hasBegun says that another view has begun it for the same order.
// The caller must Follow, and sign again if need be, both before and after.
func (r *Ring) Roll(order RollOrder, hasBegun bool, at Moment) error {
	switch {
	case !r.isInUse(at):
		return errors.New("the zone has no data")
	case order.IsConfirmation:
		return r.confirmDS(order.DSTTL, at.Now)
	case hasBegun:
		return nil
	case !r.settings.Signing.GeneratesKeys():
		return fmt.Errorf("its keys in %s are yours to make; add a new one there with dnssec-keygen", r.settings.Dir)
	case r.filesError != nil:
		return r.filesError
	case r.isRolling(at):
		return errors.New("a rollover is under way already")
	}
	return r.beginRoll(order.Algorithm, at)
}

// retiring returns the keys whose rollover has begun, and has not ended.
func (r *Ring) retiring(at Moment) []*signer.Key { return r.inputs(r.files, at).Retiring() }

// isRolling reports whether a rollover, or a change that the operator has made in the files, is on its way.
func (r *Ring) isRolling(at Moment) bool {
	return r.retiring(at) != nil || r.decision.Held != nil || r.decision.IsOfferHeld
}

// rollDueAt returns when the key is to be replaced for its age, or zero.
func (r *Ring) rollDueAt(at Moment) time.Time {
	lifetime := r.settings.Rollover.Lifetime
	if lifetime == 0 || r.isRolling(at) || r.signer.AsksToGoUnsigned() {
		return time.Time{}
	}
	began := r.signer.Offered()[0].Activated()
	if began.IsZero() {
		began = r.history.OfferChanged
	}
	return began.Add(lifetime)
}

func (r *Ring) rollIfDue(at Moment) {
	r.rollError = nil
	if due := r.rollDueAt(at); due.IsZero() || !at.Now.After(due) || r.filesError != nil {
		return
	}
	if err := r.beginRoll(0, at); !errors.Is(err, keydir.ErrChanged) { // which another view's rollover gives
		r.rollError = err
	}
}

// beginRoll replaces all of the zone's keys by one. The algorithm 0 stands for that of the old key.
func (r *Ring) beginRoll(algorithm uint8, at Moment) error {
	if algorithm == 0 {
		algorithm = r.signer.Offered()[0].Algorithm()
	}
	isOver := func(k *signer.Key) bool { return k.IsOver(at.Now) }
	replaced := slices.DeleteFunc(slices.Clone(r.inputs(r.files, at).Keys), isOver)
	if err := r.generate(algorithm, replaced, at); err != nil {
		return fmt.Errorf("the rollover cannot begin: %w", err)
	}
	r.inform("a rollover has begun, to replace " + namesOf(replaced))
	return nil
}

// endRollIfDone writes into the files of the keys that have gone when that was.
func (r *Ring) endRollIfDone(at Moment) {
	gone := slices.DeleteFunc(r.retiring(at), r.signer.Publishes)
	if len(gone) == 0 {
		return
	}
	err := r.settings.Hold()
	if err == nil {
		err = r.files.End(r.directory(), r.settings.Origin, gone, at.Now)
	}
	switch {
	case errors.Is(err, keydir.ErrChanged): // the next look reads them
	case err != nil:
		r.rollError = fmt.Errorf("the end of the rollover cannot be written: %w", err)
	default:
		r.files, r.filesError = r.readFiles(at.Now)
		r.inform(fmt.Sprintf("the rollover has ended; the files of %s stay in %s", namesOf(gone), r.settings.Dir))
	}
}

// confirmDS takes the operator's word that the parent has the new DS alone, and that the old had that TTL.
func (r *Ring) confirmDS(ttl time.Duration, now time.Time) error {
	switch {
	case r.decision.IsOfferHeld:
		return errors.New("it is too early to change the DS, as caches may not know the new key yet; " +
			"if you have, put the old one back")
	case r.decision.Former == nil:
		return errors.New("no change of its DS is awaited")
	}
	r.history.SetDSEnd(now.Add(ttl), now)
	r.inform("the operator has confirmed that the parent has the new DS alone")
	r.mayBeUnsaved = true
	if err := r.Save(); err != nil {
		return fmt.Errorf("the confirmation holds, but a restart may lose it: %w", err)
	}
	return nil
}
