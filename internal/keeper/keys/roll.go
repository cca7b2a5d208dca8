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
	Step RollStep
	// Algorithm is that of a new key, or 0 for that of the old one.
	Algorithm uint8
	// DSTTL is the TTL that the old DS has had.
	DSTTL time.Duration
}

// RollStep is what an order does.
type RollStep uint8

// The steps.
const (
	Begin RollStep = iota
	Cancel
	// ConfirmDS says that the parent has the new DS alone, and ConfirmPublished that the other signer has the new keys.
	ConfirmDS
	ConfirmPublished
)

// Roll carries out an order. isInFiles says that another view has changed the keys' files for the same one.
// The caller must Follow, and sign again if need be, both before and after.
func (r *Ring) Roll(order RollOrder, isInFiles bool, at Moment) error {
	switch {
	case !r.isInUse(at):
		return errors.New("the zone has no data")
	case order.Step == ConfirmDS:
		return r.confirmDS(order.DSTTL, at.Now)
	case order.Step == ConfirmPublished:
		return r.confirmPublished()
	case isInFiles:
		return nil
	case !r.settings.Signing.GeneratesKeys() && order.Step == Cancel:
		return fmt.Errorf("its keys in %s are yours to change; give the new one an end with dnssec-settime -I now -D now, "+
			"and take the old one's end away with -I none -D none", r.settings.Dir)
	case !r.settings.Signing.GeneratesKeys():
		return fmt.Errorf("its keys in %s are yours to make; add a new one there with dnssec-keygen", r.settings.Dir)
	case r.filesError != nil:
		return r.filesError
	case order.Step == Cancel:
		return r.cancelRoll(at)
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
	for _, k := range r.inputs(r.files, at).Keys {
		// A rollover that was cancelled does not begin again at once.
		if k.Activated().After(began) && k.IsOver(at.Now) {
			began = k.Deleted()
		}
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

// cancelRoll turns a rollover round. The history then keeps the new key for as long as validators may need it.
func (r *Ring) cancelRoll(at Moment) error {
	kept := r.retiring(at)
	if kept == nil {
		return errors.New("there is no rollover to cancel")
	}
	isOld := func(k *signer.Key) bool { return k.IsOver(at.Now) || slices.ContainsFunc(kept, k.Is) }
	added := slices.DeleteFunc(slices.Clone(r.inputs(r.files, at).Keys), isOld)
	err := r.settings.Hold()
	if err == nil {
		err = r.files.Cancel(r.directory(), r.settings.Origin, added, kept, at.Now)
	}
	if err != nil {
		return fmt.Errorf("the rollover cannot be cancelled: %w", err)
	}
	r.inform("the rollover is cancelled, and " + namesOf(kept) + " stays")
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
	r.parent.answers, r.history.DeadEnds = nil, nil
	return r.saveConfirmation("the parent has the new DS alone")
}

func (r *Ring) confirmPublished() error {
	if r.decision.UnknownToOtherSigner == nil {
		return errors.New("nothing is awaited of another signer")
	}
	r.history.NoteOtherSigner()
	return r.saveConfirmation("the other signer publishes the new key")
}

func (r *Ring) saveConfirmation(what string) error {
	r.inform("the operator has confirmed that " + what)
	r.mayBeUnsaved = true
	if err := r.Save(); err != nil {
		return fmt.Errorf("the confirmation holds, but a restart may lose it: %w", err)
	}
	return nil
}
