package keeper

import (
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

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
		err = z.ring().Roll(order, hasBegun, z.moment())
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
		if awaited := z.keyReport().Awaited; awaited != "" {
			outcome.Remark = "it awaits " + awaited
		}
	}
	r.report(outcome)
}
