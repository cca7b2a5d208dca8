package keeper

import (
	"fmt"
	"time"

	"github.com/authority/authority/internal/zone"
)

// resetExpiry sets the timer for the end of the copy. It needs the secondary's lock.
func (s *secondary) resetExpiry() {
	if state := s.State(); s.expiry != nil && state.Live() != nil {
		s.expiry.Reset(time.Until(state.Expires()))
	}
}

// expire stops serving a copy that no primary has vouched for in time (RFC 1034 4.3.5).
func (s *secondary) expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.State()
	if s.expiry == nil || state.Live() != nil {
		s.resetExpiry()
		return
	}
	err := fmt.Errorf("expired, as no primary has vouched for it since %s", state.Refreshed.Format(time.RFC3339))
	failedRefreshes.Add(s.copy.origin, 1)
	s.stanza.keeper.log.warning(s.copy.about(err.Error()))
	s.copy.locked(func() { s.copy.fail(ofSource, err, true) })
	s.setState(state, zone.Step{From: state.Zone, To: state.Zone})
	s.finish()
}
