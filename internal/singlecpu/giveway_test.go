package singlecpu

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestGivingWayLetsAWaitingReaderRun(t *testing.T) {
	runOn(t, 1)
	reader, writer, err := os.Pipe() // unlike a socket, it has the data as soon as Write returns
	testkit.Check(t, err)
	defer reader.Close()
	defer writer.Close()
	var read atomic.Int64
	go func() {
		for one := make([]byte, 1); ; read.Add(1) {
			if _, err := reader.Read(one); err != nil {
				return
			}
		}
	}()
	const rounds = 1000
	missed := 0
	for sent := range int64(rounds) {
		runtime.Gosched() // so that the reader waits
		_, err := writer.Write([]byte{0})
		testkit.Check(t, err)
		GiveWay()
		if read.Load() <= sent {
			missed++
		}
	}
	// Go runs its goroutines out of turn now and then, and at random under the race detector.
	if missed > rounds/2 {
		t.Errorf("the reader missed %d of %d turns", missed, rounds)
	}
}

func TestConcurrentCallersAllGetTheirTurn(t *testing.T) {
	runOn(t, 1)
	const callers, rounds = 100, 100
	var turns atomic.Int64
	var group sync.WaitGroup
	for range callers {
		group.Go(func() {
			for range rounds {
				GiveWay()
				turns.Add(1)
			}
		})
	}
	testkit.Eventually(t, "all have had their turns", func() bool { return turns.Load() == callers*rounds })
	group.Wait()
}

func TestThePipeIsOpenedOnceThereAreDescriptorsAgain(t *testing.T) {
	var limit syscall.Rlimit
	testkit.Check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	testkit.Check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	var p signalPipe
	_, errWithout := p.sendByte()
	testkit.Check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	if errWithout == nil {
		t.Fatal("the pipe was opened without descriptors")
	}
	found, err := p.sendByte()
	testkit.Check(t, err)
	<-found
}
