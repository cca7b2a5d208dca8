package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

func (f *fleet) crash() { f.anyMachine().crash() }

// crash kills the process, may cut the power too, and starts another.
func (m *machine) crash() {
	m.fleet.look()
	m.restartAfterKill(!m.fleet.oneIn(3))
}

func (m *machine) restartAfterKill(cutsPower bool) {
	f := m.fleet
	f.tell("%s: kill -9%s", m.name, when(cutsPower, ", and the power fails"))
	m.kill()
	if cutsPower {
		m.disk.top.cutPower(rand.New(rand.NewPCG(f.rng.Uint64(), 0)))
		m.notePowerCut()
		m.disk.isTamperedWith = true
	}
	m.start()
}

func (f *fleet) switchOff() {
	m := f.anyMachine()
	if m.faults[thePower] != nil {
		return
	}
	span := f.faultSpan()
	if m == f.primary && f.oneIn(8) {
		span = expire + day
	}
	m.begin(thePower, "SIGTERM", span, func() {})
	m.stop()
}

// strike gives a machine's storage a fault that lasts.
func (m *machine) strike(what string, span time.Duration, fault diskFault, end func()) {
	m.disk.setFault(func(kind access, name string) error {
		switch dir, _, _ := strings.Cut(strings.TrimPrefix(name, m.disk.root+"/"), "/"); dir {
		case "files", "zones", "keys", "more":
			return nil
		}
		return fault(kind, name)
	})
	m.mayLackData = true
	m.begin(theDisk, what, span, func() {
		m.disk.setFault(nil)
		end()
	})
}

const diskIsReadOnly, diskHangs = "the storage is read-only", "the storage hangs"

func (f *fleet) breakDisk() {
	type failure struct {
		what  string
		err   syscall.Errno
		kinds []access
	}
	chosen := testkit.Pick(f.rng,
		failure{"the storage is full", syscall.ENOSPC, []access{writing}},
		failure{"the storage fails to sync", syscall.EIO, []access{syncing, syncingDirectory}},
		failure{diskIsReadOnly, syscall.EROFS, []access{asking, writing, renaming, removing}})
	if m := f.anyMachine(); m.faults[theDisk] == nil {
		m.strike(chosen.what, f.faultSpan(), func(kind access, _ string) error {
			if slices.Contains(chosen.kinds, kind) {
				return chosen.err
			}
			return nil
		}, func() {})
	}
}

func (f *fleet) hangDisk() {
	m, healed := f.anyMachine(), make(chan struct{})
	if m.faults[theDisk] != nil || m.running() == nil {
		return
	}
	killed := m.running().killed
	m.strike(diskHangs, f.faultSpan(), func(access, string) error {
		select {
		case <-healed:
		case <-killed:
		}
		return nil
	}, func() {
		close(healed)
		for _, file := range f.files {
			if m == f.primary && !file.changed.IsZero() { // a look that has hung is followed by a whole interval
				file.changed = time.Now()
			}
		}
	})
	f.editFile(f.files[2], true)
	f.editFile(f.files[1], true)
	if f.oneIn(3) {
		f.tell("%s: SIGTERM", m.name)
		m.stop()
	}
}

func (m *machine) has(struck part, what string) bool {
	return m.faults[struck] != nil && m.faults[struck].what == what
}

func (m *machine) hangs() bool { return m.has(theDisk, diskHangs) }

func (m *machine) hangsFor(file *zoneFile) bool {
	return m.hangs() && (file.origin == fileZone || !m.fleet.twoStorages)
}

// slowDiskDown lets the next accidents meet work that is under way.
func (f *fleet) slowDiskDown() {
	m, delay := f.anyMachine(), f.pick(3*time.Millisecond, 200*time.Millisecond)
	if m.faults[theDisk] != nil {
		return
	}
	m.strike(fmt.Sprint("a sync takes ", delay), 20*time.Minute, func(kind access, _ string) error {
		if kind == syncing || kind == syncingDirectory {
			time.Sleep(delay)
		}
		return nil
	}, func() {})
}

