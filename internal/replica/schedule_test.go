package replica

import (
	"testing"
	"time"
)

func TestNoRefreshWaitsInTheCrowdOfAnotherPrimary(t *testing.T) {
	withSecondary(t, func(t *testing.T, s *secondary) {
		s.addZones(t, 4*crowd, s.newPrimary(isSilent))
		expectSerial(t, time.Millisecond, 2, s.addZones(t, 2*crowd, s.newPrimary(works))...)
	})
}
