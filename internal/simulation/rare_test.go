package simulation

import (
	"testing"
	"time"
)

// This file has the accidents that need so many steps in a row that only one seed in thousands comes to them.

// tryRare has one accident happen to some plain fleets that take updates, as a power cut may spare what was not synced.
func tryRare(t *testing.T, accident func(*fleet)) {
	prepare := func(f *fleet) {
		f.layout, f.options = layout{secondaryStores: true}, options{update: true, reverse: true}
	}
	for seed := range uint64(8) {
		p := plan{seed, prepare, []step{{accident: accident, luck: seed}}}
		if s := p.run(t); s.failure != "" {
			t.Fatalf("seed %d:%v", seed, s)
		}
	}
}

func (f *fleet) sendSomeUpdates(file *zoneFile) {
	for range 4 {
		_ = f.sendUpdate(file, "") // it has been judged
		f.pass(time.Minute)
	}
}

func TestAPowerCutFreesNoSerialOfAReverseZoneThatASecondaryHas(t *testing.T) {
	tryRare(t, func(f *fleet) {
		f.sendSomeUpdates(f.files[1])
		f.primary.disk.put(f.files[0].path, nil) // so the sum of the serials falls
		f.files[0].isGone = true
		f.primary.restartAfterKill(true)
		f.sendSomeUpdates(f.files[1])
	})
}

func TestACopyThatStandsInForItsFileKnowsOfARewrittenLog(t *testing.T) {
	tryRare(t, func(f *fleet) {
		m, file := f.primary, f.files[1]
		_ = f.sendUpdate(file, " | add gone 60 A 10.0.0.9") // it has been judged
		f.editFile(file, true)                              // which syncs the copy
		f.pass(time.Minute)
		_ = f.sendUpdate(file, " | delete gone")
		file.updated["gone"] = false

		for _, name := range m.disk.list("data", ".updates") {
			m.disk.put(name, nil)
		}
		f.pass(poll + time.Minute)

		good := m.disk.get(file.path)
		m.disk.write(file.path, string(good.data)+"bad A 10.0.0\n")
		m.begin(part(file.path), file.path+" has a mistake", time.Minute, func() { m.disk.put(file.path, good) })
		m.restartAfterKill(true)
	})
}
