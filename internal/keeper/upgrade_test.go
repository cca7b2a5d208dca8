package keeper

import (
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// Each process of an upgrade may see a change that the other has not, and secondaries have the old one's versions.
func TestAnUpgradeLeadsASecondaryToTheNewReverseZone(t *testing.T) {
	// So high a serial is ahead of the clock, and rises by one.
	const updatedHead = "$TTL 5\n@ SOA a. b. 2100000000 2 3 4 5\n NS a.\n"
	const edited = "$TTL 5\n@ SOA a. b. 2 2 3 4 5\n NS a.\nedited A 10.0.0.2\n"
	for _, when := range []string{"before the new one commits", "after the new one commits"} {
		t.Run("the old one takes an update "+when, func(t *testing.T) {
			dir := testkit.Files{"db": updatedHead, "db.other": fileHead}.Write(t, t.TempDir())
			updated := updatedSource(t, dir)
			other := life.Source{Policy: policyOf(zonedb.File, "other"), File: dir + "/db.other", Storage: updated.Storage}
			other.Number = 1
			old := open(t, nil, updated, other)
			testkit.Files{"db.other": edited}.Write(t, dir) // which the old process does not read
			k, err := prepareUpgrade(t, updated, other)
			testkit.Check(t, err)
			if strings.HasPrefix(when, "before") {
				old.update(t, "add updated 5 A 10.0.0.1")
				testkit.Check(t, k.Commit())
			} else {
				testkit.Check(t, k.Commit())
				old.update(t, "add updated 5 A 10.0.0.1")
			}
			old.Close()
			<-k.caughtUp

			copied, served := old.at(reverseZones[0]).Zone, k.at(reverseZones[0])
			if !record.SerialAfter(served.Zone.Serial(), copied.Serial()) {
				t.Fatalf("the serial went from %d to %d", copied.Serial(), served.Zone.Serial())
			}
			changes := served.ChangesSince(copied.Serial())
			if changes == nil { // it gets the whole zone
				return
			}
			for _, delta := range changes {
				step, err := copied.Apply(delta.Removed[1:], delta.Added)
				testkit.Check(t, err)
				copied = step.To
			}
			if got, want := zonetest.Dump(copied), zonetest.Dump(served.Zone); got != want {
				t.Errorf("IXFR gives a secondary\n%s\nwant\n%s", got, want)
			}
		})
	}
}

func TestAnUpgradeGivesNoSerialToTwoVersionsOfAReverseZone(t *testing.T) {
	// The file's serial stands still and is ahead of the clock, so each process raises the reverse zone's by one for each change.
	const head = "$TTL 5\n@ SOA a. b. %d 2 3 4 5\n NS a.\n"
	for _, isSigned := range []bool{false, true} {
		for oldEdits := range 4 {
			dir := testkit.Files{"db": fmt.Sprintf(head, 2100000000)}.Write(t, t.TempDir())
			source := life.Source{Policy: policyOf(zonedb.File, "example"), File: dir + "/db", Storage: dir + "/data"}
			source.Signing.On = isSigned
			withHost := func(number int) string { return fmt.Sprintf(head+"host A 10.0.0.%d\n", 2100000000, number) }
			old := open(t, nil, source)
			testkit.Files{"db": withHost(100)}.Write(t, dir)
			k, err := prepareUpgrade(t, source)
			testkit.Check(t, err)
			testkit.Check(t, k.Commit())
			for number := range oldEdits {
				old.edit(t, withHost(number))
			}
			old.Close()
			<-k.caughtUp

			last, served := old.at(reverseZones[0]).Zone, k.at(reverseZones[0]).Zone
			if !record.SerialAfter(served.Serial(), last.Serial()) && zonetest.Dump(served) != zonetest.Dump(last) {
				t.Errorf("signed %t, %d edits: after\n%s\ncomes\n%s", isSigned, oldEdits, zonetest.Dump(last), zonetest.Dump(served))
			}
			if hosts := zonetest.Dump(served); oldEdits == 0 && !strings.Contains(hosts, "100.0.0.10.") {
				t.Errorf("signed %t: the edit that only the new process has read is missing from\n%s", isSigned, hosts)
			}
			k.Close()
		}
	}
}

func TestTwoEditsDuringAnUpgradeGetTwoSerialsAndOnlyTheOldProcessWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := testkit.Files{"db": fileHead}.Write(t, t.TempDir())
		s := updatedSource(t, dir)
		s.Signing.On = true // so the server chooses the serials
		old := open(t, nil, s)
		old.update(t, "add updated 5 A 10.0.0.1")
		pass(time.Minute)
		stored := filesIn(t, s.Storage)

		testkit.Files{"db": fileHead + "first A 10.0.0.2\n"}.Write(t, dir) // which only the new process reads
		k, err := prepareUpgrade(t, s)
		testkit.Check(t, err)
		testkit.Check(t, k.Commit())
		synctest.Wait()
		if !maps.Equal(filesIn(t, s.Storage), stored) {
			t.Error("the new process has written to the storage")
		}
		old.edit(t, fileHead+"second A 10.0.0.3\n")
		old.Close()
		<-k.caughtUp

		for _, origin := range []string{"example", reverseZones[0]} {
			contents := map[uint32]string{}
			for _, z := range slices.Concat(old.versionsOf(origin), k.versionsOf(origin)) {
				if other, isTaken := contents[z.Serial()]; isTaken && other != zonetest.Dump(z) {
					t.Errorf("one serial stands for\n%s\nand for\n%s", other, zonetest.Dump(z))
				}
				contents[z.Serial()] = zonetest.Dump(z)
			}
			testkit.Contains(t, zonetest.Dump(k.at(origin).Zone), "updated.example.", "second.example.")
		}
	})
}

