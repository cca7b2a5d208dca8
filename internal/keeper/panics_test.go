package keeper

import (
	"fmt"
	"log"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// countPanics keeps their reports out of the test's output.
func countPanics(t *testing.T) *atomic.Int32 {
	count := new(atomic.Int32)
	contain.ReportTo(func(string) { count.Add(1) })
	t.Cleanup(func() { contain.ReportTo(func(line string) { log.Print(line) }) })
	return count
}

func TestAPanicWhilePublishingHoldsUpNoOtherZoneAndIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		panics, dir := countPanics(t), testkit.Files{"db.example": fileHead}.Write(t, t.TempDir())
		k := open(t, nil, directorySource(t, dir))
		mended := time.Now().Add(time.Minute)
		k.published.Listing = func(db *zonedb.DB) {
			if db.Has(dnsname.MustParse("bad")) && time.Now().Before(mended) {
				panic("planted")
			}
		}
		testkit.Files{"db.bad": fileHead, "db.good": fileHead, "db.example": fileHead + "new TXT x\n"}.Write(t, dir)
		pass(10 * time.Second)
		if panics.Load() == 0 || k.at("bad") != nil || k.at("good") == nil {
			t.Fatalf("after %d panics, bad is %v and good is %v", panics.Load(), k.at("bad"), k.at("good"))
		}
		testkit.Contains(t, zonetest.Dump(k.at("example").Zone), "new.example.")
		testkit.Contains(t, fmt.Sprint(k.Faults()), "bad.")

		pass(2 * time.Minute)
		k.expectState(t, "bad", control.Serving, "")
		if lines := k.linesWith("Zone bad.: "); len(lines) != 2 || k.Faults() != nil {
			t.Errorf("the log has %q, and the status %v", lines, k.Faults())
		}
	})
}

func TestAPanicInATimersEventShowsAndIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		panics, s := countPanics(t), updatedSource(t, testkit.Files{"db": fileHead}.Write(t, t.TempDir()))
		s.Signing.On, s.Reverse = true, nil
		storage := mountFaultyDisk(t, s.Storage, "/keys")
		k := open(t, nil, s)
		storage.setFault(func() { panic("planted") })
		pass(70 * time.Second) // a round, and the first retries
		k.expectState(t, "example", control.Serving, contain.ErrPanic.Error())
		if panics.Load() < 4 {
			t.Errorf("there have been only %d tries", panics.Load())
		}

		storage.setFault(nil)
		pass(time.Minute)
		k.expectState(t, "example", control.Serving, "")
		k.update(t, "add after 5 TXT x")
	})
}
