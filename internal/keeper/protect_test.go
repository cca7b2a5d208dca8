package keeper

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

// hosts is a zone with so many names, its apex included.
func hosts(count int) string {
	var text strings.Builder
	for i := range count - 1 {
		fmt.Fprintf(&text, "h%d A 10.0.0.1\n", i)
	}
	return fileHead + text.String()
}

func TestAFileIsNotHeldForTheNamesOfLostUpdates(t *testing.T) {
	s := updatedSource(t, testkit.Files{"db": hosts(3)}.Write(t, t.TempDir()))
	s.Protect = new(30)
	k := open(t, nil, s)
	for i := range 10 {
		k.update(t, fmt.Sprintf("add u%d 5 A 10.0.0.2", i))
	}
	k.Close()
	logs, _ := filepath.Glob(s.Storage + "/*.updates")
	testkit.Check(t, os.Remove(logs[0]))
	k = open(t, nil, s)
	if status := k.Status(k.at("example")); status.State != control.Serving || !strings.Contains(status.Cause, "is missing") {
		t.Errorf("the zone is %s: %s", status.State, status.Cause)
	}
}

func TestAnEditIsHeldBeyondItsShareAndAHandful(t *testing.T) {
	for _, c := range []struct {
		percents    []int
		names, lost int
		isHeld      bool
	}{
		{[]int{30}, 100, 30, false}, {[]int{30}, 100, 31, true},
		{[]int{30}, 7, 5, false}, {[]int{30}, 7, 6, true},
		{[]int{0}, 1000, 5, false}, {[]int{0}, 1000, 6, true},
		{[]int{90, 10}, 100, 11, true}, {[]int{10, 90}, 100, 11, true},
	} {
		dir := testkit.Files{"db": hosts(c.names)}.Write(t, t.TempDir())
		first, others := updatedSource(t, dir), Config{}
		first.Protect = &c.percents[0]
		for _, percent := range c.percents[1:] {
			second := updatedSource(t, dir)
			second.Protect = &percent
			others.Blocks = append(others.Blocks, blockOf("", second))
		}
		k := openWith(t, others, nil, first)
		for i := range 40 { // which are no names of the file's
			k.update(t, fmt.Sprintf("add u%d 5 A 10.0.0.2", i))
		}
		k.edit(t, hosts(c.names-c.lost))
		if status := k.Status(k.at("example")); (status.State == control.Stale) != c.isHeld {
			t.Errorf("%+v: the zone is %s: %s", c, status.State, status.Cause)
		}
	}
}
