package test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

var (
	accidentSeeds = flag.Uint64("accidents", 8, "how many servers to take through random accidents")
	firstAccident = flag.Uint64("first-accident", 0, "the seed of the first of them")
)

// TestRandomAccidentsCostNothing takes a server through accidents, with a secondary following it.
// Throughout, no acknowledged update is lost, no serial falls, a zone that had a good version answers, and a
// failed reload changes no byte on disk. Once the accidents end, answers and storage are those of a fresh start.
func TestRandomAccidentsCostNothing(t *testing.T) {
	t.Parallel()
	needMounts(t)
	const steps, atOnce = 14, 24
	var running sync.WaitGroup
	turns := make(chan struct{}, atOnce)
	for seed := *firstAccident; seed < *firstAccident+*accidentSeeds; seed++ {
		turns <- struct{}{}
		running.Go(func() {
			defer func() { <-turns }()
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
				w := newWorld(t, seed)
				for range steps {
					w.befall()
					w.checkUpdates()
				}
				w.endAccidents()
				w.compareWithFollower()
				w.compareWithFreshStarts()
			})
		})
	}
	running.Wait()
}

// mix is how the server comes by its zones, and what it does with them.
type mix struct {
	source                string
	update, sign, reverse bool
}

// mixes has them all. Seeds go through them in steps that give a few seeds some of everything.
var mixes = func() (all []mix) {
	for _, source := range []string{"file", "directory", "secondary", "catalog"} {
		for bits := range 8 {
			if m := (mix{source, bits&1 != 0, bits&2 != 0, bits&4 != 0}); !m.update || m.isPrimary() {
				all = append(all, m)
			}
		}
	}
	return all
}()

func (m mix) isPrimary() bool   { return m.source == "file" || m.source == "directory" }
func (m mix) publishes() bool   { return m.source == "directory" || m.source == "catalog" }
func (m mix) ownsSerials() bool { return m.update || m.sign }

func mixOf(seed uint64) mix { return mixes[(7*seed+15)%uint64(len(mixes))] }

// befall brings on an accident, or ends one.
func (w *world) befall() {
	accidents := map[string]func(){
		"edit": w.edit, "another edit": w.edit, "bad edit": w.spoil, "reverted edit": w.revert, "move": w.move,
		"updates": w.sendUpdates, "more updates": w.sendUpdates, "third zone": w.toggleThirdZone,
		"reload": w.reload, "failing reload": w.failReload, "upgrade": w.upgrade, "kill": w.kill, "another kill": w.kill,
		"source": w.toggleSource, "storage": w.toggleStorage, "removal": w.removeStored, "pause": w.pause,
	}
	name := testkit.Pick(w.rng, slices.Sorted(maps.Keys(accidents))...)
	w.note("%s", name)
	accidents[name]()
}

func (w *world) pickZone() *modelZone { return w.zones[w.rng.IntN(2)] }

func (w *world) edit() {
	z := w.pickZone()
	w.edits++
	z.before, z.content = z.content, w.edits
	w.writeZone(z, "")
}

func (w *world) revert() {
	z := w.pickZone()
	z.before, z.content = z.content, z.before
	w.writeZone(z, "")
}

// spoil has faults that the file plugin would refuse, and those that it would take.
func (w *world) spoil() {
	if !w.isPrimary() {
		return
	}
	z := w.pickZone()
	fault := testkit.Pick(w.rng, "bad A 10.0.0\n", "host CNAME elsewhere.\n", "$INCLUDE missing\n", "long TXT \"a\nb\"\n", "")
	w.note("%s gets %q", z.origin, fault)
	if fault != "" {
		w.writeZone(z, fault)
	} else if w.source == "file" {
		z.isBad = true
		check(w.t, os.RemoveAll(w.sourcePath(z)))
	}
}

// move puts a zone's file in another folder: at once, or by a copy that the server has time to see.
func (w *world) move() {
	z := w.pickZone()
	if !w.isPrimary() || w.source == "file" && (z.isBad || w.isUpgraded || w.endSourceFault != nil || w.isUnsaved) {
		return
	}
	from := w.sourcePath(z)
	z.folder = testkit.Pick(w.rng, slices.DeleteFunc([]string{"", "a", "z"}, func(f string) bool { return f == z.folder })...)
	check(w.t, os.MkdirAll(filepath.Dir(w.sourcePath(z)), 0o755))
	check(w.t, os.Link(from, w.sourcePath(z)))
	if w.source == "file" {
		w.reload()
	} else if w.rng.IntN(2) == 0 {
		w.pause()
	}
	check(w.t, os.Remove(from))
}

func (w *world) toggleThirdZone() {
	if !w.publishes() {
		return
	}
	z := w.zones[2]
	z.isGone = !z.isGone
	if z.isGone {
		w.hasIdleKey = w.sign
		check(w.t, os.Remove(w.sourcePath(z)))
	} else {
		w.writeZone(z, "")
	}
}

