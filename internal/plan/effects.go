package plan

import (
	"slices"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/zonedb"
)

// Effects is what a change does beyond its own zones. Each list is merged.
type Effects struct {
	// Caused has the faults that only the audit after it has, and Mended those that only the one before has.
	Caused, Mended []audit.Finding
	// Stranded has the records that lead to a zone which it removes. They are no faults, as that may have moved elsewhere.
	Stranded []audit.Finding
}

// EffectsOf takes the same views before and after, with the same blocks.
func EffectsOf(before, after []audit.View) Effects {
	var all Effects
	for i := range before {
		old, next := before[i].Audit(audit.Fault), after[i].Audit(audit.Fault)
		mended := audit.Without(old, next)
		if removed := removedZones(before[i], after[i]); removed != nil {
			stranded := after[i].PointingInto(removed)
			qualify(mended, stranded)
			all.Stranded = append(all.Stranded, stranded...)
		}
		all.Caused, all.Mended = append(all.Caused, audit.Without(next, old)...), append(all.Mended, mended...)
	}
	return Effects{audit.Merge(all.Caused), audit.Merge(all.Mended), audit.Merge(all.Stranded)}
}

// Caused is EffectsOf for those alone. It spares the audit before where the one after finds nothing.
func Caused(before, after []audit.View) (caused []audit.Finding) {
	for i := range after {
		if found := after[i].Audit(audit.Fault); found != nil {
			caused = append(caused, audit.Without(found, before[i].Audit(audit.Fault))...)
		}
	}
	return audit.Merge(caused)
}

func removedZones(before, after audit.View) (removed []*zonedb.Entry) {
	for i, b := range before.Blocks {
		if next := after.Blocks[i].DB; next != b.DB {
			stays := func(e *zonedb.Entry) bool { return next.Has(e.Origin) }
			removed = append(removed, slices.DeleteFunc(slices.Collect(b.DB.Entries()), stays)...)
		}
	}
	return removed
}

// qualify marks the faults that end only as their target goes out of sight.
func qualify(mended, stranded []audit.Finding) {
	isStranded := map[string]bool{}
	for _, f := range stranded {
		isStranded[f.Record.Key()] = true
	}
	for i, f := range mended {
		if isStranded[f.Record.Key()] {
			mended[i].Cause += "; this may still hold, and can no longer be seen"
		}
	}
}
