package life

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

func TestEventsThatAreDueTogetherRunInTheOrderOfTheTable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		z, _ := newLiveZone(t)
		var ran []event
		for _, e := range []event{keepKeys, load, renew, fold} {
			replaceHandler(t, e, func() error {
				ran = append(ran, e)
				return nil
			})
		}
		z.plan(keepKeys, 2*time.Second)
		z.plan(fold, time.Second)
		z.plan(renew, time.Second)
		z.plan(renew, time.Minute) // the earlier time counts
		z.plan(load, time.Minute)
		z.plan(load, time.Second)
		time.Sleep(time.Hour)
		synctest.Wait()
		if want := []event{load, renew, fold, keepKeys}; !slices.Equal(ran, want) {
			t.Errorf("got %v, want %v", ran, want)
		}
	})
}

func TestAFailedEventIsTriedAgainWithBackoffAndLoggedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		z, logged := newLiveZone(t)
		var tries []float64
		began := time.Now()
		replaceHandler(t, renew, func() error {
			if tries = append(tries, time.Since(began).Seconds()); len(tries) < 10 {
				return errors.New("planted")
			}
			return nil
		})
		z.plan(renew, 0)
		time.Sleep(time.Minute)
		synctest.Wait()
		if status := z.Status(z.outputs[0].Last, nil); status.State != control.Stale || !status.Since.Equal(began) {
			t.Errorf("meanwhile the status is %+v", status)
		}
		time.Sleep(time.Hour)
		synctest.Wait()
		if want := []float64{0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 63.5, 123.5, 183.5}; !slices.Equal(tries, want) {
			t.Errorf("it was tried after %v seconds, want %v", tries, want)
		}
		want := []string{"Zone example.: planted", "Zone example.: its signatures are renewed again, after 3m4s"}
		if !slices.Equal(*logged, want) {
			t.Errorf("the log has %q", *logged)
		}
	})
}

// The end of a bubble shows that there is no goroutine either.
func TestAnIdleOrClosedZoneHasNoTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		z, _ := newLiveZone(t)
		z.plan(load, time.Second)
		time.Sleep(time.Second)
		synctest.Wait()
		if z.agenda != nil {
			t.Errorf("an idle zone waits for %v", z.agenda.due)
		}
		z.plan(load, time.Second)
		timer := z.agenda.timer
		z.stanza.roster.Close()
		if timer.Stop() || z.agenda != nil {
			t.Error("a closed zone has kept its timer")
		}
	})
}

// newLiveZone returns one that serves a file, and the lines that it logs from now on.
func newLiveZone(t *testing.T) (_ *Zone, logged *[]string) {
	logged = new([]string)
	r := newRoster(t, nil, func(line string) { *logged = append(*logged, line) })
	c := claimFile(t, r, file{path: "db"})
	_, err := c.Open(nil, nil)
	testkit.Check(t, err)
	r.Commit()
	c.Attach(c.stanza.Block.NewOutput(), c.stanza.EmptyEntry(c.origin, c.path))
	c.Load(Read{Zone: zonetest.Zone(t, "example", ""), At: time.Now()})
	c.Zone.Settle()
	*logged = nil
	return c.Zone, logged
}

func replaceHandler(t *testing.T, e event, handle func() error) {
	before := events[e]
	t.Cleanup(func() { events[e] = before })
	events[e].handle = func(*Zone) error { return handle() }
}
