package replica

import (
	"testing"
	"time"
)

func TestAZoneTakesThePrimaryThatHasRoom(t *testing.T) {
	withSecondary(t, func(t *testing.T, s *secondary) {
		stalled, good := s.newPrimary(stalls), s.newPrimary(lingers)
		s.addZones(t, 24, stalled)
		time.Sleep(time.Second)
		copies := s.addZones(t, 24, stalled, good)
		expectSerial(t, time.Second, 2, copies...)

		// The stalled one has the next change first.
		stalled.change(t, 3, copies...)
		expectSerial(t, 2*time.Second, 2, copies...)
		good.change(t, 3, copies...)
		expectSerial(t, time.Second, 3, copies...)
	})
}

func TestAZoneWaitsForTheOnlyPrimaryWithAChange(t *testing.T) {
	withSecondary(t, func(t *testing.T, s *secondary) {
		busy, lagging := s.newPrimary(lingers), s.newPrimary(works)
		lagging.serial.Store(1)
		expectSerial(t, time.Minute, 2, s.addZones(t, 2000, busy, lagging)...)
	})
}
