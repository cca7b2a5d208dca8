package keeper

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// The new process of an upgrade reads the log of updates and then the copy, and the old one may write both in between.
func TestACopyThatIsAheadOfTheLogGivesTheFileBack(t *testing.T) {
	for name, earlier := range map[string]string{"the first update": "", "a later update": "add earlier 5 TXT x"} {
		t.Run(name, func(t *testing.T) {
			dir := testkit.Files{"db": fileHead}.Write(t, t.TempDir())
			source := updatedSource(t, dir)
			old := open(t, nil, source)
			if earlier != "" {
				old.update(t, earlier)
			}
			firstLog := readStored(t, source, "*.updates", "*.began")
			old.update(t, "add passing 5 TXT x")
			laterCopy := readStored(t, source, "*.zone", "*.journal")
			old.update(t, "delete passing | add last 5 TXT x")
			lastLog := readStored(t, source, "*.updates", "*.began")
			old.Close()
			testkit.Check(t, errors.Join(os.Remove(source.File), os.RemoveAll(source.Storage)))

			firstLog.Write(t, source.Storage)
			laterCopy.Write(t, source.Storage)
			k, err := prepare(t, nil, source)
			testkit.Check(t, err)
			lastLog.Write(t, source.Storage)
			testkit.Check(t, k.Commit())

			served := zonetest.Dump(k.at("example").Zone)
			if strings.Contains(served, "passing") || !strings.Contains(served, "last") {
				t.Errorf("the last update is not served:\n%s", served)
			}
		})
	}
}

// Each process of an upgrade may see a change that the other has not, and secondaries have the old one's versions.
func TestAnUpgradeLeadsASecondaryToTheNewReverseZone(t *testing.T) {
	// So high a serial is ahead of the clock, and rises by one.
	const updatedHead = "$TTL 5\n@ SOA a. b. 2100000000 2 3 4 5\n NS a.\n"
	const edited = "$TTL 5\n@ SOA a. b. 2 2 3 4 5\n NS a.\nedited A 10.0.0.2\n"
	for _, when := range []string{"before the new one commits", "after the new one commits"} {
		t.Run("the old one takes an update "+when, func(t *testing.T) {
			dir := testkit.Files{"db": updatedHead, "db.other": fileHead}.Write(t, t.TempDir())
			updated := updatedSource(t, dir)
			other := Source{Policy: policyOf(zonedb.File, "other"), File: dir + "/db.other", Storage: updated.Storage}
			other.Number = 1
			old := open(t, nil, updated, other)
			testkit.Files{"db.other": edited}.Write(t, dir) // which the old process does not read
			k, err := prepareWith(t, Config{Upgraded: true}, nil, updated, other)
			testkit.Check(t, err)
			if strings.HasPrefix(when, "before") {
				old.update(t, "add updated 5 A 10.0.0.1")
				testkit.Check(t, k.Commit())
			} else {
				testkit.Check(t, k.Commit())
				old.update(t, "add updated 5 A 10.0.0.1")
			}
			old.Close()
			k.AwaitPredecessor()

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
			source := Source{Policy: policyOf(zonedb.File, "example"), File: dir + "/db", Storage: dir + "/data"}
			source.Signing.On = isSigned
			withHost := func(number int) string { return fmt.Sprintf(head+"host A 10.0.0.%d\n", 2100000000, number) }
			old := open(t, nil, source)
			testkit.Files{"db": withHost(100)}.Write(t, dir)
			k, err := prepareWith(t, Config{Upgraded: true}, nil, source)
			testkit.Check(t, err)
			testkit.Check(t, k.Commit())
			for number := range oldEdits {
				old.edit(t, withHost(number))
			}
			old.Close()
			k.AwaitPredecessor()

			last, served := old.at(reverseZones[0]).Zone.Serial(), k.at(reverseZones[0])
			if !record.SerialAfter(served.Zone.Serial(), last) {
				t.Errorf("signed %t, %d edits: the serial went from %d to %d", isSigned, oldEdits, last, served.Zone.Serial())
			}
			if hasHistory := served.History != nil; hasHistory != (oldEdits == 0) {
				t.Errorf("signed %t, %d edits: having a history is %t", isSigned, oldEdits, hasHistory)
			}
			k.Close()
		}
	}
}

// readStored returns the storage's files whose names match.
func readStored(t *testing.T, source Source, patterns ...string) testkit.Files {
	files := testkit.Files{}
	for _, pattern := range patterns {
		paths, err := filepath.Glob(filepath.Join(source.Storage, pattern))
		testkit.Check(t, err)
		for _, path := range paths {
			files[filepath.Base(path)] = testkit.ReadFile(t, path)
		}
	}
	return files
}
