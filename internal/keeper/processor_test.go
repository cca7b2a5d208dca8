package keeper

import (
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/update"
)

func batchOf(requests, prerequisites, changes int) change {
	request := &update.Request{
		Prerequisites: make([]record.Record, prerequisites),
		Changes:       make([]record.Record, changes),
	}
	return change{updates: slices.Repeat([]*pending{{Request: request}}, requests)}
}

func zoneWithEmptyLog(t *testing.T, isSigned bool) *Zone {
	log, err := storage.ReadUpdateLog(filepath.Join(t.TempDir(), "example.updates"))
	testkit.Check(t, err)
	return &Zone{options: &options{signing: Signing{On: isSigned}}, dynamic: &dynamic{log: log}}
}

func TestOnlyASmallBatchOfUpdatesIsBrief(t *testing.T) {
	for _, c := range []struct {
		name            string
		change          change
		isSigned, brief bool
	}{
		{name: "one update", change: batchOf(1, 0, 1), brief: true},
		{name: "a full batch", change: batchOf(50, 1, 1), brief: true},
		{name: "authq forget", change: change{updates: []*pending{{}}}, brief: true},
		{name: "many requests", change: batchOf(101, 0, 1)},
		{name: "many changes", change: batchOf(1, 0, 101)},
		{name: "many prerequisites", change: batchOf(1, 100, 1)},
		{name: "a few to sign", change: batchOf(5, 0, 2), isSigned: true, brief: true},
		{name: "more to sign", change: batchOf(11, 0, 1), isSigned: true},
		{name: "a new input", change: change{}},
	} {
		if got := zoneWithEmptyLog(t, c.isSigned).isBrief(c.change); got != c.brief {
			t.Errorf("%s: brief is %t", c.name, got)
		}
	}
}

func TestAnUpdateThatCompactsTheLogIsNotBrief(t *testing.T) {
	z := zoneWithEmptyLog(t, false)
	log := z.dynamic.log
	log.Origin = []byte{0}
	_, err := log.Lock()
	testkit.Check(t, err)
	defer log.Unlock()
	// Each three bytes say that the root has no edits, so nothing of them counts.
	waste := make([]byte, 3*400_000)
	testkit.Check(t, log.Append(1, waste))
	if z.isBrief(batchOf(1, 0, 1)) {
		t.Error("an update is brief before the log is compacted")
	}
	testkit.Check(t, log.Append(2, nil))
	if !z.isBrief(batchOf(1, 0, 1)) {
		t.Error("an update is not brief after the log has been compacted")
	}
}

func TestADynamicZoneBorrowsAProcessor(t *testing.T) {
	before := runtime.GOMAXPROCS(1)
	defer runtime.GOMAXPROCS(before)
	giveBack := zoneWithEmptyLog(t, false).borrowProcessor()
	during := runtime.GOMAXPROCS(0)
	giveBack()
	if during != 2 {
		t.Errorf("the work had %d processor(s)", during)
	}
	testkit.Eventually(t, "the processor is given back", func() bool { return runtime.GOMAXPROCS(0) == 1 })
}
