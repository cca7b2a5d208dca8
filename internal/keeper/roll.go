package keeper

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A rollover of generated keys has no state but its files: it is under way while a key names a successor and has no end.
// The history then keeps the old key for as long as validators may need it, as it would after any other change of the files.

// rollover returns the zone's options. A reverse zone has another parent than the stanza's zones, and most often no DS.
func (z *Zone) rollover() Rollover {
	if z.kind == reverseZone {
		return Rollover{ParentIsLocal: z.source.Rollover.ParentIsLocal}
	}
	return z.source.Rollover
}

func (z *Zone) retiringKeys() []*signer.Key {
	return z.inputsFrom(z.dynamic.keys.files, z.input).Retiring()
}

// isRolling also holds while keys that the operator has changed are on their way.
func (z *Zone) isRolling() bool {
	d := z.dynamic.keys.decision
	return z.retiringKeys() != nil || d.Held != nil || d.IsOfferHeld
}

// rollDueAt is zero unless the key is rolled by its age.
func (z *Zone) rollDueAt() time.Time {
	state, lifetime := &z.dynamic.keys, z.rollover().Lifetime
	if lifetime == 0 || z.isRolling() || state.signer.AsksToGoUnsigned() {
		return time.Time{}
	}
	began := state.signer.Offered()[0].Activated()
	if began.IsZero() {
		began = state.history.OfferChanged
	}
	return began.Add(lifetime)
}

func (z *Zone) rollIfDue() {
	state := &z.dynamic.keys
	state.rollError = nil
	if due := z.rollDueAt(); !due.IsZero() && time.Now().After(due) && state.filesError == nil {
		if err := z.beginRoll(0); !errors.Is(err, keydir.ErrChanged) { // which another view's rollover gives
			state.rollError = err
		}
	}
}

// beginRoll replaces all of the zone's keys by one. The algorithm 0 stands for that of the old key.
func (z *Zone) beginRoll(algorithm uint8) error {
	state := &z.dynamic.keys
	if algorithm == 0 {
		algorithm = state.signer.Offered()[0].Algorithm()
	}
	now := time.Now()
	replaced := slices.DeleteFunc(slices.Clone(state.files.List), func(k *signer.Key) bool { return k.IsOver(now) })
	if err := z.makeKey(z.input, algorithm, replaced); err != nil {
		return fmt.Errorf("the rollover cannot begin: %w", err)
	}
	z.keeper.log.info(z.about("a rollover has begun, to replace " + namesOf(replaced)))
	return nil
}

// endRollIfDone writes into the files of the keys that have gone when that was.
func (z *Zone) endRollIfDone() {
	state := &z.dynamic.keys
	gone := slices.DeleteFunc(z.retiringKeys(), state.signer.Publishes)
	if len(gone) == 0 {
		return
	}
	err := z.hold()
	if err == nil {
		err = state.files.End(z.keyDir(), z.origin, gone)
	}
	switch {
	case errors.Is(err, keydir.ErrChanged): // the next look reads them
	case err != nil:
		state.rollError = fmt.Errorf("the end of the rollover cannot be written: %w", err)
	default:
		state.files, state.filesError = z.readKeys()
		z.keeper.log.info(z.about(fmt.Sprintf("the rollover has ended; the files of %s stay in %s", namesOf(gone), z.keyDir())))
	}
}

// confirmDS takes the operator's word that the parent has the new DS alone.
func (z *Zone) confirmDS(ttl time.Duration) error {
	state := &z.dynamic.keys
	switch d := state.decision; {
	case d.IsOfferHeld:
		return errors.New("it is too early to change the DS, as caches may not know the new key yet; if you have, put the old one back")
	case d.Former == nil:
		return errors.New("no change of its DS is awaited")
	}
	state.history.SetDSEnd(time.Now().Add(ttl))
	z.keeper.log.info(z.about("the operator has confirmed that the parent has the new DS alone"))
	state.mayBeUnsaved = true
	if err := z.saveHistory(); err != nil {
		return fmt.Errorf("the confirmation holds, but a restart may lose it: %w", err)
	}
	return nil
}

