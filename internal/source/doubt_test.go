package source

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"io/fs"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/testkit"
)

// watchZones returns a watcher that has read a new directory with these files.
func watchZones(t *testing.T, names ...string) *testWatcher {
	w := watch(t, t.TempDir())
	w.write(names...)
	w.start()
	return w
}

func (w *testWatcher) path(name string) string { return filepath.Join(w.dir, name) }

func (w *testWatcher) write(names ...string) {
	for _, name := range names {
		testkit.Files{name: zoneText}.Write(w.t, w.dir)
	}
}

func (w *testWatcher) remove(names ...string) {
	for _, name := range names {
		testkit.Check(w.t, os.RemoveAll(w.path(name)))
	}
}

// link replaces what has the name in one step.
func (w *testWatcher) link(name, target string) {
	testkit.Check(w.t, os.Symlink(target, w.path(".link")))
	testkit.Check(w.t, os.Rename(w.path(".link"), w.path(name)))
}

// unmount leaves another, empty folder in the place of one.
func (w *testWatcher) unmount(folder string) (mount func()) {
	away := filepath.Join(w.t.TempDir(), "volume")
	testkit.Check(w.t, os.Rename(w.path(folder), away))
	testkit.Check(w.t, os.Mkdir(w.path(folder), 0o755))
	return func() {
		w.remove(folder)
		testkit.Check(w.t, os.Rename(away, w.path(folder)))
	}
}

// settle returns all that comes of the changes to the directory so far.
func (w *testWatcher) settle() Round {
	first := w.look(w.t.Context())
	last := w.lookLater()
	last.Changes = slices.Concat(first.Changes, last.Changes)
	return last
}

// restarted returns a watcher that knows only what a storage would, and has yet to start.
func (w *testWatcher) restarted() *testWatcher {
	var known []string
	for _, file := range slices.Concat(w.Listing.files, w.Listing.lost) {
		if !w.Listing.IsNewcomer(file.Path) {
			known = append(known, file.Path)
		}
	}
	slices.Sort(known)
	return watch(w.t, w.dir, known...)
}

func (w *testWatcher) expectCure(command, name string) {
	w.t.Helper()
	testkit.Contains(w.t, fmt.Sprint(w.Listing.doubt), "run: "+command+" "+w.path(name))
}

func TestWhichEmptiedFoldersAreBelieved(t *testing.T) {
	const oneGone, oneUnknown = "x/y/db.a gone", "x/y/db.a unknown, doubt"
	const bothGone, bothUnknown = "x/y/db.a gone, x/y/db.b gone", "x/y/db.a unknown, x/y/db.b unknown, doubt"
	one, two := []string{"x/y/db.a"}, []string{"x/y/db.a", "x/y/db.b"}
	removeFiles := func(w *testWatcher) { w.remove(two...) }
	removeFolder := func(w *testWatcher) { w.remove("x") }
	unmount := func(w *testWatcher) { w.unmount("x/y") }
	unmountAbove := func(w *testWatcher) { w.unmount("x") }
	for name, c := range map[string]struct {
		files  []string
		happen func(*testWatcher)
		want   string
		// doubted is the folder that the cure names.
		doubted string
	}{
		"the only file is removed":       {one, removeFiles, oneGone, ""},
		"several are removed":            {two, removeFiles, bothUnknown, "x/y"},
		"several below a mark":           {append(two, mountedMark), removeFiles, bothGone, ""},
		"several, but not all":           {append(two, "x/y/z/db.c"), removeFiles, bothGone, ""},
		"the folder is removed":          {two, removeFolder, bothGone, ""},
		"the only file is unmounted":     {one, unmount, oneUnknown, "x/y"},
		"it is unmounted below a mark":   {append(one, mountedMark), unmount, oneUnknown, "x/y"},
		"it is unmounted with its mark":  {append(one, "x/y/"+mountedMark), unmount, oneUnknown, "x/y"},
		"a folder above it is unmounted": {two, unmountAbove, bothUnknown, "x"},
	} {
		t.Run(name, func(t *testing.T) {
			w := watchZones(t, append(c.files, "db.top")...)
			c.happen(w)
			w.expect(w.settle(), c.want)
			if c.doubted != "" {
				w.expectCure("touch", c.doubted+"/"+mountedMark)
			}
		})
	}
}

func TestWhatEndsTheDoubtAboutAFolder(t *testing.T) {
	for _, c := range []struct {
		cure func(w *testWatcher, mount func())
		want string
	}{
		{func(_ *testWatcher, mount func()) { mount() }, "x/db.a read, x/db.b read"},
		{func(w *testWatcher, _ func()) { w.write("x/db.a") }, "x/db.b gone, x/db.a read"},
		{func(w *testWatcher, _ func()) { w.write("x/" + mountedMark) }, "x/db.a gone, x/db.b gone"},
		{func(w *testWatcher, _ func()) { w.remove("x") }, "x/db.a gone, x/db.b gone"},
	} {
		w := watchZones(t, "db.top", "x/db.a", "x/db.b")
		mount := w.unmount("x")
		w.expect(w.settle(), "x/db.a unknown, x/db.b unknown, doubt")
		c.cure(w, mount)
		w.ReadChanged(func(round Round) { w.expect(round, c.want) })
		w.expect(w.settle(), "")
	}
}

