package simulation

import (
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// This file has the accidents that bring a second history.

// backup is the primary's storages at one time.
type backup struct {
	storages map[string]*inode
	updated  map[*zoneFile]map[string]bool
}

// hasBackup makes one if there is none, and now and then a newer one.
func (f *fleet) hasBackup() bool {
	if f.backup != nil && !f.oneIn(4) {
		return true
	}
	f.tell("a backup is made")
	f.backup = &backup{map[string]*inode{}, map[*zoneFile]map[string]bool{}}
	for _, name := range []string{"data", "more"} {
		f.backup.storages[name] = f.primary.disk.copyOf(f.primary.disk.get(name))
	}
	for _, file := range f.files {
		f.backup.updated[file] = maps.Clone(file.updated)
	}
	return false
}

// zoneAt returns nil for a zone that a machine does not serve.
func (m *machine) zoneAt(id zoneID) *zone.Zone {
	if m.running() == nil {
		return nil
	}
	for view, db := range m.running().Databases() {
		if m == m.fleet.edge && m.fleet.views {
			view = "inner"
		}
		if e := db.At(dnsname.MustParse(id.origin)); e != nil && view == id.view {
			return e.Zone
		}
	}
	return nil
}

// copiesOf returns what the secondaries serve of a file's zone.
func (f *fleet) copiesOf(file *zoneFile) map[*machine]*zone.Zone {
	copies := map[*machine]*zone.Zone{}
	for _, m := range []*machine{f.secondary, f.edge} {
		if z := m.zoneAt(file.zoneID); z != nil && m.upstream == f.primary && !f.secondarySigns {
			copies[m] = z
		}
	}
	return copies
}

// differingSecondary returns nil if all have just the primary's records of a file's zone.
func (f *fleet) differingSecondary(file *zoneFile) *machine {
	for m, z := range f.copiesOf(file) {
		if ours := f.primary.zoneAt(file.zoneID); ours == nil || !slices.Equal(contentOf(z, false), contentOf(ours, false)) {
			return m
		}
	}
	return nil
}

// secondaryLacksAZone is true for a moment after the secondary has lost its storage. It cannot keep what it never had.
func (f *fleet) secondaryLacksAZone() bool {
	return slices.ContainsFunc(f.files[1:], func(file *zoneFile) bool {
		return file.view == "" && f.secondary.served[file.zoneID] == nil
	})
}

// isEntered reports whether validators find a way from the parent into a version, or need none.
func (f *fleet) isEntered(z *zone.Zone) bool {
	ds := f.parent.present(z.Origin().String())
	signatures := slices.Collect(z.Apex().Signatures(dns.TypeDNSKEY).Records())
	entries := signer.EntriesIn(z.Origin(), slices.AppendSeq(signatures, z.Apex().Set(dns.TypeDNSKEY).Records()))
	return ds == nil || slices.ContainsFunc(entries, func(k *signer.Key) bool {
		return slices.ContainsFunc(ds, func(r *dns.DS) bool { return r.KeyTag == k.Tag() })
	})
}

// checkSecondariesKeepTheirs is for a primary that has met another history, of which the operator has not decided yet.
func (f *fleet) checkSecondariesKeepTheirs(updated map[*zoneFile]map[string]bool) {
	time.Sleep(3 * time.Minute)
	status := f.primary.status()
	for _, file := range f.files[1:] {
		if m := f.differingSecondary(file); m != nil && !status.says(file.origin, "settle") {
			f.fail("%s stays on other records of %s, and the status offers no cure: %s", m.name, file, status)
		}
		for m, z := range f.copiesOf(file) {
			if z.IsSigned() && !f.isEntered(z) {
				f.fail("%s has been sent %s with keys that no DS leads to", m.name, file)
			}
			for name, isThere := range updated[file] {
				if z.Find(dnsname.MustParse(name+"."+file.origin)).HasAddress() != isThere {
					f.fail("the acknowledged update of %s is lost from %s at %s too", name, file, m.name)
				}
			}
		}
	}
}

// settleAll does what the primary's status asks for, and checks that the secondaries then follow.
func (f *fleet) settleAll(keep control.Keep) {
	for range 3 { // the updates come first, and then the secondaries
		for _, z := range f.primary.status().zones {
			request := control.Request{Command: control.Settle, Zones: []string{z.Name}, View: &z.View, Keep: control.KeepServed}
			if strings.Contains(z.Cause, "--keep served, other or both") {
				request.Keep = keep
			}
			if strings.Contains(z.Cause, "authq settle") {
				_, err := f.primary.command(request)
				f.tell("primary: authq settle %s --keep %s: %v", z.Name, request.Keep, err)
			}
		}
		time.Sleep(time.Minute)
	}
	if f.secondarySigns { // whose serials say nothing of the primary's
		f.secondary.retransferAll()
	}
	if f.edge.upstream == f.secondary { // of which the primary knows nothing
		f.edge.retransferAll()
	}
	for _, file := range f.files[1:] {
		if m := f.differingSecondary(file); m != nil {
			f.fail("%s has other records of %s after it is settled: %s", m.name, file, f.primary.status())
		}
	}
	f.forgetSerials()
}

func (m *machine) reloadAll() {
	_, _ = m.command(control.Request{Command: control.Reload}) // the status tells
	time.Sleep(time.Minute)
}

func (m *machine) retransferAll() {
	for _, z := range m.status().zones {
		_, _ = m.command(control.Request{Command: control.Retransfer, Zones: []string{z.Name}}) // the status tells
	}
}

// forgetSerials is for a machine that goes on from another history.
func (f *fleet) forgetSerials() {
	for _, serials := range f.versions {
		clear(serials)
	}
	clear(f.known)
	clear(f.newest)
}

// settleFalseAlarms is for a fleet with one history. A zone that comes back has the same owner there, and a secondary
// looks like another history's only after serials that were never stored.
func (f *fleet) settleFalseAlarms(s status) {
	for _, z := range s.zones {
		isLeftBehind := strings.Contains(z.Cause, "so it is left with that version")
		if isLeftBehind && !f.primary.hasLostSerials {
			f.fail("primary leaves a secondary behind for nothing: %s", s)
		}
		if (isLeftBehind || strings.Contains(z.Cause, "has come back")) && !f.primary.hangs() {
			request := control.Request{Command: control.Settle, Zones: []string{z.Name}, View: &z.View, Keep: control.KeepServed}
			_, err := f.primary.command(request)
			f.tell("primary: authq settle %s --keep served: %v", z.Name, err)
		}
	}
}

// excuseValidators is for keys that the operator has given up, or whose past the server cannot know.
func (f *fleet) excuseValidators() {
	for _, file := range f.files {
		f.warned[file.origin] = time.Now()
		if z := f.signer().zoneAt(file.zoneID); z != nil && !f.isEntered(z) {
			f.parent.remove(file.origin)
		}
	}
}

// restoreBackup goes on from an earlier storage, perhaps while the secondaries are down, and perhaps over a restart.
func (f *fleet) restoreBackup() {
	m := f.primary
	if !f.isAtPeace() || !f.mayLoseStorage() || f.secondaryLacksAZone() || !f.hasBackup() {
		return
	}
	areDown, updated := f.oneIn(2), map[*zoneFile]map[string]bool{}
	f.tell("the backup is restored%s", when(areDown, ", while the secondaries are down"))
	if areDown {
		f.secondary.stop()
		f.edge.stop()
	}
	m.stop()
	for name, storage := range f.backup.storages {
		m.disk.put(name, m.disk.copyOf(storage))
	}
	for _, file := range f.files {
		updated[file], file.updated = file.updated, maps.Clone(f.backup.updated[file])
	}
	m.start()
	for range f.rng.IntN(8) {
		file := f.lastingFile()
		_ = f.sendUpdate(file, "") // it has been judged
		maps.DeleteFunc(updated[file], func(name string, _ bool) bool { return file.isDeleted(name) })
	}
	if time.Sleep(time.Minute); f.oneIn(2) {
		m.restartAfterKill(true)
	}
	f.secondary.start()
	f.edge.start()
	if !f.secondaryStores && areDown { // it has nothing to keep
		updated = nil
	}
	if !areDown || f.secondaryStores {
		f.checkSecondariesKeepTheirs(updated)
	}
	f.settleAll(control.KeepServed)
	f.excuseValidators()
}

func (file *zoneFile) isDeleted(name string) bool {
	isThere, isKnown := file.updated[name]
	return isKnown && !isThere
}

// copyBackupOver writes the files of a backup over those of the running server, which must lose nothing by that.
func (f *fleet) copyBackupOver() {
	m := f.primary
	if !f.isAtPeace() || !f.isAllInMemory(m) || !f.hasBackup() {
		return
	}
	f.tell("the backup is copied over the running server's files")
	var copyTree func(name string, n *inode)
	copyTree = func(name string, n *inode) {
		if n.entries == nil && path.Base(name) != "lock" && m.disk.get(name) != nil {
			m.disk.put(name, m.disk.copyOf(n))
		}
		for _, entry := range slices.Sorted(maps.Keys(n.entries)) {
			copyTree(path.Join(name, entry), n.entries[entry])
		}
	}
	copyTree("data", f.backup.storages["data"])
	f.sendUpdates()
	m.begin(theDisk, "files are from the backup", poll+time.Minute, func() {})
	f.pass(poll + time.Minute)
	f.settleAll(control.KeepServed)
	m.crash()
	m.disk.isTamperedWith = true // as the start may find changes that the backup's history has lacked
}

// mountLate starts the primary on an empty mount point. The updates of both sides must then be there to be had.
func (f *fleet) mountLate() {
	m, earlier := f.primary, map[*zoneFile]map[string]bool{}
	if !f.isAtPeace() || !f.mayLoseStorage() {
		return
	}
	f.tell("primary: starts without its volume")
	m.stop()
	volume := m.disk.put("data", nil)
	for _, file := range f.files {
		earlier[file], file.updated = file.updated, map[string]bool{}
	}
	m.start()
	for range f.rng.IntN(3) {
		f.sendUpdates()
	}
	f.checkSecondariesKeepTheirs(nil)
	f.tell("primary: the volume is mounted")
	m.disk.put("data", volume)
	time.Sleep(tick + time.Minute)
	status := m.status()
	for _, file := range f.files {
		isOnVolume := file.origin == fileZone || !f.twoStorages
		hasBoth := len(file.addedNames()) > 0 && slices.Contains(slices.Collect(maps.Values(earlier[file])), true)
		if isOnVolume && hasBoth && !status.says(file.origin, "other updates") {
			f.fail("%s has two histories in silence: %s", file, status)
		}
		maps.Copy(file.updated, earlier[file])
	}
	f.checkSecondariesKeepTheirs(nil)
	f.settleAll(control.KeepBoth)
	f.excuseValidators()
}

// damageLog spoils a log of updates under the running server, which must write it again.
func (f *fleet) damageLog() {
	m := f.primary
	names := m.disk.list("data", ".updates")
	if !m.isCalm(0) || m.mayLackData || !f.isAllInMemory(m) || names == nil || f.files[0].isGone {
		return
	}
	name := testkit.Pick(f.rng, names...)
	data := slices.Clone(m.disk.get(name).data)
	at := f.rng.IntN(len(data))
	if data[at] ^= 0x55; f.oneIn(2) {
		data = data[:at]
	}
	m.disk.write(name, string(data))
	m.begin(theDisk, name+" is damaged", poll+time.Minute, func() {})
	f.pass(poll + time.Minute)
	m.crash()
}

// changeOwner has a zone with updates go, while the server runs or not, and come back with another file.
func (f *fleet) changeOwner() {
	m, file := f.primary, f.files[0]
	if !f.update || !f.isAtPeace() {
		return
	}
	f.editFile(file, true)
	if f.pass(poll); f.sendUpdate(file, "") != nil {
		return
	}
	isStopped := f.oneIn(2)
	f.tell("%s is removed%s, and comes back as another's", file.path, when(isStopped, " between a stop and a start"))
	if isStopped {
		m.stop()
	}
	m.disk.put(file.path, nil)
	m.start()
	m.reloadAll()
	f.write(file, true)
	m.reloadAll()
	if status := m.status(); !status.says(file.origin, "has come back") {
		f.fail("%s has its first owner's updates in silence: %s", file, status)
	}
	_, _ = m.command(control.Request{Command: control.Settle, Zones: []string{file.origin}, Keep: control.KeepOther}) // the look tells
	for name := range file.updated {
		file.updated[name] = false
	}
	f.look()
	clear(file.updated) // as a backup may bring them back
}

// forgetSerial edits a file without raising a serial that only the operator can, and raises it once the status says so.
func (f *fleet) forgetSerial() {
	m, file := f.primary, f.lastingFile()
	if f.choosesSerialOf(file) || f.hasHadCommands || f.reverse || !f.isAtPeace() {
		return
	}
	f.editFile(file, true)
	f.pass(time.Minute)
	f.write(file, false)
	f.tell("edit %d of %s keeps the serial %d", file.edit, file, file.serial)
	f.reloadZone(file)
	if time.Sleep(time.Minute); f.oneIn(2) {
		m.restartAfterKill(true)
	}
	if status := m.status(); !status.says(file.origin, "raise the serial") {
		f.fail("the secondaries miss an edit of %s in silence: %s", file, status)
	}
	f.editFile(file, true)
}

// replaceReplica has a primary with the operator's keys start without its memory of them.
func (f *fleet) replaceReplica() {
	m := f.primary
	if f.look(); !f.keyDir || !f.sign || f.views || !f.areAllCalm() || m.disk.list("bin", "") != nil {
		return
	}
	served := m.zoneAt(f.files[2].zoneID)
	if served == nil || !f.isEntered(served) || slices.ContainsFunc(zonetest.Keys(served, dns.TypeCDNSKEY), isZSK) {
		return
	}
	f.tell("primary: starts without its copy of %s, and without what that has published", fileZone)
	m.stop()
	for _, name := range m.disk.list("data", "") {
		if strings.HasPrefix(name, "data/"+fileZone) && slices.Contains([]string{".zone", ".journal", ".published"}, path.Ext(name)) {
			m.disk.put(name, nil)
		}
	}
	m.start()
	time.Sleep(time.Minute)
	if !f.isEntered(m.zoneAt(f.files[2].zoneID)) && !m.status().says(fileZone, "no DS") {
		f.fail("primary drops the key that the DS of %s names", fileZone)
	}
	f.settleAll(control.KeepServed)
	f.excuseValidators()
}

func isZSK(key *dns.DNSKEY) bool { return key.Flags&dns.SEP == 0 }
