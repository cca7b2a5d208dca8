package simulation

import (
	"cmp"
	"slices"
	"strings"

	"github.com/authority/authority/internal/record"
)

// This file has all that is left out because the servers do not cope with it yet. To add a kind, widen the function
// that is named here, or else add a row to accidents.
//
//	a change of a zone's file, or of a view that takes updates    changeAnOption
//	sign or update is taken away                                  changeAnOption
//	other accidents while a second history is unsettled           isAtPeace
//	the loss of commands' changes in a zone without update        mayLoseStorage
//	the loss of what is stored of a zone that is not served       isAllInMemory
//	a restart or a removal after serials that were not stored     forgetUnstored
//	a power cut after a reverse zone's serial that nobody copied  notePowerCut
//	an upgrade just after the keys alone have been removed        isRefusedForKeys
//	dangling links, a second signer, and parent local, which the tests of their packages have

// isAtPeace is true if nothing is wrong anywhere. The model knows one history, so a second one comes only then, and is
// settled before the next look.
func (f *fleet) isAtPeace() bool {
	f.look()
	return f.areAllCalm() && f.anyTrouble() == ""
}

func (f *fleet) areAllCalm() bool {
	return !slices.ContainsFunc(f.machines, func(m *machine) bool { return !m.isCalm(0) || m.mayLackData || m.isChanging })
}

// mayLoseStorage is false once commands have changed a zone that takes no updates. Without its log, that goes back to its
// file's serial, which only the operator can raise.
func (f *fleet) mayLoseStorage() bool { return f.update || !f.hasHadCommands }

// changeAnOption takes neither sign nor update away, which needs steps of the operator's.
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
// serials that must wait for the storage, as no file has them. New signatures and the addresses of an ALIAS do not wait.
func (m *machine) forgetUnstored(origin string) {
	f := m.fleet
	m.hasLostSerials = m.hasLostSerials || m.mayLackData
	for line, v := range f.newest {
		isAboveFile := func(file *zoneFile) bool {
			return file.zoneID == line.zoneID && record.SerialAfter(v.serial, file.serial)
		}
		mustWait := f.update && v.keys == nil && !f.hasAliases(line.origin) && slices.ContainsFunc(f.files, isAboveFile)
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
