package simulation

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

// moveToBackup backs a machine up, whatever its faults, and starts it at once with nothing else in its storages.
// The next look finds any update that is lost.
func (f *fleet) moveToBackup() {
	m, storages := f.primary, []string{"data"}
	if f.secondaryStores && f.oneIn(3) {
		m = f.secondary
	} else if f.twoStorages {
		storages = append(storages, "more")
	}
	if f.oneIn(3) { // so that memory may have more than the disk
		f.breakDisk()
		testkit.Pick(f.rng, f.edit, f.sendUpdates, f.changeKeys)()
	}
	if m.running() == nil {
		return
	}
	if m.isCalm(0) && f.oneIn(3) && f.isAllInMemory(m) {
		name := testkit.Pick(f.rng, "data", "data/keys")
		f.tell("%s: rm -r %s", m.name, name)
		m.disk.put(name, nil)
	}
	tars, began := map[string][]byte{}, time.Now()
	for _, storage := range storages {
		if tars[storage] = m.backUp(storage); tars[storage] == nil {
			return
		}
	}
	if time.Since(began) > 0 { // the secondaries may have later versions by now; see restoreBackup
		return
	}
	f.tell("%s: kill -9, and the backup takes the place of the storage", m.name)
	keys := m.keyFiles(storages)
	m.kill()
	wasTamperedWith := m.disk.isTamperedWith
	for _, storage := range storages {
		m.disk.put(storage, nil)
		m.unpack(storage, tars[storage])
	}
	m.disk.isTamperedWith = wasTamperedWith // as the histories must go on
	if restored := m.keyFiles(storages); !slices.Equal(restored, keys) {
		f.fail("the backup has the keys %v, and not %v", restored, keys)
	}
	m.start()
}

// backUp returns nil if the command fails, which it may while the machine has trouble.
func (m *machine) backUp(storage string) (archive []byte) {
	wasCalm := m.isCalm(0) && !m.isTakingOver
	messages, err := m.command(control.Request{Command: control.Backup, Storage: path.Join(m.disk.root, storage)})
	m.fleet.tell("%s: authq backup --storage %s: %v", m.name, storage, err)
	if err != nil && wasCalm {
		m.fleet.fail("a backup fails with no fault: %v", err)
	}
	for _, message := range messages {
		archive = append(archive, message.Chunk...)
	}
	return archive
}

func (m *machine) unpack(storage string, archive []byte) {
	in := tar.NewReader(bytes.NewReader(archive))
	for {
		header, err := in.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		testkit.Check(m.fleet.t, err)
		data, err := io.ReadAll(in)
		testkit.Check(m.fleet.t, err)
		m.disk.put(path.Join(storage, header.Name), m.disk.copyOf(&inode{mode: header.FileInfo().Mode(), data: data}))
	}
}

func (m *machine) keyFiles(storages []string) (names []string) {
	for _, storage := range storages {
		names = slices.Concat(names, m.disk.list(storage+"/keys", ".key"), m.disk.list(storage+"/keys", ".private"))
	}
	slices.Sort(names)
	return names
}

// purgePassingZone gives the zone an update, removes and purges it, and brings it back.
func (f *fleet) purgePassingZone() {
	m, file := f.primary, f.files[0]
	if f.anyTrouble() != "" || !m.isCalm(0) || !f.secondary.isCalm(0) {
		return
	}
	if !file.isGone && m.served[file.zoneID] != nil {
		_ = f.sendUpdate(file, "") // it has been judged
		if err := f.purge(); !errors.As(err, new(control.Misfit)) {
			f.fail("the purge of a zone that is served gives %v", err)
		}
	}
	if !file.isGone {
		f.togglePassingZone()
	}
	f.pass(poll + time.Minute)
	if f.anyTrouble() != "" || f.secondary.served[file.zoneID] != nil {
		return
	}
	isCutShort := f.oneIn(2)
	if isCutShort {
		f.cutPurgeShort()
	} else {
		f.purgeWhole()
	}
	// Its serials begin anew.
	line := lineage{file.zoneID, m}
	delete(f.versions, line)
	delete(f.newest, line)
	f.editFile(file, true)
	status := m.status()
	hasOldUpdates := status.says(file.origin, "has come back")
	if hasOldUpdates && !isCutShort || !hasOldUpdates && status.says(file.origin, "updates") || status.says(file.origin, "is not in") {
		f.fail("a zone that comes back after a purge has the status %s", status)
	}
}

func (f *fleet) purge() error {
	delete(f.primary.replays, f.files[0].zoneID)
	_, err := f.primary.command(control.Request{Command: control.Purge, Zones: []string{passingZone}})
	f.tell("authq purge %s: %v", passingZone, err)
	return err
}

// purgeWhole has the power fail afterwards, which must bring nothing back.
func (f *fleet) purgeWhole() {
	m := f.primary
	if err := f.purge(); err != nil && !strings.Contains(err.Error(), "nothing of") {
		f.fail("a purge fails with no fault: %v", err)
	}
	if f.oneIn(2) {
		m.restartAfterKill(true)
	}
	for _, dir := range []string{"data", "more", "data/keys", "more/keys"} {
		for _, name := range m.disk.list(dir, "") {
			if strings.HasPrefix(strings.TrimPrefix(path.Base(name), "K"), passingZone) {
				f.fail("a purge leaves %s", name)
			}
		}
	}
	for name := range f.files[0].updated {
		f.files[0].updated[name] = false
	}
}

// cutPurgeShort has the power fail at one of its writes.
func (f *fleet) cutPurgeShort() {
	m := f.primary
	var left atomic.Int32
	left.Store(1 + f.rng.Int32N(16))
	f.tell("write %d from now kills the process", left.Load())
	m.disk.setFault(func(kind access, _ string) error {
		if kind == reading || kind == asking || left.Add(-1) != 0 {
			return nil
		}
		m.disk.kill()
		return syscall.EIO
	})
	_ = f.purge() // it may have come to its end
	m.disk.setFault(nil)
	clear(f.files[0].updated)
	m.restartAfterKill(true)
}
