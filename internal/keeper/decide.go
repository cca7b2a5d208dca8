package keeper

import (
	"errors"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zonedb"
)

// Decide chooses between two histories of the selected zones. It reports nothing of a zone that has just one.
func (k *Keeper) Decide(selection zonedb.Selection, keep control.Keep, report func(control.Outcome)) error {
	isDone := map[*life.Zone]bool{nil: true}
	for _, r := range k.beginReload(selection, report) {
		for e := range r.before.Selected(selection) {
			z := r.ZoneOf(e)
			if isDone[z] || e.Zone == nil {
				continue
			}
			isDone[z] = true
			remark, err := z.Decide(keep)
			if errors.Is(err, life.ErrNothingToSettle) {
				continue
			}
			outcome := r.outcome(e, r.DB.Load().OfPolicy(e.Policy, e.Origin, e.Class))
			outcome.Result, outcome.Cause, outcome.Remark = control.Settled, "", printable.String(remark)
			if err != nil {
				outcome.Result, outcome.Cause = control.Failed, printable.Lines(err.Error())
			}
			if err != nil && keep == "" {
				outcome.Result = control.Unchanged
			}
			report(outcome)
		}
	}
	return k.errIfHalted()
}