// strikeInMidWrite has one of the next writes fail, or be the process's last.
func (f *fleet) strikeInMidWrite() {
	m, isFatal := f.anyMachine(), f.oneIn(2)
	if m.faults[theDisk] != nil || m.running() == nil {
		return
	}
	var left atomic.Int32
	left.Store(1 + f.rng.Int32N(testkit.Pick[int32](f.rng, 6, 30)))
	what := fmt.Sprintf("write %d from now fails%s", left.Load(), when(isFatal, " and kills the process"))
	m.strike(what, time.Hour, func(kind access, _ string) error {
		if kind == reading || kind == asking || left.Add(-1) != 0 {
			return nil
		}
		if isFatal {
			m.disk.kill()
		}
		return syscall.EIO
	}, func() {})
	testkit.Pick(f.rng, f.edit, f.sendUpdates, f.sendUpdates, f.changeKeys)()
	f.pass(time.Second)
	m.end(theDisk)
	if m.running() == nil || f.oneIn(2) {
		m.crash()
	}
}

// strikeInCompaction sends large updates until their log is written anew, and has a step of that fail from then on.
func (f *fleet) strikeInCompaction() {
	m, file := f.primary, f.files[2]
	if !f.update || !m.isCalm(0) || !f.oneIn(3) {
		return
	}
	var isCompacting, hasStruck atomic.Bool
	step := testkit.Pick(f.rng, syncing, renaming, syncingDirectory)
	what := fmt.Sprint("large updates come, and their compaction fails to ", step)
	m.strike(what, time.Hour, func(kind access, name string) error {
		if strings.Contains(name, ".updates.writing") {
			isCompacting.Store(true)
		}
		if kind == step && isCompacting.Load() {
			hasStruck.Store(true)
			return syscall.EIO
		}
		return nil
	}, func() {})
	const size = 60_000
	for i := 0; i < 24 && !hasStruck.Load(); i++ {
		large := strings.Repeat(fmt.Sprintf(" %0250d", i), size/250)
		_ = f.sendUpdate(file, "| delete large | add large 60 TXT"+large) // it has been judged
	}
	_ = f.sendUpdate(file, "| delete large")
	m.end(theDisk)
	m.crash()
}

func (f *fleet) breakLink() {
	m, state := f.anyMachine(), testkit.Pick(f.rng, lossy, stalled, cut)
	if m.faults[theLink] != nil {
		return
	}
	what := map[linkState]string{lossy: "packets are lost", stalled: "TCP stalls", cut: "the link is cut"}[state]
	m.link.Store(int32(state))
	m.begin(theLink, what, f.faultSpan(), func() { m.link.Store(int32(working)) })
}

// stallOtherPrimary has all its zones change at once, which must not delay a change of ours.
func (f *fleet) stallOtherPrimary() {
	m := f.other
	if m == nil || !m.isCalm(0) {
		return
	}
	m.link.Store(int32(stalled))
	m.begin(theLink, "all zones change, and TCP stalls", time.Minute, func() { m.link.Store(int32(working)) })
	f.editCrowd()
	_, _ = m.command(control.Request{Command: control.Reload}) // it has no fault of its own
	f.pass(time.Second)
	f.editFile(f.files[1], true)
	f.pass(propagation + time.Second)
}

func (f *fleet) jumpClock() {
	f.signer().setClock(f.pick(20*day, 20*day, -20*day, 2*time.Hour), f.pick(time.Minute, poll+time.Hour))
}

func (m *machine) setClock(jump, span time.Duration) {
	if m.faults[theClock] != nil {
		return
	}
	m.clockError.Store(int64(jump))
	m.begin(theClock, fmt.Sprint("the clock is off by ", jump), span, func() {
		m.clockError.Store(0)
		m.fleet.clockSetAt = time.Now()
	})
}

// plantPanic stands for a bug in the work that a signed zone does by the clock.
func (f *fleet) plantPanic() {
	m := f.signer()
	if !f.isSigned() || !m.isCalm(0) {
		return
	}
	f.pass(time.Minute)
	if f.oneIn(2) {
		m.setClock(20*day, poll) // which makes all signatures due
	}
	m.looksUntilPanic.Store(1 + f.rng.Int32N(10))
	f.tell("%s: look %d from now at the clock panics", m.name, m.looksUntilPanic.Load())
	f.pass(poll)
	m.looksUntilPanic.Store(0)
}
