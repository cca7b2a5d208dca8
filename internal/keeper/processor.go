package keeper

import "github.com/authority/authority/internal/singlecpu"

// Queries can wait for work of two or three milliseconds. These are about the records that fit in that time.
const (
	mostUpdated          = 100
	mostUpdatedAndSigned = 10
	mostFoldedOrSaved    = 20_000
)

// borrowProcessor is called before work that queries cannot wait for.
// Only a zone with updates or signatures has such work often enough to borrow.
func (z *Zone) borrowProcessor() (giveBack func()) {
	if z.dynamic == nil {
		return func() {}
	}
	return singlecpu.Borrow()
}

// isBrief reports whether a change is a batch of updates that queries can wait for. It goes by the number of records.
// Where few records are much work, as with an RSA key or a delegation above many names, queries wait 10 to 20 ms.
func (z *Zone) isBrief(c change) bool {
	if c.updates == nil || z.dynamic.log.NeedsCompacting() {
		return false
	}
	records := 0
	for _, p := range c.updates {
		if p.Request != nil {
			records += len(p.Prerequisites) + len(p.Changes)
		}
	}
	if z.signing.On {
		return records <= mostUpdatedAndSigned
	}
	return records <= mostUpdated
}

// isSmall reports whether queries can wait for a fold or a save of the zone's version.
func (z *Zone) isSmall() bool { return z.version.Zone.Len() <= mostFoldedOrSaved }
