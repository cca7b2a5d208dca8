package pace

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"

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
		for range 3 {
			GiveWay()
		}
		if read.Load() <= i {
			late++
		}
	}
	if late > rounds/2 { // a system call that blocks may let us go first now and then
		t.Errorf("the reader was left waiting %d times of %d", late, rounds)
	}
}
