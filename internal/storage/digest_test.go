package storage

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func TestAZoneInMemoryIsTakenOnlyIfTheFilesHoldIt(t *testing.T) {
	config, store, state := stored(t)
	sameSerial := func(removed, added string) *zone.Zone {
		z := zonetest.Edit(t, state.Zone, removed, added).To
		z.SOA().First().SetSerial(state.Zone.Serial())
		return z.Fold()
	}
	for range 2 { // with the changes in the journal, and then in the copy
		for likely, isHeld := range map[*zone.Zone]bool{
			sameSerial("", ""):                           true,
			firstState(t).Zone:                           false,
			sameSerial("", "more 1 TXT x"):               false,
			sameSerial("count 1 TXT 4", "count 2 TXT 4"): false,
			sameSerial("count 1 TXT 4", "count 1 TXT 5"): false,
		} {
			_, got, err := OpenExpecting(&config, likely)
			testkit.Check(t, err)
			if (got.Zone == likely) != isHeld || zonetest.Dump(got.Zone) != zonetest.Dump(state.Zone) || len(got.History) != 3 {
				t.Errorf("where the files hold the zone (%v), got serial %d with %d steps", isHeld, got.Zone.Serial(), len(got.History))
			}
		}
		testkit.Check(t, store.Flush(state))
	}
	text, err := os.ReadFile(config.CopyPath)
	testkit.Check(t, errors.Join(err, os.WriteFile(config.CopyPath, bytes.Replace(text, []byte("xxx"), []byte("xyx"), 1), 0o644)))
	if _, _, err := OpenExpecting(&config, sameSerial("", "")); !errors.Is(err, ErrDamaged) {
		t.Errorf("a damaged copy gives %v", err)
	}
}
