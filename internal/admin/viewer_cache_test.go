package admin

import (
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/authority/authority/internal/zonedb"
)

func TestViewersCannotHaveAnAuditRepeatedWithoutBound(t *testing.T) {
	for name, c := range map[string]struct {
		takes      time.Duration
		changes    bool
		wantInHour int32
	}{
		"zones that stay":  {takes: time.Second, wantInHour: 1},
		"a quick audit":    {changes: true, wantInHour: 360},
		"one of a minute":  {takes: time.Minute, changes: true, wantInHour: 6},
		"one that is slow": {takes: 2 * time.Hour, changes: true, wantInHour: 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			var audits atomic.Int32
			cache := &auditCache{audit: func(snapshot) keptAudit {
				audits.Add(1)
				time.Sleep(c.takes)
				return keptAudit{}
			}}
			dbs := snapshot{nil: zonedb.New(nil)}
			for end := time.Now().Add(time.Hour); time.Now().Before(end); time.Sleep(time.Second) {
				if c.changes {
					dbs = snapshot{nil: zonedb.New(nil)}
				}
				asked := time.Now()
				if cache.latest(t.Context(), dbs); time.Since(asked) > auditWait {
					t.Fatalf("%s: a request has waited for %v", name, time.Since(asked))
				}
			}
			if got := audits.Load(); got != c.wantInHour {
				t.Errorf("%s: %d audits in an hour, want %d", name, got, c.wantInHour)
			}
			time.Sleep(c.takes)
		})
	}
}

func TestAKeptAuditTellsOfAChangeAndHoldsNoDatabase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := &auditCache{audit: func(snapshot) keptAudit { return keptAudit{} }}
		db := zonedb.New(nil)
		old := weak.Make(db)
		if _, state := cache.latest(t.Context(), snapshot{nil: db}); state.IsOutdated || state.Time.IsZero() {
			t.Errorf("the first audit is %+v", state)
		}
		synctest.Wait()
		runtime.GC()
		if old.Value() != nil {
			t.Error("the database is still held")
		}
		if _, state := cache.latest(t.Context(), snapshot{nil: zonedb.New(nil)}); !state.IsOutdated || state.IsRunning {
			t.Errorf("right after a change, the audit is %+v", state)
		}
	})
}
