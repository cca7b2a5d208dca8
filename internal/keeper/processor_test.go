package keeper

import (
	"fmt"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/singlecpu"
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
	// Three zero bytes say that the root has no edits. So all of this file is waste.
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

func TestLongWorkBorrowsAProcessorAndBriefWorkDoesNot(t *testing.T) {
	// No collection starts while a change is under way. One would borrow a processor at a time of its own.
	beginChange()
	defer endChange()
	const text = fileHead + "$GENERATE 1-30000 h$ TXT x\n"
	k := open(t, nil, updatedSource(t, testkit.Files{"db": text}.Write(t, t.TempDir())))
	added := 0
	add := func(count int) {
		var lines []string
		for range count {
			added++
			lines = append(lines, fmt.Sprintf("add new%d 5 TXT x", added))
		}
		k.update(t, strings.Join(lines, "|"))
	}
	addUntilFolded := func() {
		for base := k.at("example").Zone.Base(); k.at("example").Zone.Base() == base; {
			add(mostUpdated)
		}
	}
	awaitOwnProcessors(t)
	before := runtime.GOMAXPROCS(1)
	defer runtime.GOMAXPROCS(before)
	for _, c := range []struct {
		name    string
		work    func()
		borrows bool
	}{
		{name: "a small batch", work: func() { add(mostUpdated) }},
		{name: "a large batch", work: func() { add(mostUpdated + 1) }, borrows: true},
		{name: "a fold", work: addUntilFolded, borrows: true},
		{name: "an edit", work: func() { k.edit(t, text+"edited TXT x\n") }, borrows: true},
		{name: "freeing memory", work: freeMemory, borrows: true},
	} {
		stops := worldStops()
		c.work()
		awaitOwnProcessors(t)
		if borrowed := worldStops() > stops; borrowed != c.borrows {
			t.Errorf("%s: borrowed is %t", c.name, borrowed)
		}
	}
}

// awaitOwnProcessors waits until none is borrowed.
func awaitOwnProcessors(t *testing.T) {
	testkit.Eventually(t, "no processor is borrowed", func() bool { return runtime.GOMAXPROCS(0) == singlecpu.Workers() })
}

// worldStops counts how often Go has stopped all goroutines other than to collect. It does so to add a processor.
func worldStops() (count uint64) {
	pauses := []metrics.Sample{{Name: "/sched/pauses/stopping/other:seconds"}}
	metrics.Read(pauses)
	for _, inBucket := range pauses[0].Value.Float64Histogram().Counts {
		count += inBucket
	}
	return count
}
