package test

import (
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/testkit"
)

const worldReverse, worldCatalog = "0.10.in-addr.arpa", "published"

// world is a server that accidents befall, the subject, with what it should serve.
type world struct {
	mix
	t   *testing.T
	rng *rand.Rand
	// upstream is the subject's primary, if it has one.
	upstream, subject, follower *server
	pid                         int
	isUpgraded                  bool

	// zones has two that always exist, and one that comes and goes.
	zones []*modelZone
	edits int
	// serialsStand is set if edits leave the serial to the server.
	serialsStand                    bool
	endSourceFault, endStorageFault func()
	// isUnsaved is set from a fault of the storage until all is known to be stored, and startedUnsaved if the process began then.
	isUnsaved, startedUnsaved bool
	// mayHaveReused is set once a restart may have given a serial to other records.
	mayHaveReused bool
	// hasIdleKey is set once a signed zone has gone. The server may then hold its key on the disk alone.
	hasIdleKey bool

	mu      sync.Mutex
	history []string
	// highest has each zone's serial as it has been seen. While that is in mayFall, it is only noted.
	highest map[string]uint32
	mayFall map[string]bool
}

type modelZone struct {
	origin, folder          string
	serial, content, before int
	isBad, isGone           bool
	// updated has the names that updates are known to have added (true) or deleted.
	updated map[string]bool
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{mix: mixOf(seed), t: t, rng: rand.New(rand.NewPCG(seed, 23)), highest: map[string]uint32{}}
	w.serialsStand = w.isPrimary() && w.ownsSerials() && w.rng.IntN(3) > 0
	w.upstream, w.subject, w.follower = prepare(t, "", nil), prepare(t, "", nil), prepare(t, "", nil)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%+v:\n%s", w.mix, strings.Join(w.history, "\n"))
		}
	})
	for _, origin := range []string{"one", "two", "third"} {
		z := &modelZone{origin: origin, isGone: origin == "third", updated: map[string]bool{}}
		w.zones = append(w.zones, z)
		if !z.isGone {
			w.writeZone(z, "")
		}
	}
	if !w.isPrimary() {
		w.upstream.write("Corefile", fmt.Sprintf(".:{PORT} {\ntransfer {\nto %s\n}\nauthority {\ndirectory zones\nreload 100ms\n"+
			"storage data\npublish_catalog upstream\n}\n}", w.subject.address))
		w.upstream.run()
	}
	mountDisk(t, w.subject.path("disk"), "4m")
	w.subject.write("Corefile", w.corefile(w.mix))
	w.subject.argv = append(w.subject.argv, "-pidfile", "pid")
	w.startSubject()
	followed, option := strings.Join(w.lastingZones(), " "), ""
	if w.publishes() {
		followed, option = worldCatalog, "catalog"
	}
	w.follower.write("Corefile", fmt.Sprintf(".:{PORT} {\ntransfer {\nto *\n}\nauthority %s {\ntransfer from %s\n%s\n}\n}",
		followed, w.subject.address, option))
	w.follower.run()
	w.settle()
	w.follower.await("one SOA", "NOERROR aa")
	w.follower.await("two SOA", "NOERROR aa")
	w.watch()
	return w
}

func (w *world) note(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.history = append(w.history, time.Now().Format("04:05.000 ")+fmt.Sprintf(format, args...))
}

func (w *world) corefile(m mix) string {
	options := "storage disk/data\nreload 100ms\n"
	for _, o := range []struct {
		isOn bool
		line string
	}{{m.update, "update key * *"}, {m.sign, "sign"}, {m.reverse, "reverse 10.0.0.0/16"}, {m.publishes(), "publish_catalog " + worldCatalog}} {
		if o.isOn {
			options += o.line + "\n"
		}
	}
	stanza := func(args, own string) string { return fmt.Sprintf("authority %s {\n%s\n%s}\n", args, own, options) }
	var stanzas string
	switch from := "transfer from " + w.upstream.address; m.source {
	case "file":
		for _, z := range w.zones[:2] {
			stanzas += stanza(filepath.Join("zones", z.folder, "db."+z.origin)+" "+z.origin, "")
		}
	case "directory":
		stanzas = stanza("", "directory zones")
	case "secondary":
		stanzas = stanza("one two", from)
	default:
		stanzas = stanza("upstream", from+"\ncatalog")
	}
	return fmt.Sprintf(".:{PORT} {\n%stransfer {\nto %s\n}\n%s}\n", tsigBlock, w.follower.address, stanzas)
}

