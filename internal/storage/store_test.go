package storage

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// The files in testdata were stored by a release. Never change them; add others for a new version.
func TestACopyOfFormat1Opens(t *testing.T) {
	for _, dialect := range []zone.Dialect{zone.RFC1034, zone.RFC882} {
		dir := t.TempDir()
		testkit.Check(t, os.CopyFS(dir, os.DirFS("testdata")))
		config := Config{Origin: dnsname.MustParse("example.com"), Dialect: dialect, JournalPath: filepath.Join(dir, "none"), CopyPath: filepath.Join(dir, "format1")}
		_, state, err := Open(&config)
		testkit.Check(t, err)
		if want := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC); state.Zone.Serial() != 7 || state.Zone.Len() != 76 || !state.Refreshed.Equal(want) {
			t.Errorf("got serial %d and %d records, refreshed at %v", state.Zone.Serial(), state.Zone.Len(), state.Refreshed)
		}
		testkit.Check(t, os.Remove(config.CopyPath+refreshedSuffix))
		if _, state, err = Open(&config); err != nil || !state.Refreshed.Equal(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)) {
			t.Errorf("without the note, got %v and %v", state.Refreshed, err)
		}
	}
}

func TestACopyOpensForItsOwnSourceAlone(t *testing.T) {
	for _, c := range []struct {
		primaries, key string
		opens, saved   bool
	}{
		{"[2001:db8::1]:53 192.0.2.1:53", "transfer.", true, true},
		{"192.0.2.1:53 192.0.2.2:53", "transfer.", true, false},
		{"192.0.2.1:1053", "transfer.", false, false},
		{"192.0.2.1:53 [2001:db8::1]:53", "other.", false, false},
		{"192.0.2.1:53 [2001:db8::1]:53", "", false, false},
	} {
		config := Config{Origin: dnsname.MustParse("example.com"), CopyPath: "testdata/format1-source", JournalPath: "testdata/none"}
		config.Source = SourceOf(strings.Fields(c.primaries), c.key)
		s, state, err := Open(&config)
		if errors.Is(err, ErrDamaged) == c.opens || (state.Zone != nil) != c.opens || (s.saved != 0) != c.saved || state.OtherSource != nil {
			t.Errorf("%+v: got %+v and %v", c, state, err)
		}
	}
}

func TestACopyIsBorrowedWithinItsViewAlone(t *testing.T) {
	for _, c := range []struct {
		file, view string
		opens      bool
	}{
		{"format1-view", "inside", true},
		{"format1-view", "outside", false},
		{"format1-view", "", false},
		{"format1-source", "", true},
		{"format1-source", "inside", false},
	} {
		config := Config{Origin: dnsname.MustParse("example.com"), CopyPath: "testdata/" + c.file, JournalPath: "testdata/none"}
		config.Source, config.View, config.Borrows = SourceOf([]string{"192.0.2.9:53"}, ""), c.view, true
		_, state, err := Open(&config)
		if errors.Is(err, ErrDamaged) == c.opens || (state.Zone != nil) != c.opens || (state.OtherSource != nil) != c.opens {
			t.Errorf("%+v: got %+v and %v", c, state, err)
		}
	}
}

func TestACopyOfAnEarlierReleaseTellsItsViewByItsName(t *testing.T) {
	place := func(dir, view string, source Source) (Config, []Config) {
		d, err := OpenDirectory(dir, new(Locks))
		testkit.Check(t, err)
		config := Config{Origin: dnsname.MustParse("example.com"), Source: source, View: view, Borrows: true}
		others := d.Place(&config, "secondary", CopyIdentity(view, source)...)
		return config, others
	}
	earlier := SourceOf([]string{"192.0.2.1:53", "[2001:db8::1]:53"}, "transfer.")
	for _, c := range []struct {
		file, view string
		isTaken    bool
	}{
		{"format1-source", "inside", true},
		{"format1-source", "outside", false},
		{"format1-source", "", false},
		{"format1", "inside", false},
	} {
		dir := t.TempDir()
		old, _ := place(dir, "inside", earlier)
		testkit.Check(t, os.WriteFile(old.CopyPath, []byte(testkit.ReadFile(t, "testdata/"+c.file)), 0o644))
		config, others := place(dir, c.view, SourceOf([]string{"192.0.2.1:53"}, "renamed."))
		if state := config.Inherit(others); (state.Zone != nil) != c.isTaken {
			t.Errorf("%+v: got %+v", c, state)
		}
	}
}

func TestADBFILEThatLacksItsViewIsWrittenAgain(t *testing.T) {
	config := Config{Origin: dnsname.MustParse("example.com"), CopyPath: "testdata/format1-source", JournalPath: "testdata/none"}
	config.Source, config.View = SourceOf([]string{"192.0.2.1:53", "[2001:db8::1]:53"}, "transfer."), "inside"
	s, state, err := Open(&config)
	testkit.Check(t, err)
	if state.OtherSource != nil || s.IsUpToDate(state) {
		t.Errorf("got %+v, and up to date is %t", state, s.IsUpToDate(state))
	}
}

// Without a storage there is no lock, so the two processes of an upgrade may write a DBFILE at once.
// Each must then either have its version in the files, or know that it has not.
func TestOfTwoStoresThatWriteAtOnceTheLoserIsBehind(t *testing.T) {
	for round := range 200 {
		config := configIn(t.TempDir())
		testkit.Check(t, New(&config).Save(firstState(t)))
		var stores [2]*Store
		var states [2]State
		for i := range stores {
			s, state, err := Open(&config)
			testkit.Check(t, err)
			if round%2 == 0 { // it writes the files whole, and otherwise adds to the journal
				s = New(&config)
			}
			state.Version = state.Next(zonetest.Edit(t, state.Zone, "", fmt.Sprintf("by%d 1 TXT x", i)))
			stores[i], states[i] = s, state
		}
		var saving sync.WaitGroup
		for i, s := range stores {
			saving.Go(func() { testkit.Check(t, s.Save(states[i])) })
		}
		saving.Wait()
		for i, s := range stores {
			if !s.IsBehind() {
				expectOnDisk(t, config, states[i], 1)
			}
		}
	}
}

func TestALogThatIsRemovedDuringAnUpdateIsMissed(t *testing.T) {
	log, err := ReadUpdateLog(filepath.Join(t.TempDir(), "example"+updatesSuffix))
	testkit.Check(t, err)
	log.Origin = dnsname.MustParse("example")
	_, _, err = log.CatchUp(false)
	testkit.Check(t, err)
	testkit.Check(t, log.Append(1, nil))
	testkit.Check(t, os.Remove(log.Path()))
	if log.Append(2, nil) == nil || !log.IsBehind() {
		t.Error("the log is taken to be on disk")
	}
}
