package simulation

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/record"
)

// This file has all that is left out because the servers do not cope with it yet. To add a kind, widen the function
// that is named here, or else add a row to accidents.
//
//	a change of a zone's view, file, role, primary or TSIG key    changeAnOption
//	sign or update is taken away                                  changeAnOption
//	an edit that keeps a serial which the server does not choose  mayKeepSerial
//	a backup from before a rollover, or with others' serials      restoreBackup
//	the loss of what is stored of a zone that is not served       isAllInMemory
//	a restart or a removal after serials that were not stored     forgetUnstored
//	a power cut after a reverse zone's serial that nobody copied  notePowerCut
//	an upgrade just after the keys alone have been removed        isRefusedForKeys
//	a volume that is mounted late, or files copied over the running server's
//	a log of updates that is damaged while the server runs
//	a subdirectory of zones that is unmounted, and dangling links
//	a removed zone that returns with another owner's file
//	a second block that serves a file without its updates
//	a replica with an empty storage, a second signer, and parent local

// changeAnOption changes no view, file, primary or key, as what is stored is filed under those.
// It takes neither sign nor update away, which needs steps of the operator's.
func (f *fleet) changeAnOption() {
	switch f.rng.IntN(7) {
	case 0:
		f.update = true
	case 1:
		f.sign = f.sign || f.primaryMaySign
	case 2:
		f.nsec3 = !f.nsec3
	case 3:
		f.rollKeys = !f.rollKeys
	case 4:
		f.asksParent = !f.asksParent
	case 5:
		f.reverse = !f.reverse
	default:
		f.twin = !f.twin
	}
}

// mayKeepSerial is false where an edit with an unchanged serial would be served so, and the status would not tell.
func (f *fleet) mayKeepSerial(file *zoneFile) bool {
	return f.update || f.sign && (f.signsAll || file.origin == fileZone)
}

// isAllInMemory is false if the storage has keys or serials of zones that are not served, which no server could save.
func (f *fleet) isAllInMemory(m *machine) bool {
	for line := range f.versions {
		if line.author == m && m.served[line.zoneID] == nil {
			return false
		}
	}
	return true
}

// forgetUnstored is for a machine that restarts, or loses the file of a zone, and takes "" for all zones. If its storage
// has failed, what it has served from memory alone is gone, and the serial may come again. That does not hold for
// serials that must wait for the storage, as no file has them.
func (m *machine) forgetUnstored(origin string) {
	f := m.fleet
	for line, v := range f.newest {
		isAboveFile := func(file *zoneFile) bool {
			return file.zoneID == line.zoneID && record.SerialAfter(v.serial, file.serial)
		}
		mustWait := f.update && v.keys == nil && slices.ContainsFunc(f.files, isAboveFile)
		if line.author == m && cmp.Or(origin, line.origin) == line.origin && m.mayLackData && !mustWait {
			delete(f.newest, line)
			v.mayBeLost = true
		}
	}
}

// notePowerCut forgets the serials of an unsigned reverse zone that no secondary has had, as those are not synced.
func (m *machine) notePowerCut() {
	f, line := m.fleet, lineage{zoneID{origin: reverseZone}, m}
	for _, v := range f.versions[line] {
		if v.keys != nil || !v.servedBy[f.secondary].IsZero() {
			continue
		}
		delete(f.versions[line], v.serial)
		if f.newest[line] == v {
			delete(f.newest, line)
		}
	}
}

// isRefusedForKeys holds for the error of an upgrade whose new process looks for the keys before the old one has
// written them again. The old one goes on, and must lose nothing.
func isRefusedForKeys(err error, removed []string) bool {
	return slices.Equal(removed, []string{"data/keys"}) && strings.Contains(err.Error(), "its key is not in")
}

// backup is the primary's storages at one time.
type backup struct {
	storages map[string]*inode
	updated  map[*zoneFile]map[string]bool
	keys     []uint16
	options  options
}

// restoreBackup makes a backup, or restores the last. The server does not notice a second history. So the keys and
// options must be the same as then, the updates since are given up, and the operator has all zones transferred anew.
func (f *fleet) restoreBackup() {
	m := f.primary
	if f.anyTrouble() != "" || !m.isCalm(0) || !f.secondary.isCalm(0) || !f.edge.isCalm(0) {
		return
	}
	var keys []uint16
	for _, v := range m.served {
		keys = append(keys, v.keys...)
	}
	slices.Sort(keys)
	if b := f.backup; b == nil || !slices.Equal(b.keys, keys) || b.options != f.options {
		f.tell("a backup is made")
		f.backup = &backup{map[string]*inode{}, map[*zoneFile]map[string]bool{}, keys, f.options}
		for _, name := range []string{"data", "more"} {
			f.backup.storages[name] = m.disk.copyOf(m.disk.get(name))
		}
		for _, file := range f.files {
			f.backup.updated[file] = maps.Clone(file.updated)
		}
		return
	}
	f.tell("the backup is restored")
	m.stop()
	for name, storage := range f.backup.storages {
		m.disk.put(name, m.disk.copyOf(storage))
	}
	for _, file := range f.files {
		file.updated = maps.Clone(f.backup.updated[file])
	}
	m.start()
	time.Sleep(time.Minute)
	for _, secondary := range []*machine{f.secondary, f.edge} {
		for _, z := range secondary.status().zones {
			_, _ = secondary.command(control.Request{Command: control.Retransfer, Zones: []string{z.Name}}) // the status tells
		}
		time.Sleep(time.Minute)
	}
	for _, serials := range f.versions {
		clear(serials)
	}
	clear(f.known)
	clear(f.newest)
}