// lastingZones are those that must answer throughout.
func (w *world) lastingZones() []string {
	origins := []string{"one", "two"}
	if w.reverse {
		origins = append(origins, worldReverse)
	}
	if w.publishes() {
		origins = append(origins, worldCatalog)
	}
	return origins
}

func (w *world) allZones() []string {
	if w.zones[2].isGone {
		return w.lastingZones()
	}
	return append(w.lastingZones(), "third")
}

func (w *world) sourcePath(z *modelZone) string {
	switch {
	case !w.isPrimary():
		return w.upstream.path("zones/db." + z.origin)
	case w.endSourceFault != nil:
		return w.subject.path(filepath.Join("zones.away", z.folder, "db."+z.origin))
	}
	return w.subject.path(filepath.Join("zones", z.folder, "db."+z.origin))
}

func (w *world) textOf(z *modelZone, serial int) string {
	const text = "$TTL 300\n@ SOA ns.other. admin.other. %d 2 1 86400 60\n@ NS ns.other.\nhost A 10.0.0.%d\ncontent TXT %[2]d.%[1]d\n"
	return fmt.Sprintf(text, serial, z.content)
}

func (w *world) writeZone(z *modelZone, fault string) {
	if !w.serialsStand || z.serial == 0 {
		z.serial++
	}
	z.isBad = fault != ""
	path := w.sourcePath(z)
	files{".new": w.textOf(z, z.serial) + fault}.Write(w.t, filepath.Dir(path))
	check(w.t, os.Rename(filepath.Join(filepath.Dir(path), ".new"), path))
}

func (w *world) startSubject() {
	w.subject.run()
	w.pid, w.isUpgraded = w.subject.cmd.Process.Pid, false
}

func (w *world) stopSubject(signal syscall.Signal) {
	check(w.t, syscall.Kill(w.pid, signal))
	awaitEnd(w.t, w.pid)
}

// awaitLog also works once the first process has handed its log to another.
func (w *world) awaitLog(text string, times int) {
	w.t.Helper()
	eventually(w.t, "the log has "+text, func() bool { return strings.Count(w.subject.log(), text) >= times })
}

func (w *world) awaitRewriting(cause func()) {
	const done = "has been written again from memory\n"
	before := strings.Count(w.subject.log(), "data "+done)
	cause()
	w.awaitLog("data "+done, before+1)
}

// pause is long enough for an edit to load.
func (w *world) pause() { time.Sleep(1300 * time.Millisecond) }

func (w *world) hasFaults() bool {
	return w.endSourceFault != nil || w.endStorageFault != nil || w.zones[0].isBad || w.zones[1].isBad
}

// watch asks the subject and its follower for their zones until the test ends.
func (w *world) watch() {
	done := make(chan struct{})
	var watching sync.WaitGroup
	w.t.Cleanup(func() {
		close(done)
		watching.Wait()
	})
	watching.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(100 * time.Millisecond):
				w.lookAtSerials()
			}
		}
	})
}

func (w *world) lookAtSerials() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, origin := range w.lastingZones() {
		serial, said := w.subject.trySerial(origin)
		switch before, wasSeen := w.highest[origin]; {
		case said == "": // it is being restarted
		case serial == 0:
			w.t.Errorf("%s gives %s", origin, said)
		case wasSeen && record.SerialAfter(before, serial) && !w.mayFall[origin]:
			w.t.Errorf("the serial of %s fell from %d to %d", origin, before, serial)
		default:
			w.highest[origin] = serial
		}
	}
	if serial, said := w.follower.trySerial("two"); serial == 0 && said != "" {
		w.t.Errorf("the follower gives %s", said)
	}
}

// trySerial returns zero for a zone that does not answer, and no text if there is no reply.
func (c client) trySerial(origin string) (serial uint32, said string) {
	c.timeout = time.Second
	packet, err := c.tryRaw(pack(c.tb, query(origin+" SOA")))
	m := new(dns.Msg)
	if err != nil || m.Unpack(packet) != nil || !m.Response {
		return 0, ""
	}
	if len(m.Answer) > 0 {
		serial = m.Answer[0].(*dns.SOA).Serial
	}
	return serial, testkit.Summary(m)
}

// beforeRestart allows for what no server can keep: a version that it has served while the storage could not be written.
// That must not be one whose serial the server chose.
func (w *world) beforeRestart() {
	w.lookAtSerials()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.mayFall = map[string]bool{}
	for _, origin := range w.lastingZones() {
		isChosen := w.serialsStand && (origin == "one" || origin == "two")
		w.mayFall[origin] = w.isUnsaved && !isChosen
	}
	w.mayHaveReused = w.mayHaveReused || w.isUnsaved && (w.startedUnsaved || !w.serialsStand || w.reverse || w.publishes())
}

