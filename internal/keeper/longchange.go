package keeper

import "github.com/authority/authority/internal/singlecpu"

// mostBriefRecords is about what a batch of updates can commit in two milliseconds.
const mostBriefRecords = 100

// isBrief reports whether a change is a small batch of updates that needs no signatures. Queries can wait for that.
func (z *Zone) isBrief(c change) bool {
	if c.updates == nil || z.signing.On {
		return false
	}
	records := 0
	for _, p := range c.updates {
		if p.Request != nil {
			records += len(p.Prerequisites) + len(p.Changes)
		}
	}
	return records <= mostBriefRecords
}

// beginLongChange is beginChange for work that queries cannot wait for.
// Only a zone with updates or signatures has such work often enough to borrow a processor.
func (z *Zone) beginLongChange() (end func()) {
	endChange := beginChange()
	if z.dynamic == nil {
		return endChange
	}
	giveBack := singlecpu.Borrow()
	return func() {
		giveBack()
		endChange()
	}
}
