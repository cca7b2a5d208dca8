package publish

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

var policy = new(zonedb.Policy)

func entry(t *testing.T, origin string) *zonedb.Entry {
	return policy.NewEntry("db", zone.NewVersion(zonetest.Zone(t, origin, "")), index.Set{})
}

func TestTheHooksFollowEachSwap(t *testing.T) {
	var calls []string
	db := new(atomic.Pointer[zonedb.DB])
	note := func(call string) {
		calls = append(calls, fmt.Sprintf("%s with %d served", call, len(slices.Collect(db.Load().Entries()))))
	}
	b := NewBlock(db, Hooks{
		Listing:  func(*zonedb.DB) { note("listing") },
		Swapped:  func(_ *zonedb.DB, news []News) { note(fmt.Sprint(len(news), " swapped")) },
		Announce: func(e *zonedb.Entry, _ bool) { note(e.Origin.String()) },
	})
	expect := func(want ...string) {
		t.Helper()
		if b.Publish(); !slices.Equal(calls, want) {
			t.Errorf("got %q, want %q", calls, want)
		}
		calls = nil
	}
	one, two := b.NewOutput(), b.NewOutput()
	one.Send(entry(t, "one"), nil, true)
	two.Send(entry(t, "two"), nil, false)
	expect() // it is not open yet
	b.Open()
	expect("listing with 0 served", "2 swapped with 2 served", "one. with 2 served", "two. with 2 served")

	one.Send(entry(t, "one"), nil, true)
	one.Send(entry(t, "one"), nil, false)
	two.Send(entry(t, "two"), nil, false)
	expect("2 swapped with 2 served", "one. with 2 served")
	if db.Load().At(one.Last.Origin) != one.Last {
		t.Error("the last entry is not the one that is served")
	}
	two.Remove()
	expect("listing with 2 served", "1 swapped with 1 served")
	b.NewDerivedOutput().Send(entry(t, "catalog"), nil, true)
	expect("catalog. with 2 served")

	b.Close()
	one.Send(entry(t, "one"), nil, true)
	expect()
}
