package simulation

import (
	"slices"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// The parts of a machine, beside each of its zone files.
const (
	theDisk      part = "disk"
	theLink      part = "link"
	theClock     part = "clock"
	thePower     part = "power"
	theDirectory part = "directory"
	theCorefile  part = "Corefile"
)

// accident may happen at any time. One that does not fit the moment or the fleet does nothing.
type accident struct {
	weight int
	happen func(*fleet)
	// prepare, if set, gives a new fleet the rare parts that the accident needs.
	prepare func(*fleet)
}

var accidents = []accident{
	{weight: 6, happen: (*fleet).edit},
	{weight: 8, happen: (*fleet).sendUpdates},
	{weight: 3, happen: (*fleet).changeByCommand},
	{weight: 2, happen: (*fleet).undoChange},
	{weight: 1, happen: (*fleet).cutFile},
	{weight: 2, happen: (*fleet).spoilFile},
	{weight: 2, happen: (*fleet).togglePassingZone},
	{weight: 1, happen: (*fleet).flickerPassingZone, prepare: func(f *fleet) { f.twin = true }},
	{weight: 1, happen: (*fleet).unmountDirectory},
	{weight: 3, happen: (*fleet).editCorefiles},
	{weight: 1, happen: (*fleet).failReload},
	{weight: 1, happen: (*fleet).signTwice, prepare: func(f *fleet) {
		f.catalog, f.secondaryStores, f.signsAll = true, true, f.primaryMaySign
	}},
	{weight: 2, happen: (*fleet).giveCommand},
	{weight: 4, happen: (*fleet).changeKeys},
	{weight: 2, happen: (*fleet).upgrade},
	{weight: 3, happen: (*fleet).restoreBackup},
	{weight: 1, happen: (*fleet).copyBackupOver},
	{weight: 1, happen: (*fleet).mountLate},
	{weight: 1, happen: (*fleet).damageLog},
	{weight: 1, happen: (*fleet).changeOwner},
	{weight: 1, happen: (*fleet).forgetSerial},
	{weight: 1, happen: (*fleet).replaceReplica, prepare: func(f *fleet) { f.keyDir = f.primaryMaySign }},
	{weight: 2, happen: (*fleet).changeExtraView},
	{weight: 1, happen: (*fleet).promote, prepare: func(f *fleet) {
		f.layout, f.sign = layout{catalog: f.catalog, secondarySigns: true, secondaryStores: true}, false
	}},
	{weight: 3, happen: (*fleet).crash},
	{weight: 2, happen: (*fleet).switchOff},
	{weight: 3, happen: (*fleet).breakDisk},
	{weight: 1, happen: (*fleet).hangDisk, prepare: func(f *fleet) { f.twoStorages = true }},
	{weight: 2, happen: (*fleet).slowDiskDown},
	{weight: 4, happen: (*fleet).strikeInMidWrite},
	{weight: 1, happen: (*fleet).strikeInCompaction},
	{weight: 2, happen: (*fleet).removeStored},
	{weight: 1, happen: (*fleet).loseUpdates},
	{weight: 3, happen: (*fleet).breakLink},
	{weight: 2, happen: (*fleet).stallOtherPrimary, prepare: func(f *fleet) { f.crowded = true }},
	{weight: 1, happen: (*fleet).jumpClock},
	{weight: 1, happen: (*fleet).plantPanic},
	{weight: 2, happen: (*fleet).unmountFolder},
	{weight: 2, happen: (*fleet).mistakeSource},
	{weight: 1, happen: (*fleet).replacePrimary},
	{weight: 1, happen: (*fleet).crashWhileMemberIsDropped, prepare: func(f *fleet) {
		f.catalog, f.secondaryStores = true, true
	}},
	{weight: 2, happen: (*fleet).moveToBackup},
	{weight: 1, happen: (*fleet).purgePassingZone, prepare: func(f *fleet) {
		f.update, f.sign, f.signsAll = true, f.primaryMaySign, f.primaryMaySign
	}},
	{weight: 4, happen: (*fleet).moveTarget, prepare: withAliases},
	{weight: 1, happen: (*fleet).rotateTarget, prepare: withAliases},
	{weight: 2, happen: (*fleet).failResolver, prepare: withAliases},
}

func withAliases(f *fleet) { f.aliases = true }

// favouriteOf has the seeds take turns to favour an accident, as some faults show only if a rare one comes often.
func favouriteOf(seed uint64) accident { return accidents[seed%uint64(len(accidents))] }

// lotsOf has each accident as often as its weight says, and then the favourite until that is a sixth of all.
func lotsOf(seed uint64) (lots []func(*fleet)) {
	for _, a := range accidents {
		lots = append(lots, slices.Repeat([]func(*fleet){a.happen}, a.weight)...)
	}
	return append(lots, slices.Repeat([]func(*fleet){favouriteOf(seed).happen}, len(lots)/5)...)
}

func (f *fleet) anyMachine() *machine {
	return testkit.Pick(f.rng, f.primary, f.primary, f.primary, f.secondary, f.secondary, f.edge)
}

// faultSpan is mostly short, as each minute of a fault costs a round of retries.
func (f *fleet) faultSpan() time.Duration {
	if f.oneIn(12) {
		return poll + time.Hour
	}
	return f.pick(5*time.Second, 2*time.Minute, 20*time.Minute)
}
