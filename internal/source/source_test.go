package source

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
)

const zoneText = "$TTL 1\n@ SOA a. b. 1 2 3 4 5\n NS a.\n"

// testWatcher looks when the test says so.
type testWatcher struct {
	*Watcher
	t   *testing.T
	dir string
}

func watch(t *testing.T, dir string, known ...string) *testWatcher {
	d := &Directory{Path: dir, Pattern: regexp.MustCompile(`db\.(.*)`), Template: "${1}", Within: []dnsname.Name{dnsname.Root}}
	w := NewWatcher(time.Hour)
	w.Listing = NewListing(d, masterfile.Options{}, known, false)
	return &testWatcher{w, t, dir}
}

// start loads the files as a server does that has no earlier version of them.
func (w *testWatcher) start() Round { return w.Load(noStamps, noVersion) }

func noStamps(*File) []stamp.Stamp { return nil }

func noVersion(*File) bool { return false }

func (w *testWatcher) expect(round Round, want string) {
	w.t.Helper()
	var words []string
	for _, c := range round.Changes {
		outcome := "read"
		switch {
		case c.Gone:
			outcome = "gone"
		case c.Unknown:
			outcome = "unknown"
		case c.Untouched:
			outcome = "untouched"
		case c.Err != nil:
			outcome = "bad"
		}
		words = append(words, strings.TrimPrefix(c.File.Path, w.dir+"/")+" "+outcome)
	}
	for _, spare := range round.Spares {
		words = append(words, strings.TrimPrefix(spare.Path, w.dir+"/")+" spare")
	}
	if round.Doubt != nil {
		words = append(words, "doubt")
	}
	if got := strings.Join(words, ", "); got != want {
		w.t.Errorf("got %q, want %q", got, want)
	}
}

// lookLater is a look after all has been left alone for long enough.
func (w *testWatcher) lookLater() Round {
	w.Listing.changed = w.Listing.changed.Add(-writerPatience)
	for _, f := range w.Listing.files {
		f.since = f.since.Add(-writerPatience)
	}
	return w.look(w.t.Context())
}

func TestAWatcherFollowsADirectory(t *testing.T) {
	files := testkit.Files{"db.a": zoneText, "sub/db.b": zoneText, "db.bad": "x", ".db.hidden": zoneText, "db.c~": zoneText}
	dir := files.Write(t, t.TempDir())
	w := watch(t, dir)
	first := w.start()
	w.expect(first, "db.a read, db.bad bad, sub/db.b read")

	w = watch(t, dir)
	known := map[string][]stamp.Stamp{first.Changes[0].File.Path: first.Changes[0].Files}
	w.expect(w.Load(func(f *File) []stamp.Stamp { return known[f.Path] }, noVersion), "db.a untouched, db.bad bad, sub/db.b read")
	testkit.Check(t, os.RemoveAll(dir+"/sub"))
	testkit.Files{"db.a": zoneText + "x TXT x", "db.new": zoneText}.Write(t, dir)
	w.expect(w.look(t.Context()), "")
	w.expect(w.lookLater(), "sub/db.b gone, db.a read, db.new read")
}

func TestAZoneWhoseFileMovesIsNeverGone(t *testing.T) {
	w := watch(t, testkit.Files{"one/db.a": zoneText}.Write(t, t.TempDir()))
	w.expect(w.start(), "one/db.a read")
	testkit.Files{"two/db.a": zoneText}.Write(t, w.dir)
	w.expect(w.lookLater(), "two/db.a spare")
	testkit.Check(t, os.RemoveAll(w.dir+"/one"))
	w.expect(w.look(t.Context()), "")
	w.expect(w.lookLater(), "two/db.a read")
}

func TestADirectoryThatLosesAllItsFilesIsInDoubt(t *testing.T) {
	w := watch(t, testkit.Files{"db.a": zoneText, "db.b": zoneText}.Write(t, t.TempDir()))
	w.expect(w.start(), "db.a read, db.b read")
	for _, name := range []string{"/db.a", "/db.b"} { // each look sees one more gone
		testkit.Check(t, os.Remove(w.dir+name))
		w.expect(w.look(t.Context()), "")
	}
	w.expect(w.lookLater(), "db.a unknown, db.b unknown, doubt")
	w.expect(w.lookLater(), "doubt")

	testkit.Files{"db.new": zoneText}.Write(t, w.dir) // as a job writes into the bare mount point
	w.expect(w.look(t.Context()), "doubt")
	w.expect(w.lookLater(), "db.new read, doubt")
	w.expect(w.lookLater(), "doubt")
	testkit.Check(t, os.Remove(w.dir+"/db.new"))
	w.expect(w.look(t.Context()), "doubt")
	w.expect(w.lookLater(), "db.new unknown, doubt")

	restarted := watch(t, w.dir, w.dir+"/db.a")
	restarted.expect(restarted.start(), "db.a unknown, doubt")

	testkit.Files{mountedMark: ""}.Write(t, w.dir)
	w.expect(w.lookLater(), "db.a gone, db.b gone, db.new gone")
}