func (w *world) reload() {
	if !w.isUpgraded { // CoreDNS cannot reload an upgraded process
		w.subject.write("Corefile", w.corefile(w.mix))
		w.duringUpdates(w.subject.reloadCorefile)
	}
}

// failReload fails early or late, with a Corefile that would have changed much.
func (w *world) failReload() {
	if w.isUpgraded {
		return
	}
	other := w.mix
	other.sign, other.reverse = !w.sign, w.rng.IntN(2) == 0
	corefile := w.corefile(other)
	if z := w.zones[0]; w.source == "file" && w.update { // a file that has taken the updates over
		w.subject.write("pasted", w.textOf(z, z.serial+1)+w.subject.authq("diff", "disk/data", z.origin).stdout)
		corefile = strings.Replace(corefile, filepath.Join("zones", z.folder, "db."+z.origin), "pasted", 1)
	}
	corefile += testkit.Pick(w.rng, "typo:{PORT} {\nwhoami typo\n}\n", "late:{PORT} {\nbind 192.0.2.1\nwhoami\n}\n")
	isQuiet := !w.hasFaults()
	var before map[string]string
	if isQuiet {
		w.settle()
		before = w.stableSnapshot()
	}
	failures := strings.Count(w.subject.log(), "Restart failed:")
	w.subject.write("Corefile", corefile)
	w.subject.askToReload(w.pid)
	w.awaitLog("Restart failed:", failures+1)
	w.subject.write("Corefile", w.corefile(w.mix))
	if isQuiet {
		w.expectSnapshot("a failed reload", before)
	}
}

func (w *world) upgrade() {
	w.beforeRestart()
	w.duringUpdates(func() {
		old := w.pid
		w.pid = w.subject.upgrade(old)
		w.isUpgraded = true
		awaitEnd(w.t, old)
	})
	w.afterRestart()
}

func (w *world) kill() {
	w.beforeRestart()
	w.duringUpdates(func() { w.stopSubject(syscall.SIGKILL) })
	if w.rng.IntN(3) == 0 {
		w.edit()
	}
	w.startSubject()
	w.afterRestart()
}

// toggleSource takes away the folder of the zones' files, or the primary, or brings that back.
func (w *world) toggleSource() {
	if end := w.endSourceFault; end != nil {
		w.endSourceFault = nil
		end()
		return
	}
	if !w.isPrimary() {
		w.upstream.stop(syscall.SIGKILL)
		w.endSourceFault = func() { w.upstream.run() }
		return
	}
	zones := w.subject.path("zones")
	check(w.t, os.Rename(zones, zones+".away"))
	switch w.rng.IntN(3) {
	case 0:
		w.note("the directory is empty")
		check(w.t, os.Mkdir(zones, 0o755))
	case 1:
		w.note("the directory is unreadable")
		check(w.t, os.WriteFile(zones, nil, 0o644))
	}
	w.endSourceFault = func() {
		check(w.t, os.RemoveAll(zones))
		check(w.t, os.Rename(zones+".away", zones))
	}
}

// toggleStorage makes the storage read-only or full, hides it as an unmount does, or ends that.
func (w *world) toggleStorage() {
	if end := w.endStorageFault; end != nil {
		w.endStorageFault = nil
		end()
		return
	}
	data := w.subject.path("disk/data")
	switch w.rng.IntN(3) {
	case 0:
		w.note("the storage is read-only")
		w.isUnsaved, w.endStorageFault = true, mountReadOnly(w.t, data)
	case 1:
		w.note("the storage is full")
		w.isUnsaved, w.endStorageFault = true, fillDisk(w.t, w.subject.path("disk"))
	default:
		w.note("the storage is unmounted")
		var unmount func()
		w.awaitRewriting(func() { unmount = mountDisk(w.t, data, "4m") })
		w.endStorageFault = func() { w.awaitRewriting(unmount) }
	}
}

// removeStored removes all of the storage, or what exists nowhere else, and gives the server time to write it again.
func (w *world) removeStored() {
	if w.endStorageFault != nil || w.isUnsaved || w.hasIdleKey {
		return
	}
	data := w.subject.path("disk/data")
	pattern := testkit.Pick(w.rng, "", "/*.updates", "/keys")
	w.note("data%s is removed", pattern)
	if pattern == "" {
		w.awaitRewriting(func() { check(w.t, os.Rename(data, data+fmt.Sprint(rand.Int()))) })
		return
	}
	precious := func() (count int) {
		for path, text := range w.snapshot() {
			if text != "" && (strings.HasPrefix(path, "keys/K") || strings.HasSuffix(path, ".updates")) && !strings.Contains(path, "third") {
				count++
			}
		}
		return count
	}
	before := precious()
	paths, err := filepath.Glob(data + pattern)
	check(w.t, err)
	for _, path := range paths {
		check(w.t, os.Rename(path, w.subject.path(fmt.Sprint("disk/removed", rand.Int()))))
	}
	eventually(w.t, "the updates and keys are written again", func() bool { return precious() >= before })
}
