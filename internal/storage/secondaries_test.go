package storage

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
)

func TestFormat7Opens(t *testing.T) {
	const sample = "testdata/format7.secondaries"
	stored, err := ReadSecondaries(sample)
	testkit.Check(t, err)
	first := stored.Secondaries[0]
	if got := fmt.Sprint(first.Address, " ", first.Standing, " ", first.Serial, stored.FormerKeys.Tags); got != "192.0.2.11:53 held 12 [12345 54321]" {
		t.Errorf("got %s", got)
	}
	path := filepath.Join(t.TempDir(), "written")
	testkit.Check(t, WriteSecondaries(path, stored))
	if testkit.ReadFile(t, path) != testkit.ReadFile(t, sample) {
		t.Error("it is written in another way")
	}
	testkit.Check(t, WriteSecondaries(path, downstream.Stored{}))
	if stamp.Take(path).Exists {
		t.Error("a file without doubts stays")
	}
}
