package replica

import (
	"fmt"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

func TestEachPrimaryHasItsResultAndAnAnswerComesBeforeSilence(t *testing.T) {
	withSecondary(t, func(t *testing.T, s *secondary) {
		c := s.addZones(t, 1, s.newPrimary(isSilent), s.newPrimary(refuses), s.newPrimary(works))[0]
		time.Sleep(time.Minute)
		testkit.Contains(t, fmt.Sprint(c.outcome.Load().Failures),
			"[primary 127.0.0.2:53: it answered REFUSED primary 127.0.0.1:53: no reply to the SOA query]")
		got := c.LastResults()
		silent, refusing, good := got[0], got[1], got[2]
		if silent.Error != errNoReply.Error() || silent.Serial != nil || silent.Asked.IsZero() ||
			refusing.Error != "it answered REFUSED" || good.Error != "" || *good.Serial != 2 {
			t.Errorf("got %+v", got)
		}
	})
}