func (w *world) afterRestart() {
	for _, origin := range w.lastingZones() {
		w.subject.ask(origin + " SOA")
	}
	w.lookAtSerials()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.mayFall, w.startedUnsaved = nil, w.isUnsaved
}

// sendUpdate adds a name, or deletes it if it is there.
func (w *world) sendUpdate(z *modelZone, number int) {
	name := fmt.Sprint("u", number)
	line := fmt.Sprintf("add %s 60 A 10.0.1.%d", name, number)
	if z.updated[name] {
		line = "delete " + name
	}
	c := w.subject.tcp()
	switch code := c.tryUpdate("key.", testkit.Update(z.origin, line)); {
	case code == "NOERROR":
		z.updated[name] = !z.updated[name]
	case code != "SERVFAIL" && code != "REFUSED": // there is no telling
		delete(z.updated, name)
	case !w.isUnsaved:
		w.t.Errorf("%s in %s gives %s", line, z.origin, code)
	}
}

func (w *world) sendUpdates() {
	for range 3 {
		if w.update {
			w.sendUpdate(w.pickZone(), w.rng.IntN(12))
		}
	}
}

func (w *world) duringUpdates(work func()) {
	done, rng := make(chan struct{}), rand.New(rand.NewPCG(w.rng.Uint64(), 0))
	var sending sync.WaitGroup
	defer sending.Wait()
	defer close(done)
	sending.Go(func() {
		for range 200 {
			select {
			case <-done:
				return
			case <-time.After(10 * time.Millisecond):
				if w.update {
					w.sendUpdate(w.zones[rng.IntN(2)], rng.IntN(12))
				}
			}
		}
	})
	work()
}

func (w *world) checkUpdates() {
	w.lookAtSerials()
	for _, z := range w.zones[:2] {
		for name, isThere := range z.updated {
			if m := w.subject.ask(name + "." + z.origin + " A"); len(m.Answer) > 0 != isThere {
				w.t.Fatalf("an acknowledged update of %s in %s is lost: %s", name, z.origin, testkit.Summary(m))
			}
		}
	}
	if w.t.Failed() {
		w.t.FailNow()
	}
}

// settle waits, once there are no faults, until the subject serves what its sources have and has stored that.
func (w *world) settle() {
	w.t.Helper()
	for _, z := range w.zones {
		if z.isGone {
			w.subject.await("content.third TXT", "REFUSED")
			continue
		}
		w.subject.await("content."+z.origin+" TXT", fmt.Sprintf(`"%d.%d"`, z.content, z.serial))
	}
	if w.isPrimary() {
		w.pause() // for a move, or an edit that changes nothing
	}
	for _, origin := range w.allZones() {
		w.awaitStored(origin)
	}
	w.isUnsaved, w.startedUnsaved = false, false
}

func (w *world) awaitStored(origin string) {
	var served uint32
	var stored []uint32
	defer func() {
		if w.t.Failed() {
			w.t.Logf("%s is served with serial %d, and stored with %d, in %q", origin, served, stored, w.snapshot())
		}
	}()
	eventually(w.t, origin+" is stored as it is served", func() bool {
		served, _ = w.subject.trySerial(origin)
		stored = w.storedSerials(origin)
		return slices.Contains(stored, served)
	})
}

func (w *world) storedSerials(origin string) (serials []uint32) {
	paths, err := filepath.Glob(w.subject.path("disk/data/" + origin + ".*.zone"))
	check(w.t, err)
	for _, path := range paths {
		config := storage.Config{Origin: dnsname.MustParse(origin), CopyPath: path}
		config.JournalPath = strings.TrimSuffix(path, ".zone") + ".journal"
		if strings.Contains(path, ".secondary.") || strings.Contains(path, ".member-") {
			config.Source = storage.SourceOf([]string{w.upstream.address}, "")
		}
		if _, state, err := storage.Open(config); err == nil && state.Zone != nil {
			serials = append(serials, state.Zone.Serial())
		}
	}
	return serials
}

// passing matches the note of a refresh's time, and what a process has left half written.
var passing = regexp.MustCompile(`\.refreshed|\.writing-`)

