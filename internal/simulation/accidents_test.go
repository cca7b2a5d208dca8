package simulation

import (
	"math/rand/v2"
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

// accidents has all that may happen, each with its weight. One that does not fit the moment does nothing.
var accidents = []struct {
	weight int
	happen func(*fleet)
}{
	{6, (*fleet).edit},
	{8, (*fleet).sendUpdates},
	{2, (*fleet).spoilFile},
	{2, (*fleet).togglePassingZone},
	{1, (*fleet).unmountDirectory},
	{3, (*fleet).editCorefiles},
	{1, (*fleet).failReload},
	{1, (*fleet).signTwice},
	{2, (*fleet).giveCommand},
	{4, (*fleet).changeKeys},
	{2, (*fleet).upgrade},
	{2, (*fleet).restoreBackup},
	{3, (*fleet).crash},
	{2, (*fleet).switchOff},
	{3, (*fleet).breakDisk},
	{1, (*fleet).hangDisk},
	{2, (*fleet).slowDiskDown},
	{4, (*fleet).strikeInMidWrite},
	{1, (*fleet).strikeInCompaction},
	{2, (*fleet).removeStored},
	{1, (*fleet).loseUpdates},
	{3, (*fleet).breakLink},
	{2, (*fleet).stallOtherPrimary},
	{1, (*fleet).jumpClock},
	{1, (*fleet).plantPanic},
}

func anyAccident(rng *rand.Rand) func(*fleet) {
	var lots []func(*fleet)
	for _, a := range accidents {
		lots = append(lots, slices.Repeat([]func(*fleet){a.happen}, a.weight)...)
	}
	return testkit.Pick(rng, lots...)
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
