package simulation

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

// zoneID is a zone in a view of the primary. What others copy from there keeps that view.
type zoneID struct{ origin, view string }

func (id zoneID) String() string { return strings.TrimSpace(id.origin + " " + id.view) }

// zoneFile is one of the primary's, with the updates that it has been sent.
type zoneFile struct {
	zoneID
	path   string
	serial uint32
	// edit is the number of the last, which the zone shows at the name "edit".
	edit   int
	isGone bool
	// changed is the time of the last edit, unless the server has been told of it.
	changed time.Time
	// updated tells of each name whether it must be there or must not. It lacks those that may be either.
	updated map[string]bool
}

func (f *fleet) addFiles() {
	f.files = []*zoneFile{
		{zoneID: zoneID{origin: passingZone}, path: "zones/db.three"},
		{zoneID: zoneID{origin: listedZone}, path: testkit.Pick(f.rng, "zones", mountedFolder) + "/db.two"},
		{zoneID: zoneID{origin: fileZone}, path: "files/outer"},
	}
	if f.views {
		f.files = append(f.files, &zoneFile{zoneID: zoneID{fileZone, "inner"}, path: "files/inner"})
	}
	first := testkit.Pick[uint32](f.rng, 0, 2026122400) // which is above the clock
	for _, file := range f.files {
		file.serial, file.updated = first, map[string]bool{}
		f.write(file, true)
	}
}

// write makes the next edit of a file.
func (f *fleet) write(file *zoneFile, raisesSerial bool) {
	if raisesSerial {
		file.serial++
	}
	f.edits++
	file.edit, file.isGone, file.changed = f.edits, false, time.Now()
	f.editedFiles[file.edit] = file.zoneID
	f.primary.disk.write(file.path, lines(
		file.soa(),
		"@ 3600 NS ns.other.",
		f.aliasRecords(file),
		fmt.Sprintf("edit %.0f A 10.0.%d.%d",
			testkit.Pick(f.rng, time.Minute, 6*time.Hour, longestTTL).Seconds(), file.edit/256, file.edit%256)))
}

func (file *zoneFile) soa() string {
	return fmt.Sprintf("@ 3600 SOA ns.other. admin.other. %d %.0f %.0f %.0f 60",
		file.serial, refresh.Seconds(), retry.Seconds(), expire.Seconds())
}

func (f *fleet) editCrowd() {
	f.edits++
	for _, origin := range crowdZones() {
		f.other.disk.write("zones/db."+origin, fmt.Sprintf("@ 60 SOA ns admin %d 60d 1d 200d 60\n@ NS ns.other.\n", f.edits))
	}
}

// lastingFile returns that of a zone which is never removed.
func (f *fleet) lastingFile() *zoneFile { return testkit.Pick(f.rng, f.files[1:]...) }

// canWrite is false for a file that a fault has taken.
func (f *fleet) canWrite(file *zoneFile) bool {
	isUnmounted := f.primary.faults[theDirectory] != nil && file.origin != fileZone
	return !isUnmounted && f.primary.faults[part(file.path)] == nil
}

func (f *fleet) edit() { f.editFile(f.lastingFile(), !f.oneIn(3)) }

func (f *fleet) editFile(file *zoneFile, reloads bool) {
	if !f.canWrite(file) {
		return
	}
	f.write(file, !f.choosesSerialOf(file) || f.oneIn(2))
	f.tell("edit %d of %s has serial %d%s", file.edit, file, file.serial, when(reloads, "; authq reload"))
	if reloads {
		f.reloadZone(file)
	}
}

func (f *fleet) reloadZone(file *zoneFile) {
	_, err := f.primary.command(control.Request{Command: control.Reload, Zones: []string{file.origin}})
	// If one block has the zone, the command does not look for it in the other's directory.
	if err == nil && (!f.twin || file.origin != passingZone) {
		file.changed = time.Time{}
	}
	if errors.Is(err, errTimeout) && !f.primary.hangsFor(file) && !f.primary.isChanging {
		f.fail("authq reload %s does not end", file.origin)
	}
}

