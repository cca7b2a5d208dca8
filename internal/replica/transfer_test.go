package replica

import (
	"testing"
	"time"
)

func TestNoTransferWaitsForAnotherPrimary(t *testing.T) {
	for name, does := range map[string]conduct{"stalls": stalls, "drips": drips, "is silent": isSilent} {
		t.Run(name, func(t *testing.T) {
			withSecondary(t, func(t *testing.T, s *secondary) {
				for range 3 {
					s.addZones(t, 70, s.newPrimary(does))
				}
				time.Sleep(time.Second)
				good := s.newPrimary(works)
				copies := s.addZones(t, 24, good)
				expectSerial(t, time.Millisecond, 2, copies...)
				time.Sleep(20 * time.Second)
				good.change(t, 3, copies...)
				expectSerial(t, notifyGap+time.Millisecond, 3, copies...)
			})
		})
	}
}

func TestTransfersAtOnceAreBounded(t *testing.T) {
	withSecondary(t, func(t *testing.T, s *secondary) {
		for i, want := range []int32{8, 2, 2} {
			p := s.newPrimary(drips)
			s.addZones(t, 24, p)
			time.Sleep(time.Second)
			if got := p.streams.Load(); got != want {
				t.Errorf("primary %d sends %d transfers at once, want %d", i, got, want)
			}
		}
	})
}
