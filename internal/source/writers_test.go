package source

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
)

// pretence is a file system that says the same of the writers of each file, and calls asked whenever it does.
type pretence struct {
	disk.System
	writers disk.Writers
	asked   func()
}

func (p *pretence) WritersOf(disk.File) disk.Writers {
	p.asked()
	return p.writers
}

// pretend mounts a pretence over all of the test's temporary directories.
func pretend(t *testing.T, writers disk.Writers, asked func()) {
	t.Cleanup(disk.Mount(filepath.Dir(t.TempDir()), &pretence{writers: writers, asked: asked}))
}

func TestACommandLeavesAFileThatGrowsWhileItsWritersAreUnknown(t *testing.T) {
	w := watch(t, testkit.Files{"db.a": zoneText + "$INCLUDE part", "part": ""}.Write(t, t.TempDir()))
	w.expect(w.start(), "db.a read")
	part, err := os.OpenFile(w.dir+"/part", os.O_WRONLY, 0)
	testkit.Check(t, err)
	defer part.Close()
	grow := func() {
		_, err := part.WriteString("x TXT x\n")
		testkit.Check(t, err)
	}
	grow()
	pretend(t, disk.UnknownWriters, grow)
	if left := w.ReadChanged(func(r Round) { w.expect(r, "") }); len(left) != 1 {
		t.Errorf("%d files are left", len(left))
	}

	pretend(t, disk.UnknownWriters, func() {})
	var round Round
	w.Read([]dnsname.Name{dnsname.MustParse("a")}, func(r Round) { round = r })
	w.expect(round, "db.a read")
}

func TestAStartLetsAFileRestWhoseWritersAreUnknown(t *testing.T) {
	pretend(t, disk.UnknownWriters, func() {})
	w := watch(t, testkit.Files{"db.a": zoneText}.Write(t, t.TempDir()))
	read := w.start().Changes[0]
	if rest := read.ReadAt.Sub(read.Files[0].Changed()); read.Err != nil || rest < quietPeriod {
		t.Errorf("the file was read after %v: %v", rest, read.Err)
	}
}

func TestAReloadOfTheCorefileTakesNoFileThatIsStillOpen(t *testing.T) {
	dir := testkit.Files{"db.a": zoneText}.Write(t, t.TempDir())
	known := watch(t, dir).start().Changes[0].Files
	testkit.Files{"db.a": zoneText + "x TXT x"}.Write(t, dir)
	pretend(t, disk.SomeWriter, func() {})
	w := watch(t, dir)
	if err := w.Load(func(*File) []stamp.Stamp { return known }, noVersion).Changes[0].Err; !errors.Is(err, ErrBeingWritten) {
		t.Errorf("the load gives %v", err)
	}
	file := w.Listing.files[0]
	if file.settled(time.Now().Add(2 * quietPeriod)) {
		t.Error("the next look would read it")
	}
	pretend(t, disk.NoWriter, func() {})
	w.expect(w.lookLater(), "db.a read")
}

func TestAStartSaysThatItHasReadAFileThatIsStillOpen(t *testing.T) {
	pretend(t, disk.SomeWriter, func() {})
	dir := testkit.Files{"db.a": zoneText}.Write(t, t.TempDir())
	for range 2 { // the second start finds a writer that has paused for longer than a start waits
		read := watch(t, dir).start().Changes[0]
		if last := len(read.Remarks) - 1; read.Err != nil || last < 0 || read.Remarks[last].Text != readUnfinished {
			t.Errorf("the load gives %v, %v", read.Remarks, read.Err)
		}
	}
}

func TestAFileThatWasStillOpenIsReadOnceItIsClosed(t *testing.T) {
	pretend(t, disk.SomeWriter, func() {})
	w := watch(t, testkit.Files{"db.a": zoneText}.Write(t, t.TempDir()))
	w.Interval = 0
	expectRead := func(after string) {
		t.Helper()
		if w.nextWait() == 0 {
			t.Errorf("no look is planned after %s", after)
		}
		pretend(t, disk.NoWriter, func() {})
		w.expect(w.lookLater(), "db.a read")
		if wait := w.nextWait(); wait != 0 {
			t.Errorf("it looks again in %v", wait)
		}
	}
	w.expect(w.start(), "db.a read")
	expectRead("a start")

	testkit.Files{"db.a": zoneText + "x TXT x"}.Write(t, w.dir)
	pretend(t, disk.SomeWriter, func() {})
	w.ReadChanged(func(r Round) { w.expect(r, "") })
	expectRead("a command")
}

func TestTheErrorNamesTheIncludeThatIsBeingWritten(t *testing.T) {
	dir := testkit.Files{"db.a": zoneText + "$INCLUDE part", "part": ""}.Write(t, t.TempDir())
	known := watch(t, dir).start().Changes[0].Files
	testkit.Files{"part": "x TXT x"}.Write(t, dir)
	pretend(t, disk.SomeWriter, func() {})
	err := watch(t, dir).Load(func(*File) []stamp.Stamp { return known }, noVersion).Changes[0].Err
	testkit.Contains(t, fmt.Sprint(err), "/part: the file was not read")
}
