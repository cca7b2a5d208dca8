package keeper

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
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
