package keeper

import (
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zonedb"
)

// Roll carries out an order for the selected zones. It reports nothing of a zone that is not signed here.
func (k *Keeper) Roll(selection zonedb.Selection, order keys.RollOrder, report func(control.Outcome)) error {
	// Views share the keys in a storage, so one rollover is that of all.
	isInFiles, errs := map[string]bool{}, map[*life.Zone]error{}
	for _, r := range k.beginReload(selection, report) {
		for e := range r.before.Selected(selection) {
			z := r.ZoneOf(e)
			keyDir := z.Facts().KeyDir
			if keyDir == "" {
				continue
			}
			if _, isDone := errs[z]; !isDone {
				isTaken, err := z.Roll(order, isInFiles[keyDir])
				if errs[z] = err; !isTaken {
					errs[z] = errReplaced
				}
				isInFiles[keyDir] = isInFiles[keyDir] || errs[z] == nil
			}
			r.reportRoll(e, errs[z])
		}
	}
	return k.errIfHalted()
}

func (r *blockReload) reportRoll(e *zonedb.Entry, err error) {
	next := r.DB.Load().OfPolicy(e.Policy, e.Origin, e.Class)
	outcome := r.outcome(e, next)
	outcome.Result, outcome.Cause = control.Changed, ""
	if err != nil {
		outcome.Result, outcome.Cause = control.Failed, printable.Lines(err.Error())
	}
	if awaited := r.ZoneOf(e).Facts().Keys.Awaited; awaited != "" {
		outcome.Remark = "it awaits " + awaited
	}
	r.report(outcome)
}
