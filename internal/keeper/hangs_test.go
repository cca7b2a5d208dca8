package keeper

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

func TestAStorageThatHangsShowsAndHoldsUpNeitherOtherZonesNorTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := testkit.Files{"db": fileHead, "db.other": fileHead}.Write(t, t.TempDir())
		hung, other := updatedSource(t, dir), fileSource(dir, "other")
		other.Storage = t.TempDir()
		storage := mountFaultyDisk(t, hung.Storage, "")
		k := open(t, nil, hung, other)
		storage.hangFor(time.Hour)
		defer pass(time.Hour)
		go k.edit(t, fileHead+"waits A 10.0.0.1\n")
		pass(15 * time.Second)
		testkit.Contains(t, fmt.Sprint(k.Faults()), "the storage "+hung.Storage+" does not answer")

		testkit.Files{"db.other": fileHead + "new TXT x\n"}.Write(t, dir)
		var results []control.Result
		began := time.Now()
		testkit.Check(t, k.Reload(t.Context(), zonedb.Selection{Origins: other.Origins}, false, func(outcome control.Outcome) {
			results = append(results, outcome.Result)
		}))
		if took := time.Since(began); took > time.Second || !slices.Equal(results, []control.Result{control.Changed}) {
			t.Errorf("the reload of the other zone gives %v after %v", results, took)
		}

		began = time.Now()
		k.Close()
		if took := time.Since(began); took > 10*time.Second || len(k.linesWith("their disk may hang")) != 1 {
			t.Errorf("the end takes %v, and the log has %q", took, k.lines())
		}
	})
}

func TestAnUpdateDoesNotWaitForTheDiskOfItsReverseZone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := updatedSource(t, testkit.Files{"db": fileHead}.Write(t, t.TempDir()))
		storage := mountFaultyDisk(t, s.Storage, "in-addr.arpa")
		k := open(t, nil, s)
		storage.hangFor(time.Minute)
		for host := range 3 {
			m := testkit.AsReceived(t, testkit.Update("example", fmt.Sprintf("add h%d 5 A 10.0.0.%[1]d", host)))
			began := time.Now()
			failure := k.Update(k.at("example"), m, "key.", netip.IPv6Loopback())
			if took := time.Since(began); failure != nil || took >= 200*time.Millisecond {
				t.Errorf("update %d gives %v after %v", host, failure, took)
			}
		}
		if strings.Contains(zonetest.Dump(k.at(reverseZones[0]).Zone), "h2.example.") {
			t.Error("the reverse zone has not been held up, so the test shows nothing")
		}
		pass(time.Minute)
		testkit.Contains(t, zonetest.Dump(k.at(reverseZones[0]).Zone), "h0.example.", "h1.example.", "h2.example.")
	})
}
