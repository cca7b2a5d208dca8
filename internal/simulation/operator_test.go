package simulation

import (
	"errors"
	"strings"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

// editCorefiles changes an option, on all machines.
func (f *fleet) editCorefiles() {
	if !f.allCanReload() {
		return
	}
	before := f.options
	f.changeAnOption()
	f.tell("SIGUSR1 to all: %s", f.describe())
	if err := f.reload(f.primary); err != nil {
		f.options = before
		f.noteFailedReload(f.primary, err)
	} else if err := f.reload(f.secondary); err != nil {
		f.noteFailedReload(f.secondary, err)
	}
}

func (f *fleet) allCanReload() bool { return f.primary.canReload() && f.secondary.canReload() }

func (m *machine) canReload() bool {
	return m.running() != nil && m.faults[theCorefile] == nil && !m.hangs()
}

// reload has the old Corefile get some work between the reading of the new one and its commit.
func (f *fleet) reload(m *machine) error {
	p := m.running()
	p.Binding, p.configured, m.isChanging = f.meanwhile, time.Now(), true
	m.loadingSince = time.Time{}
	defer func() { m.isChanging = false }()
	return p.Reload(m.corefile())
}

func (f *fleet) meanwhile() error {
	if f.oneIn(2) {
		f.sendUpdates()
	}
	return nil
}

// noteFailedReload has the operator try again when the machine's other faults have ended.
func (f *fleet) noteFailedReload(m *machine, err error) {
	if len(m.faults) == 0 && !f.putKeysBack(err) && !errors.Is(err, errMistake) {
		f.fail("%s does not reload: %v", m.name, err)
	}
	m.begin(theCorefile, "the reload has failed", time.Minute, m.reloadAgain)
}

func (m *machine) reloadAgain() {
	if m.running() == nil {
		return
	}
	if m.hangs() {
		m.begin(theCorefile, "the reload is put off", time.Minute, m.reloadAgain)
	} else if err := m.fleet.reload(m); err != nil {
		m.fleet.noteFailedReload(m, err)
	}
}

var errMistake = errors.New("a socket cannot be bound")

// failReload reads a Corefile with other options, which must change nothing.
func (f *fleet) failReload() {
	m := f.primary
	if !m.isCalm(time.Minute) {
		return
	}
	p, before := m.running(), f.options
	f.sign, f.reverse = !f.sign, !f.reverse
	text := m.corefile()
	f.options = before
	changes, began := m.disk.changes, time.Now()
	p.Binding = func() error { return errMistake }
	err := p.Reload(text)
	if err == nil || m.disk.changes != changes && time.Since(began) == 0 {
		f.fail("a reload that ends in %v has written to the disk", err)
	}
	f.noteFailedReload(m, errMistake)
}

func (f *fleet) signTwice() {
	m := f.secondary
	member := m.served[f.files[1].zoneID]
	areMembersSigned := f.catalog && f.sign && f.signsAll && member != nil && member.keys != nil
	if !areMembersSigned || !f.secondaryStores || !m.isCalm(0) || !f.primary.isCalm(poll) {
		return
	}
	f.signsTwice = true
	m.begin(theCorefile, "sign is given for zones that are signed", 10*time.Minute, func() {
		f.signsTwice = false
		m.reloadAgain()
	})
	_ = f.reload(m) // it may as well refuse
	f.pass(longestLoading + time.Minute)
}

func (f *fleet) giveCommand() {
	m, request := f.anyMachine(), control.Request{Zones: []string{fileZone}}
	request.Command = testkit.Pick(f.rng, control.Reload, control.Notify, control.Retransfer, control.Forget)
	if request.Command == control.Forget {
		file := f.files[1]
		names := file.addedNames()
		if len(names) == 0 {
			return
		}
		m, request.Zones, request.Name = f.primary, []string{file.origin}, names[0]+"."+file.origin
		delete(file.updated, names[0])
	}
	f.tell("%s: authq %s %s %s", m.name, request.Command, request.Zones[0], request.Name)
	_, _ = m.command(request) // the status tells
}

func (f *fleet) upgrade() {
	m := f.anyMachine()
	if !m.canReload() {
		return
	}
	if err := m.upgrade(); err != nil {
		m.noteFailedUpgrade(err)
	}
}

// upgrade leaves the old process running after an error.
func (m *machine) upgrade() error {
	f, old := m.fleet, m.running()
	f.tell("%s: SIGUSR2", m.name)
	next := m.newProcess()
	m.isChanging = true
	defer func() { m.isChanging = false }()
	next.Binding = func() error {
		if m == f.primary && f.oneIn(2) {
			file := f.lastingFile()
			f.editFile(file, true)
			f.look()
			f.editFile(file, false)
		}
		return f.meanwhile()
	}
	if err := next.UpgradeFrom(old.Server); err != nil {
		f.tell("%s: the upgrade is refused: %v", m.name, err)
		return err
	}
	m.current.Store(next)
	m.isTakingOver = true
	m.forgetUnstored("")
	return nil
}

func (m *machine) noteFailedUpgrade(err error) {
	if len(m.faults) == 0 && !m.fleet.putKeysBack(err) {
		m.fleet.fail("%s does not upgrade: %v", m.name, err)
	}
}

// removeStored removes files while the server has them in memory, and then gives it one chance to write them again.
func (f *fleet) removeStored() {
	m := testkit.Pick(f.rng, f.primary, f.primary, f.secondary)
	if !m.isCalm(0) || m.mayLackData || !f.isAllInMemory(m) {
		return
	}
	names := testkit.Pick(f.rng, []string{"data"}, []string{"data"}, []string{"data/keys"}, m.disk.list("data", ".updates"))
	f.tell("%s: rm -r %s", m.name, names)
	for _, name := range names {
		m.disk.put(name, nil)
	}
	switch f.rng.IntN(3) {
	case 0:
		err := m.upgrade()
		if err == nil {
			return
		}
		if !isRefusedForKeys(err, names) {
			m.noteFailedUpgrade(err)
		}
	case 1:
		f.tell("%s: SIGTERM, and a start", m.name)
		m.stop()
		m.start()
		return
	}
	m.begin(theDisk, "files are missing", poll+time.Minute, func() {})
	f.pass(poll + time.Minute)
}

// loseUpdates removes a log of updates that is nowhere else. The status must say so.
func (f *fleet) loseUpdates() {
	m, file := f.primary, f.files[2]
	if !m.isCalm(0) || m.mayLackData || len(file.addedNames()) == 0 || !f.mayLoseStorage() {
		return
	}
	f.tell("%s: the updates of %s are removed between a stop and a start", m.name, file.origin)
	m.stop()
	for _, name := range m.disk.list("data", ".updates") {
		if strings.HasPrefix(name, "data/"+file.origin) {
			m.disk.put(name, nil)
		}
	}
	for _, file := range f.files[2:] {
		clear(file.updated)
	}
	m.start()
	if status := m.status(); !status.says(file.origin, "updates") {
		f.fail("the updates of %s are lost in silence: %s", file.origin, status)
	}
}
