package storage

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

const month = 30 * 24 * time.Hour

// recorded is a zone and its history.
type recorded struct {
	*ChangeLog
	t       *testing.T
	version zone.Version
}

func newRecorded(t *testing.T) *recorded {
	r := &recorded{t: t, version: zone.NewVersion(zonetest.Zone(t, "example", ""))}
	r.ChangeLog = NewChangeLog(filepath.Join(t.TempDir(), "example.changes"), r.version.Zone)
	return r
}

// change makes the next version, and returns its entry.
func (r *recorded) change(removed, added string) *history.Entry {
	step := zonetest.Edit(r.t, r.version.Zone, removed, added)
	r.version = r.version.Next(step)
	e := history.Between(step.From, step.To, nil)
	e.Time, e.By, e.Serial = time.Now(), control.Author{User: "operator"}, step.To.Serial()
	return e
}

func (r *recorded) save(entries ...*history.Entry) (loss string) {
	r.t.Helper()
	for _, e := range entries {
		r.Add(e)
	}
	loss, err := r.Save(r.version.Zone, r.version.History, month)
	testkit.Check(r.t, err)
	return loss
}

func (r *recorded) restart() { r.ChangeLog = NewChangeLog(r.path, r.version.Zone) }

func (r *recorded) expect(want string) {
	r.t.Helper()
	past, err := ReadChanges(r.path, time.Time{})
	var got []string
	for e := range past.Select(history.Query{}) {
		got = append(got, fmt.Sprintf("%d %s -%d +%d", e.Number, e.By, e.RemovedCount, e.AddedCount))
	}
	if err != nil || strings.Join(got, ", ") != want {
		r.t.Errorf("got %q and %v, want %s", got, err, want)
	}
}

func TestFormat9Opens(t *testing.T) {
	const sample = "testdata/format9.changes"
	past, err := ReadChanges(sample, time.Time{})
	testkit.Check(t, err)
	var got []string
	written := history.AppendStart(nil)
	for _, e := range slices.Backward(slices.Collect(past.Select(history.Query{}))) {
		c := e.Describe(control.ID{})
		got = append(got, fmt.Sprint(c.Number, c.Time.Unix(), c.By, c.Undoes, c.Serial, c.RemovedCount, c.AddedCount, c.Removed, c.Added))
		written = e.AppendTo(written)
	}
	want := []string{
		"7 1800000000 key acme. from 192.0.2.9 0 11 1 1 [{www.example. 300 IN A 192.0.2.1}] [{www.example. 60 IN A 192.0.2.2}]",
		"8 1800000001 user operator 7 12 1 1 [{www.example. 60 IN A 192.0.2.2}] [{www.example. 300 IN A 192.0.2.1}]",
		"9 1800000002 file db.example 0 13 900000 1 [] []",
		"10 1800000003 primary 192.0.2.53:53 0 14 0 1 [] [{www.example. 60 IN A 192.0.2.2}]",
		"11 1800000004 child sub.example. 0 15 1 0 [{www.example. 60 IN A 192.0.2.2}] []",
	}
	if !slices.Equal(got, want) || string(written) != testkit.ReadFile(t, sample) {
		t.Errorf("it is read or written in another way:\n%s", strings.Join(got, "\n"))
	}
}

func TestOldChangesGoAndTheirNumbersDoNotComeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRecorded(t)
		r.save(r.change("", "a 5 A 0.0.0.1"))
		time.Sleep(month / 2)
		r.save(r.change("", "b 5 A 0.0.0.1"))
		time.Sleep(time.Until(r.NextTrim(month)))
		r.save()
		r.expect("2 user operator -0 +1")
		time.Sleep(time.Until(r.NextTrim(month)))
		r.save()
		r.expect("")
		if !r.IsUpToDate(month) || !r.NextTrim(month).IsZero() {
			t.Error("an empty history is to be trimmed")
		}
		r.restart()
		r.save(r.change("", "c 5 A 0.0.0.1"))
		r.expect("3 user operator -0 +1")
	})
}

func TestAHistoryIsBoundedInSize(t *testing.T) {
	r := newRecorded(t)
	large := zonetest.Records(t, "example", "a 5 TXT"+strings.Repeat(" "+strings.Repeat("x", 250), 200))
	var e *history.Entry
	for range 20 {
		e = history.Of(zone.Difference{Removed: slices.Repeat(large, 100)})
		e.Time, e.By.User = time.Now(), "operator"
		r.save(e)
		if r.save(); stamp.Take(r.path).Size() > largestHistory {
			t.Fatalf("it has %d bytes", stamp.Take(r.path).Size())
		}
	}
	if past, _ := ReadChanges(r.path, time.Time{}); len(past) < 3 || past.Last().Number != 20 || e.Number != 20 {
		t.Errorf("it has %d entries, up to %d", len(past), past.Last().Number)
	}
}

func TestADamagedHistoryIsKeptAndGoesOn(t *testing.T) {
	r := newRecorded(t)
	r.save(r.change("", "a 5 A 0.0.0.1"), r.change("", "b 5 A 0.0.0.1"))
	damaged := strings.Replace(testkit.ReadFile(t, r.path), "operator", "operatoR", 1)
	testkit.Check(t, os.WriteFile(r.path, []byte(damaged), 0o600))
	r.restart()
	testkit.Contains(t, r.save(r.change("", "c 5 A 0.0.0.1")), "is damaged", r.path+".bad")
	if testkit.ReadFile(t, r.path+".bad") != damaged || r.save() != "" {
		t.Error("it is not kept once, as it was")
	}
	r.expect("3 user operator -0 +1, 2 user operator -0 +1")
}

func TestALostLastChangeIsToldAndNoEarlierOneIsUndoneInItsPlace(t *testing.T) {
	for _, cut := range []int64{10, 1000} {
		r := newRecorded(t)
		r.save(r.change("", "a 5 A 0.0.0.1"), r.change("", "b 5 A 0.0.0.1"))
		testkit.Check(t, os.Truncate(r.path, max(0, stamp.Take(r.path).Size()-cut)))
		r.version.History = nil // from which it would come back
		loss := r.save()
		past, _ := ReadChanges(r.path, time.Time{})
		if undone, _, err := past.ToUndo(0); loss == "" || err == nil || past.Last().Number != 2 {
			t.Errorf("without %d bytes, the loss is %q, and an undo takes %v", cut, loss, undone)
		}
	}
}

func TestWhatAPowerCutTakesComesBackFromTheJournal(t *testing.T) {
	r := newRecorded(t)
	r.save(r.change("", "a 5 A 0.0.0.1"))
	synced := stamp.Take(r.path).Size()
	r.save(r.change("", "b 5 A 0.0.0.1"), r.change("", ""), r.change("a 5 A 0.0.0.1", ""))
	testkit.Check(t, os.Truncate(r.path, synced+10))
	r.restart()
	r.save(r.change("", "c 5 A 0.0.0.1"))
	r.expect("4 user operator -0 +1, 3 unknown -1 +0, 2 unknown -0 +1, 1 user operator -0 +1")
}

func TestARetractedEntryLeavesNoTrace(t *testing.T) {
	r := newRecorded(t)
	r.save(r.change("", "a 5 A 0.0.0.1"))
	served := r.version
	e := r.change("", "b 5 A 0.0.0.1")
	r.save(e)
	r.version = served
	r.Retract(e)
	r.save(r.change("a 5 A 0.0.0.1", ""))
	r.expect("2 user operator -1 +0, 1 user operator -0 +1")
}