// RollOrder is what an operator wants of a zone's keys.
type RollOrder struct {
	// Algorithm is 0 for that of the old key.
	Algorithm uint8
	// IsConfirmation is set if the parent has the new DS, whose old set has had the TTL DSTTL.
	IsConfirmation bool
	DSTTL          time.Duration
}

// Roll begins a rollover of the selected zones, or confirms its DS. It reports nothing of a zone that is not signed here.
func (k *Keeper) Roll(selection zonedb.Selection, order RollOrder, report func(control.Outcome)) error {
	// Views share the keys in a storage, so one rollover is that of all.
	hasBegun, errs := map[string]bool{}, map[*Zone]error{}
	for _, r := range k.beginReload(selection, report) {
		for e := range r.before.Selected(selection) {
			z := r.zoneOf(e)
			if z == nil || !z.signing.On {
				continue
			}
			if _, isDone := errs[z]; !isDone {
				errs[z] = z.obey(order, hasBegun[z.keyDir()])
				hasBegun[z.keyDir()] = hasBegun[z.keyDir()] || errs[z] == nil
			}
			r.reportRoll(e, errs[z])
		}
	}
	return k.errIfHalted()
}

// obey takes the lock.
func (z *Zone) obey(order RollOrder, hasBegun bool) error {
	err := ErrReplaced
	z.do(func() {
		z.followKeys()
		z.rebuild(zone.Step{})
		switch state := &z.dynamic.keys; {
		case state.signer == nil || z.input == nil:
			err = errors.New("the zone has no data")
		case order.IsConfirmation:
			err = z.confirmDS(order.DSTTL)
		case hasBegun:
			err = nil
		case !z.makesOwnKeys():
			err = fmt.Errorf("its keys in %s are yours to make; add a new one there with dnssec-keygen", z.keyDir())
		case state.filesError != nil:
			err = state.filesError
		case z.isRolling():
			err = errors.New("a rollover is under way already")
		default:
			err = z.beginRoll(order.Algorithm)
		}
	})
	z.tend()
	return err
}

func (r *blockReload) reportRoll(e *zonedb.Entry, err error) {
	next := r.DB.Load().OfPolicy(e.Policy, e.Origin, e.Class)
	outcome := r.outcome(e, next)
	outcome.Result, outcome.Cause = control.Changed, ""
	if err != nil {
		outcome.Result, outcome.Cause = control.Failed, printable.Lines(err.Error())
	}
	if z := r.zoneOf(e); z != nil {
		if awaited := z.keyReport().awaited; awaited != "" {
			outcome.Remark = "it awaits " + awaited
		}
	}
	r.report(outcome)
}

// planKeyLook has the zone tended before its next round if something that it waits for may be due by then.
func (z *Zone) planKeyLook() {
	const shortestPause = time.Second
	state, now := &z.dynamic.keys, time.Now()
	d := state.decision
	times := []time.Time{d.CachesEnd, d.DSEnd, z.rollDueAt()}
	if !z.dynamic.isAskingParent { // the answer plans the next look
		times = append(times, z.nextParentLook())
	}
	if !d.Equal(state.signer.Plan) {
		times = append(times, now)
	}
	// The longer the others have taken, the less often they are looked at.
	if d.AwaitedSerial != nil || d.AwaitsOtherViews || state.parent.awaitsSecondaries {
		times = append(times, now.Add(now.Sub(state.history.LastChange())/2))
	}
	if state.rollError != nil || state.filesError != nil {
		return
	}
	times = slices.DeleteFunc(times, time.Time.IsZero)
	if len(times) == 0 {
		return
	}
	pause := max(time.Until(slices.MinFunc(times, time.Time.Compare)), shortestPause)
	if pause >= z.source.tendInterval() {
		return
	}
	if z.dynamic.keyTimer != nil {
		z.dynamic.keyTimer.Stop()
	}
	z.dynamic.keyTimer = time.AfterFunc(pause, func() {
		if z.keeper.ctx.Err() == nil {
			z.tend()
		}
	})
}

func (z *Zone) resumeKeyLooks() {
	if z.signing.On && z.dynamic.keys.signer != nil && z.input != nil {
		z.planKeyLook()
	}
}