// snapshot has the storage's other files.
func (w *world) snapshot() map[string]string {
	data, texts := os.DirFS(w.subject.path("disk/data")), map[string]string{}
	_ = fs.WalkDir(data, ".", func(path string, _ fs.DirEntry, _ error) error { // files may go meanwhile
		if text, err := fs.ReadFile(data, path); err == nil && !passing.MatchString(path) {
			texts[path] = string(text)
		}
		return nil
	})
	return texts
}

// awaitsFollower reports whether a signed zone has yet to see the follower with its keys, which it will then store.
func (w *world) awaitsFollower() bool {
	for path, text := range w.snapshot() {
		isOfZone := func(origin string) bool { return strings.HasPrefix(path, origin+".") }
		if slices.ContainsFunc(w.allZones(), isOfZone) && strings.Contains(text, `"replaced":false`) {
			return true
		}
	}
	return false
}

func (w *world) stableSnapshot() (last map[string]string) {
	eventually(w.t, "the follower has been seen with all keys", func() bool { return !w.awaitsFollower() })
	eventually(w.t, "the storage is left alone", func() bool {
		last = w.snapshot()
		time.Sleep(300 * time.Millisecond)
		return maps.Equal(last, w.snapshot())
	})
	return last
}

func (w *world) expectSnapshot(cause string, want map[string]string) {
	w.t.Helper()
	got := w.snapshot()
	for _, path := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[path] != want[path] {
			w.t.Fatalf("%s has changed %s from\n%q\nto\n%q", cause, path, want[path], got[path])
		}
	}
}

func (w *world) endAccidents() {
	w.note("the accidents end")
	if w.endSourceFault != nil {
		w.toggleSource()
	}
	if w.endStorageFault != nil {
		w.toggleStorage()
	}
	for _, z := range w.zones[:2] {
		if z.isBad {
			w.writeZone(z, "")
			// The file may have moved too, which takes a pause of its own. No answer shows that, if its records are the same.
			w.pause()
		}
	}
	w.settle()
	w.checkUpdates()
}

func sortedTransfer(t *testing.T, s *server, origin string) []string {
	t.Helper()
	return slices.Sorted(slices.Values(transferOf(t, s.address, origin+".")))
}

func (w *world) compareWithFollower() {
	if w.mayHaveReused {
		return
	}
	for _, origin := range w.lastingZones() {
		eventually(w.t, "the follower has "+origin, func() bool {
			serial, _ := w.follower.trySerial(origin)
			return serial == w.subject.serial(origin)
		})
		if got, want := sortedTransfer(w.t, w.follower, origin), sortedTransfer(w.t, w.subject, origin); !slices.Equal(got, want) {
			w.t.Errorf("the follower has\n%q\nwant\n%q", got, want)
		}
	}
}

var serialOrSignature = regexp.MustCompile(`(SOA \S+ \S+) \d+|(RRSIG \S+) .*`)

// compareWithFreshStarts restarts the subject, and then starts another that has only its sources, updates and keys.
func (w *world) compareWithFreshStarts() {
	stored, served := w.stableSnapshot(), map[string][]string{}
	for _, origin := range w.allZones() {
		served[origin] = sortedTransfer(w.t, w.subject, origin)
	}
	w.stopSubject(syscall.SIGKILL)
	w.startSubject()
	for origin, want := range served {
		if got := sortedTransfer(w.t, w.subject, origin); !slices.Equal(got, want) {
			w.t.Errorf("a restart gives\n%q\nwant\n%q", got, want)
		}
	}
	w.expectSnapshot("a restart", stored)

	needed := files{}
	for path, text := range stored {
		if strings.HasSuffix(path, ".updates") || strings.HasPrefix(path, "keys/") {
			needed["disk/data/"+path] = text
		}
	}
	fresh := prepare(w.t, strings.Replace(w.corefile(w.mix), "to "+w.follower.address, "to *", 1), needed)
	check(w.t, os.Symlink(w.subject.path("zones"), fresh.path("zones")))
	fresh.run()
	timeless := func(records []string) []string {
		text := serialOrSignature.ReplaceAllString(strings.Join(records, "\n"), "$1$2")
		return slices.Sorted(strings.SplitSeq(text, "\n"))
	}
	for _, origin := range w.allZones() {
		fresh.await(origin+" SOA", "NOERROR aa")
	}
	for origin, want := range served {
		if got := timeless(sortedTransfer(w.t, fresh, origin)); !slices.Equal(got, timeless(want)) {
			w.t.Errorf("a fresh start gives\n%q\nwant\n%q", got, timeless(want))
		}
	}
}
