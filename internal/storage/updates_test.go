package storage

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonetest"
)

// send commits an update as a keeper would, on top of a file that has one address.
func send(t *testing.T, l *UpdateLog, lines string) {
	t.Helper()
	_, err := l.Lock()
	testkit.Check(t, err)
	defer l.Unlock()
	merged, err := l.Edits.Merge(zonetest.Zone(t, "example", "old 300 A 192.0.2.1 | t 300 TXT a"))
	testkit.Check(t, err)
	rule, err := update.ParseRule([]string{"key", "*", "*"})
	testkit.Check(t, err)
	request, failure := update.Read(testkit.AsReceived(t, testkit.Update("example", lines)), l.Origin, "key.", []update.Rule{rule})
	if failure != nil {
		t.Fatal(failure)
	}
	batch := update.NewBatch(merged.Zone, l.Edits, update.DefaultLimits)
	if _, failure = batch.Add(request); failure != nil {
		t.Fatal(failure)
	}
	testkit.Check(t, l.Append(l.Serial+1, batch.Finish().Edits))
}

func openLog(t *testing.T, path string) *UpdateLog {
	l, err := ReadUpdateLog(path)
	testkit.Check(t, err)
	l.Origin = dnsname.MustParse("example")
	return l
}

func TestFormat3Opens(t *testing.T) {
	l, err := ReadUpdateLog("testdata/format3.updates")
	testkit.Check(t, err)
	listing := l.Edits.List(l.Serial)
	got := fmt.Sprint(l.Origin, " ", l.View, " ", l.Serial, zonetest.Lines(slices.Values(slices.Concat(listing.Added, listing.Removed, listing.Aside))), listing.Retimed[0].TTL)
	const want = `example. inside 12 [new.example. 60 in a 192.0.2.2 t.example. 5 in txt "b" old.example. 300 in a 192.0.2.1 clash.example. 60 in txt "x"] 5`
	if got != want {
		t.Errorf("got %s", got)
	}
}

func TestTwoWritersShareALogThatStaysSmall(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	logs := []*UpdateLog{openLog(t, path), openLog(t, path)}
	const count = 300
	for i := range count {
		send(t, logs[i/7%2], fmt.Sprint("add h", i, " 5 TXT x | delete big | add big 5 TXT ", i, strings.Repeat(" "+strings.Repeat("x", 250), 40)))
	}
	l := openLog(t, path)
	if added, size := len(l.Edits.List(0).Added), stamp.Take(path).Size(); added != count+1 || l.Serial != count || size > 1200<<10 {
		t.Errorf("the log has %d records and the serial %d, in %d bytes", added, l.Serial, size)
	}
}
