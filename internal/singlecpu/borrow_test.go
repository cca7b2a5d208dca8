package singlecpu

import (
	"runtime"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func runOn(t *testing.T, processors int) {
	before := runtime.GOMAXPROCS(processors)
	t.Cleanup(func() { runtime.GOMAXPROCS(before) })
}

func expectProcessors(t *testing.T, all, workers int) {
	t.Helper()
	if runtime.GOMAXPROCS(0) != all || Workers() != workers {
		t.Errorf("there are %d processors and %d workers, want %d and %d", runtime.GOMAXPROCS(0), Workers(), all, workers)
	}
}

func TestTheSecondProcessorStaysUntilItsLastBorrowerIsDone(t *testing.T) {
	runOn(t, 1)
	giveBackFirst, giveBackLast := Borrow(), Borrow()
	expectProcessors(t, 2, 1)
	giveBackFirst()
	removeProcessor() // as the timer will
	expectProcessors(t, 2, 1)
	giveBackLast()
	testkit.Eventually(t, "the processor is given back", func() bool { return runtime.GOMAXPROCS(0) == 1 })
	expectProcessors(t, 1, 1)
}

func TestAProcessWithSeveralProcessorsKeepsThem(t *testing.T) {
	for _, processors := range []int{2, 3} {
		runOn(t, processors)
		giveBack := Borrow()
		expectProcessors(t, processors, processors)
		giveBack()
		removeProcessor() // as the timer would
		expectProcessors(t, processors, processors)
	}
}