func TestTheDoubtLastsUntilTheFilesThatAreBackHaveBeenRead(t *testing.T) {
	dir := t.TempDir() + "/zones"
	w := watch(t, dir, dir+"/db.a", dir+"/db.b")
	w.expect(w.start(), "db.a unknown, db.b unknown, doubt")
	testkit.Files{"db.a": zoneText, "db.c": zoneText}.Write(t, dir)
	w.expect(w.look(t.Context()), "doubt")
	w.expect(w.lookLater(), "db.a read, db.c read, doubt")
	w.expect(w.lookLater(), "db.b gone")
}

func TestTheLastFileMayGoUnlessItsDirectoryGoesWithIt(t *testing.T) {
	for isReplaced, want := range map[bool]string{false: "db.a gone", true: "db.a unknown, doubt"} {
		w := watch(t, testkit.Files{"zones/db.a": zoneText}.Write(t, t.TempDir())+"/zones")
		w.expect(w.start(), "db.a read")
		testkit.Check(t, os.Remove(w.dir+"/db.a"))
		if isReplaced {
			testkit.Check(t, errors.Join(os.Rename(w.dir, w.dir+".away"), os.Mkdir(w.dir, 0o755)))
		}
		w.expect(w.look(t.Context()), "")
		w.expect(w.lookLater(), want)
	}
}

func TestWithoutAnIntervalOnlyWhatHasFailedIsRead(t *testing.T) {
	w := watch(t, testkit.Files{"db.bad": "x", "db.edited": zoneText, "db.gone": zoneText}.Write(t, t.TempDir()))
	w.Interval = 0
	w.expect(w.start(), "db.bad bad, db.edited read, db.gone read")
	testkit.Files{"db.bad": zoneText, "db.edited": zoneText + "x TXT x", "db.new": zoneText}.Write(t, w.dir)
	testkit.Check(t, os.Remove(w.dir+"/db.gone"))
	w.expect(w.look(t.Context()), "")
	w.expect(w.lookLater(), "db.bad read")
	if wait := w.nextWait(); wait != 0 {
		t.Errorf("it looks again in %v", wait)
	}
}

func TestACopyNeverDisplacesTheFileInUse(t *testing.T) {
	for _, c := range [][2]string{
		{"db.a", "backup/db.a"},
		{"db.a", "2024-01-01/db.a"},
		{"db.a", "Copy of db.a"},
		{"prod/db.a", "backup/db.a"},
		{"prod/db.a", "prod.bak/db.a"},
		{"customers/gold/db.a", "OLD_2024/db.a"},
	} {
		inUse, copied := c[0], c[1]
		w := watch(t, testkit.Files{inUse: zoneText}.Write(t, t.TempDir()+"/backup"))
		w.expect(w.start(), inUse+" read")
		testkit.Files{copied: zoneText}.Write(t, w.dir)
		w.expect(w.look(t.Context()), copied+" spare")
		w.expect(w.lookLater(), "")
		if spares := w.SparesOf(dnsname.MustParse("a")); len(spares) != 1 || spares[0].InUse != w.dir+"/"+inUse {
			t.Errorf("the spares are %v", spares)
		}
		restarted := watch(t, w.dir)
		restarted.expect(restarted.start(), inUse+" read, "+copied+" spare")
	}
}

func TestTheFileInUseStaysWhereThePathsDoNotTellTheCopy(t *testing.T) {
	for _, c := range [][2]string{{"live/db.a", "2026-12-25/db.a"}, {"customers/gold/db.a", "spare/db.a"}, {"old-town/db.a", "backup/db.a"}} {
		inUse, copied := c[0], c[1]
		w := watch(t, testkit.Files{inUse: zoneText}.Write(t, t.TempDir()))
		w.expect(w.start(), inUse+" read")
		testkit.Files{copied: zoneText}.Write(t, w.dir)
		w.expect(w.look(t.Context()), copied+" spare")
		w.expect(w.lookLater(), "")
	}
}

func TestAFileThatReturnsTakesItsZoneBackFromItsStandIn(t *testing.T) {
	for _, c := range [][2]string{{"live/db.a", "live/2026-12-25/db.a"}, {"live/db.a", "2026-12-25/db.a"}, {"db.a", "2026/db.a"}} {
		inUse, copied := c[0], c[1]
		w := watch(t, testkit.Files{inUse: zoneText}.Write(t, t.TempDir()))
		w.expect(w.start(), inUse+" read")
		testkit.Files{copied: zoneText}.Write(t, w.dir)
		w.expect(w.look(t.Context()), copied+" spare")

		testkit.Check(t, os.Remove(w.dir+"/"+inUse))
		w.expect(w.look(t.Context()), "")
		w.expect(w.lookLater(), copied+" read")

		testkit.Files{inUse: zoneText}.Write(t, w.dir)
		w.expect(w.look(t.Context()), copied+" spare")
		w.expect(w.lookLater(), inUse+" read")
	}
}
