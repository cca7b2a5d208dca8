package pace

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

func TestAWaitingReaderGetsItsTurn(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	out, in, err := os.Pipe()
	testkit.Check(t, err)
	defer in.Close()
	defer out.Close()
	var read atomic.Int32
	go func() {
		for one := make([]byte, 1); ; read.Add(1) {
			if _, err := out.Read(one); err != nil {
				return
			}
		}
	}()
	const rounds = 200
	late := 0
	for i := range int32(rounds) {
		_, err := in.Write([]byte{0})
		testkit.Check(t, err)
		if GiveWay(); read.Load() <= i {
			late++
		}
	}
	if late > rounds/2 { // a system call that blocks may let us go first now and then
		t.Errorf("the reader was left waiting %d times of %d", late, rounds)
	}
}

func TestReadersAreImpatientOnlyBesideWorkOnOneProcessor(t *testing.T) {
	isPatient := func() bool { return Patience(time.Hour) == time.Hour }
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	testkit.Eventually(t, "a short wait", func() bool { GiveWay(); return !isPatient() })
	testkit.Eventually(t, "the usual wait", isPatient)
	runtime.GOMAXPROCS(2)
	if GiveWay(); !isPatient() {
		t.Error("the wait is short with two processors")
	}
}

var garbage []byte

func TestCollectsJustBeforeGoWould(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	forced := func() uint32 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return stats.NumForcedGC
	}
	const size, piece = 64 << 20, 64 << 10
	live := make([]byte, size)
	runtime.GC()
	before := forced()
	litter := func(bytes int) uint32 {
		for range bytes / piece {
			garbage = make([]byte, piece)
			CollectIfDue()
		}
		collecting.Lock()
		defer collecting.Unlock()
		return forced() - before
	}
	if early, due := litter(size*3/4), litter(size/2); early != 0 || due != 1 {
		t.Errorf("it collected %d times too early, and %d times in all", early, due)
	}
	runtime.KeepAlive(live)
}
