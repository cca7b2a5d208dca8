package life

import (
	"fmt"

	"github.com/authority/authority/internal/throttle"
)

// One primary may fail thousands of zones, so the log names only the first few that fail alike.

// LogFailures takes all that has failed in a secondary's last refresh, and logs what is new.
func (c *Claim) LogFailures(causes []string) {
	c.changeZone(func(z *Zone) {
		change := z.stanza.roster.failures.Set(z, causes...)
		for _, cause := range change.Named {
			z.warn(cause)
		}
		z.logCrowds(change)
	})
}

// logExpiry reports whether it has named the zone.
func (z *Zone) logExpiry(err error) bool {
	expiries := &z.stanza.roster.expiries
	change := expiries.Set(z, "the copy has expired")
	if expiries.IsNamed(z) {
		z.warn(err.Error())
	}
	z.logCrowds(change)
	return expiries.IsNamed(z)
}

func (z *Zone) forgetExpiry() { z.logCrowds(z.stanza.roster.expiries.Set(z)) }

// forgetFailures is for a zone that is closed. If its roster is too, nothing has recovered.
func (z *Zone) forgetFailures() {
	r := z.stanza.roster
	for _, change := range []throttle.Change{r.failures.Set(z), r.expiries.Set(z)} {
		if r.Context.Err() == nil {
			z.logCrowds(change)
		}
	}
}

func (z *Zone) logCrowds(change throttle.Change) {
	for _, cause := range change.Crowded {
		z.log().Warning("More zones fail alike, and authq status lists them: " + cause)
	}
	for _, crowd := range change.Ended {
		z.log().Info(fmt.Sprintf("This has ended for all of the %d zones that failed alike: %s", crowd.Size, crowd.Cause))
	}
}
