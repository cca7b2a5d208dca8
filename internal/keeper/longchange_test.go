package keeper

import (
	"slices"
	"testing"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
)

func TestOnlyASmallBatchOfUnsignedUpdatesIsBrief(t *testing.T) {
	batch := func(requests, prerequisites, changes int) change {
		request := &update.Request{Prerequisites: make([]record.Record, prerequisites), Changes: make([]record.Record, changes)}
		return change{updates: slices.Repeat([]*pending{{Request: request}}, requests)}
	}
	for _, c := range []struct {
		name            string
		change          change
		isSigned, brief bool
	}{
		{name: "one update", change: batch(1, 0, 1), brief: true},
		{name: "a full batch", change: batch(50, 1, 1), brief: true},
		{name: "authq forget", change: change{updates: []*pending{{}}}, brief: true},
		{name: "many requests", change: batch(101, 0, 1)},
		{name: "many changes", change: batch(1, 0, 101)},
		{name: "many prerequisites", change: batch(1, 100, 1)},
		{name: "a signed zone", change: batch(1, 0, 1), isSigned: true},
		{name: "a new input", change: change{}},
	} {
		z := &Zone{options: &options{signing: Signing{On: c.isSigned}}}
		if got := z.isBrief(c.change); got != c.brief {
			t.Errorf("%s: brief is %t", c.name, got)
		}
	}
}