// spoilFile makes a mistake in a file, or moves it away for a while.
func (f *fleet) spoilFile() {
	file, d := f.lastingFile(), f.primary.disk
	if !f.canWrite(file) || file.origin == listedZone && f.files[0].isGone {
		return
	}
	good, what, span := d.get(file.path), file.path+" has a mistake", f.faultSpan()
	if file.origin == fileZone && f.oneIn(2) {
		d.put(file.path, nil)
		what, span = file.path+" is missing", min(span, 2*time.Minute) // the server looks for it many times a second
	} else {
		d.write(file.path, string(good.data)+"bad A 10.0.0\n")
	}
	f.primary.begin(part(file.path), what, span, func() {
		d.put(file.path, good)
		file.changed = time.Now()
	})
	if file.changed = time.Now(); f.oneIn(2) {
		f.reloadZone(file)
	}
}

func (f *fleet) togglePassingZone() {
	file := f.files[0]
	if !f.canWrite(file) {
		return
	}
	if file.isGone {
		f.editFile(file, f.oneIn(2))
		return
	}
	f.tell("%s is removed", file.path)
	f.primary.forgetUnstored(file.origin)
	f.primary.disk.put(file.path, nil)
	if file.isGone, file.changed = true, time.Now(); f.oneIn(2) {
		f.reloadZone(file)
	}
}

// flickerPassingZone may be seen by one block and not by its twin.
func (f *fleet) flickerPassingZone() {
	f.togglePassingZone()
	f.pass(poll / 2)
	f.togglePassingZone()
}

func (f *fleet) unmountDirectory() {
	if !f.canWrite(f.files[1]) {
		return
	}
	zones := f.primary.disk.put("zones", nil)
	f.primary.begin(theDirectory, "zones/ is missing", f.faultSpan(), func() {
		f.primary.disk.put("zones", zones)
		f.files[0].changed, f.files[1].changed = time.Now(), time.Now()
	})
	if f.oneIn(2) {
		_, _ = f.primary.command(control.Request{Command: control.Reload}) // the status tells
	}
}

func (f *fleet) sendUpdates() {
	for range 1 + f.rng.IntN(2) {
		_ = f.sendUpdate(f.lastingFile(), "") // it has been judged
	}
}

// sendUpdate adds a name that is new, and may delete one that an update has added.
func (f *fleet) sendUpdate(file *zoneFile, more string) error {
	if !f.update {
		return nil
	}
	f.updates++
	name := fmt.Sprint("u", f.updates)
	changes := map[string]bool{name: true}
	text := fmt.Sprintf("add %s 60 A 10.0.%d.%d", name, 128+f.updates/256, f.updates%256)
	if present := file.addedNames(); len(present) > 1 {
		old := testkit.Pick(f.rng, present...)
		changes[old], text = false, text+" | delete "+old
	}
	to, from := f.primary, netip.MustParseAddr("192.0.2.100")
	if file.view != "" {
		from = f.edge.address
	} else if f.oneIn(4) && more == "" {
		to = f.secondary
	}
	wasCalm := f.primary.isCalm(poll) && !f.primary.mayLackData && f.primary.looksUntilPanic.Load() <= 0
	_, err := to.exchange(from, testkit.Update(file.origin, text+more))
	tell := f.tell
	if len(more) > dns.MinMsgSize { // those come by the dozen
		tell = f.trace
	}
	tell("update of %s at %s: %s: %v", file, to.name, text, cmp.Or[error](err, refusal(0)))
	for name, isThere := range changes {
		if delete(file.updated, name); err == nil {
			file.updated[name] = isThere
		}
	}
	if err == nil {
		f.checkQuery(from, name+"."+file.origin)
	} else if to == f.primary {
		f.checkFailedUpdate(file, err, wasCalm)
	}
	return err
}

func (file *zoneFile) addedNames() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(file.updated)), func(name string) bool { return !file.updated[name] })
}

func (f *fleet) choosesSerialOf(file *zoneFile) bool {
	return f.update || f.hasAliases(file.origin) || f.sign && (f.signsAll || file.origin == fileZone)
}