func TestFilesOnABareMountPointEndNoDoubt(t *testing.T) {
	w := watchZones(t, "db.moved", "db.top", "x/db.a")
	w.unmount("x")
	w.write("x/db.new")
	w.expect(w.settle(), "x/db.a unknown, x/db.new read, doubt")
	w.remove("x/db.new")
	w.expect(w.settle(), "x/db.new unknown, doubt")
	w.write("x/db.new")
	testkit.Check(t, os.Rename(w.path("db.moved"), w.path("x/db.moved")))
	w.expect(w.settle(), "x/db.moved read, x/db.new read, doubt")
	w.expect(w.settle(), "doubt")

	for range 2 {
		w = w.restarted()
		w.expect(w.start(), "x/db.a unknown, db.top read, x/db.moved read, x/db.new read, doubt")
		w.expectCure("touch", "x/"+mountedMark)
	}
}

// onOtherDevice describes a folder as if it were a volume of its own.
type onOtherDevice struct{ fs.FileInfo }

func (o onOtherDevice) Sys() any {
	return disk.Identity{Device: disk.IdentityOf(o.FileInfo).Device + 1}
}

func TestAnOldFileUnderAMountPointHidesNoUnmount(t *testing.T) {
	w := watchZones(t, "db.top", "x/db.a", "x/db.b")
	identities := w.Listing.folders.Load().identities
	identities[w.path("x")] = onOtherDevice{identities[w.path("x")]}
	w.remove("x/db.b")
	w.expect(w.settle(), "x/db.b unknown, doubt")
	w.write("x/db.b")
	w.expect(w.settle(), "x/db.b read")
}

func TestFilesElsewhereGoWhileAFolderIsInDoubt(t *testing.T) {
	w := watchZones(t, "db.first", "db.last", "x/db.a", "x/db.b")
	w.unmount("x")
	w.remove("db.first")
	w.expect(w.settle(), "db.first gone, x/db.a unknown, x/db.b unknown, doubt")
	w.remove("db.last")
	w.expect(w.settle(), "db.last gone, doubt")
}

func TestTheDirectoryMayBeUnmountedWhileAFolderIsInDoubt(t *testing.T) {
	w := watchZones(t, "db.top", "x/db.a")
	w.unmount("x")
	w.expect(w.settle(), "x/db.a unknown, doubt")
	w.unmount(".")
	w.write("db.new")
	w.expect(w.settle(), "db.new read, doubt")
	w.expect(w.settle(), "x/db.a unknown, db.top unknown, doubt")
	w.expectCure("touch", mountedMark)
}

func TestOneMarkIsEnoughForAFolderThatHadAllZones(t *testing.T) {
	w := watchZones(t, "x/db.a", "x/db.b")
	w.unmount("x")
	w.expect(w.settle(), "x/db.a unknown, x/db.b unknown, doubt")
	w.expectCure("touch", "x/"+mountedMark)
	w.write("x/" + mountedMark)
	w.expect(w.settle(), "x/db.a gone, x/db.b gone")
	w.expect(w.settle(), "")
}

func TestAReloadKnowsThatAFolderIsTheSameAndAStartDoesNot(t *testing.T) {
	w := watchZones(t, mountedMark, "db.top", "x/db.a")
	w.remove("x/db.a")
	started, reloaded := w.restarted(), w.restarted()
	reloaded.Listing.Succeed(w.Listing)
	w.expect(started.start(), "x/db.a unknown, db.top read, doubt")
	w.expect(reloaded.start(), "x/db.a gone, db.top read")
}

func TestAKnownPathOutsideTheDirectoryIsIgnored(t *testing.T) {
	w := watch(t, t.TempDir(), "/elsewhere/db.a")
	w.expect(w.start(), "")
}

func TestAFileBehindADanglingLinkIsUnknownUntilTheLinkGoes(t *testing.T) {
	for link, file := range map[string]string{"db.a": "db.a", "x": "x/y/db.a"} {
		w := watch(t, t.TempDir())
		w.write("db.top", ".volume/"+file)
		w.link(link, ".volume/"+link)
		w.link("db.never", "nothing")
		w.start()
		w.remove(".volume")
		w.expect(w.settle(), file+" unknown, doubt")
		w = w.restarted()
		w.expect(w.start(), file+" unknown, db.top read, doubt")
		w.expectCure("rm", link)
		w.remove(link)
		w.expect(w.settle(), file+" gone")
	}
}

// swapData does the first step of the update of a ConfigMap. Kubernetes then adds and removes the links to ..data.
func (w *testWatcher) swapData(volume, version string, names ...string) {
	for _, name := range append(names, "notes") {
		w.write(filepath.Join(volume, version, name))
	}
	w.link(filepath.Join(volume, kubernetesData), version)
}

func TestAConfigMapDropsItsLastZoneThoughALookFallsInTheUpdate(t *testing.T) {
	w := watch(t, t.TempDir())
	w.swapData(".", "..1", "db.a")
	w.link("db.a", "..data/db.a")
	w.expect(w.start(), "db.a read")
	w.swapData(".", "..2")
	w.expect(w.settle(), "db.a unknown, doubt")
	w.remove("db.a")
	w.expect(w.settle(), "db.a gone")
}

func TestTheFoldersOfAConfigMapNeedNoMark(t *testing.T) {
	w := watch(t, t.TempDir())
	w.write("db.top")
	w.swapData("map", "..1", "db.a", "x/db.b")
	w.link("map/db.a", "..data/db.a")
	w.link("map/x", "..data/x")
	w.expect(w.start(), "db.top read, map/db.a read, map/x/db.b read")
	w.swapData("map", "..2", "x/db.c")
	w.remove("map/db.a")
	w.expect(w.settle(), "map/db.a gone, map/x/db.b gone, map/x/db.c read")
}