// readOnlyDisk is the system's, but says that it cannot be written.
type readOnlyDisk struct{ disk.System }

func (readOnlyDisk) CheckWritable(string) error { return syscall.EROFS }

func TestAnUpgradeServesTheLastUpdatesFromAStorageThatCannotBeWritten(t *testing.T) {
	dir := testkit.Files{"db": fileHead}.Write(t, t.TempDir())
	s := updatedSource(t, dir)
	old := open(t, nil, s)
	old.update(t, "add first 5 TXT x")
	k, err := prepareUpgrade(t, s)
	testkit.Check(t, err)
	testkit.Check(t, k.Commit())
	old.update(t, "add last 5 TXT x")
	defer disk.Mount(dir, readOnlyDisk{})()
	old.Close()
	<-k.caughtUp
	testkit.Contains(t, zonetest.Dump(k.at("example").Zone), "last.example.")
}

func filesIn(t *testing.T, dir string) testkit.Files {
	all := testkit.Files{}
	testkit.Check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			all[path] = testkit.ReadFile(t, path)
		}
		return err
	}))
	return all
}

func prepareUpgrade(t *testing.T, sources ...life.Source) (*testKeeper, error) {
	oldRuns := func() bool { return true } // as if for a long transfer, so that only its lock tells that it has let go
	return prepareWith(t, Config{OldProcessRuns: oldRuns}, nil, sources...)
}

func TestACopyWithoutAStorageIsLeftToTheOldProcessUntilEitherEnds(t *testing.T) {
	for _, ending := range []string{"old", "new"} {
		synctest.Test(t, func(t *testing.T) {
			source := secondariesOf("", "example")
			source.File, source.Reverse = t.TempDir()+"/copy", nil
			var hasOldEnded atomic.Bool
			k := openWith(t, Config{OldProcessRuns: func() bool { return !hasOldEnded.Load() }}, nil, source)
			k.transfer(t, zone.Step{To: zonetest.Zone(t, "example", "")})
			pass(time.Second)
			if k.at("example").Zone == nil || stamp.Take(source.File).Exists {
				t.Fatal("the transfer is to be served, and not yet written")
			}
			if ending == "old" {
				hasOldEnded.Store(true)
			} else {
				k.Close()
			}
			pass(2 * time.Second)
			if !stamp.Take(source.File).Exists {
				t.Errorf("there is no copy after the end of the %s process", ending)
			}
		})
	}
}
