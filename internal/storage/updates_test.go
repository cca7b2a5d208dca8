package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonetest"
)

// send commits an update as a keeper would, on top of a file that has one address.
func send(t *testing.T, l *UpdateLog, lines string) {
	t.Helper()
	_, _, err := l.CatchUp(false)
	testkit.Check(t, err)
	merged, err := l.Edits.Merge(zonetest.Zone(t, "example", "old 300 A 192.0.2.1 | t 300 TXT a"), nil)
	testkit.Check(t, err)
	rule, err := update.ParseRule([]string{"key", "*", "*"})
	testkit.Check(t, err)
	request, failure := update.Read(testkit.AsReceived(t, testkit.Update("example", lines)), update.Rights{Rules: update.NewRules(rule), Origin: l.Origin, Key: "key."})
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

// keysIn lists the key that has added each record.
func keysIn(l *UpdateLog) (text string) {
	for _, r := range l.Edits.List(0).Added {
		key, _ := l.Edits.AdditionOf(r)
		text += fmt.Sprintf("%s=%s ", r.Owner, key)
	}
	return text
}

func TestFormat3BecomesFormat8WithItsFirstUpdate(t *testing.T) {
	path := filepath.Join(testkit.Files{"log": testkit.ReadFile(t, "testdata/format3.updates")}.Write(t, t.TempDir()), "log")
	send(t, openLog(t, path), "add later 5 A 192.0.2.3")
	for _, path := range []string{path, "testdata/format8.updates"} {
		l := openLog(t, path)
		testkit.Contains(t, testkit.ReadFile(t, path), "authority-updates 8\n")
		listing := l.Edits.List(0)
		if got := keysIn(l); got != "later.example.=key. new.example.= t.example.= " || len(listing.Aside) != 1 || len(listing.Removed) != 1 {
			t.Errorf("%s has %s and %+v", path, got, listing)
		}
	}
}

func TestALogStaysSmall(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	written := openLog(t, path)
	const count = 300
	for i := range count {
		send(t, written, fmt.Sprint("add h", i, " 5 TXT x | delete big | add big 5 TXT ", i, strings.Repeat(" "+strings.Repeat("x", 250), 40)))
	}
	l := openLog(t, path)
	if added, size := len(l.Edits.List(0).Added), stamp.Take(path).Size(); added != count+1 || l.Serial != count || size > 1200<<10 {
		t.Errorf("the log has %d records and the serial %d, in %d bytes", added, l.Serial, size)
	}
}

func TestFormats4And5Open(t *testing.T) {
	paths, found, err := ReadList("testdata/format4.list")
	if want := []string{"zones/db.example.org", "zones/odd \"\n\xff/db.example.net"}; err != nil || !found || !slices.Equal(paths, want) {
		t.Errorf("got %q and %v", paths, err)
	}
	written := filepath.Join(t.TempDir(), "list")
	testkit.Check(t, WriteList(written, paths))
	if testkit.ReadFile(t, written) != testkit.ReadFile(t, "testdata/format4.list") {
		t.Error("the list is written in another way")
	}
	if l := openLog(t, "testdata/format5.updates"); !l.IsLost() {
		t.Errorf("got %+v", l)
	}
}

func TestALogIsNotReplacedByItsOlderState(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log.updates")
	l := openLog(t, path)
	send(t, l, "add deleted 5 TXT x")
	older := testkit.ReadFile(t, path)
	send(t, l, "delete deleted | add kept 5 TXT x")
	testkit.Check(t, os.WriteFile(path, []byte(older), 0o644))
	send(t, l, "add last 5 TXT x")
	if got := fmt.Sprint(openLog(t, path).Edits.Names()); got != "[kept.example. last.example.]" {
		t.Errorf("the file has edits at %s", got)
	}
}

func TestTheEditsOfAnEarlierSerialGiveTheFileBack(t *testing.T) {
	l := openLog(t, filepath.Join(t.TempDir(), "log.updates"))
	file := zonetest.Zone(t, "example", "old 300 A 192.0.2.1 | t 300 TXT a")
	send(t, l, "add brief 5 TXT x | delete old | add t 5 TXT b")
	stored, err := l.Edits.Merge(file, nil)
	testkit.Check(t, err)
	serial := l.Serial
	send(t, l, "delete brief | delete t")
	got, err := l.EditsAt(serial).Unmerge(stored.Zone)
	testkit.Check(t, err)
	if zonetest.Dump(got) != zonetest.Dump(file) {
		t.Errorf("got\n%s", zonetest.Dump(got))
	}
}

// unsyncedDisk is the machine's, but cannot open one directory, which is how that is synced.
type unsyncedDisk struct {
	disk.System
	dir string
}

var errNoSync = errors.New("planted")

func (d unsyncedDisk) OpenFile(path string, flags int, mode fs.FileMode) (disk.File, error) {
	if path == d.dir {
		return nil, errNoSync
	}
	return d.System.OpenFile(path, flags, mode)
}

func TestAnUpdateFailsUntilTheDirectoryOfACompactedLogIsSynced(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, filepath.Join(dir, "log.updates"))
	for i := 0; l.Empty() || !l.MustRewrite(); i++ {
		send(t, l, fmt.Sprint("delete big | add big 5 TXT ", i, strings.Repeat(" "+strings.Repeat("x", 250), 200)))
	}
	serial, unmount := l.Serial, disk.Mount(dir, unsyncedDisk{dir: dir})
	for try := range 2 { // a crash could still bring the old file back
		if err := l.Append(serial+1, nil); !errors.Is(err, errNoSync) || l.Serial != serial {
			t.Errorf("try %d gives %v, and the serial went from %d to %d", try, err, serial, l.Serial)
		}
	}
	unmount()
	send(t, l, "add last 5 TXT x")
	if got := fmt.Sprint(openLog(t, l.Path()).Edits.Names()); got != "[big.example. last.example.]" {
		t.Errorf("the file has edits at %s", got)
	}
}
