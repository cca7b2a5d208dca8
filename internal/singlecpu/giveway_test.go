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

// fakeSocket is a pipe with a goroutine that reads it. Unlike a socket, a pipe has the data as soon as Write returns.
type fakeSocket struct {
	t          *testing.T
	writer     *os.File
	sent, read atomic.Int64
}

func startReader(t *testing.T) *fakeSocket {
	reader, writer, err := os.Pipe()
	testkit.Check(t, err)
	t.Cleanup(func() { writer.Close() })
	s := &fakeSocket{t: t, writer: writer}
	go func() {
		defer reader.Close()
		one := make([]byte, 1)
		for {
			if _, err := reader.Read(one); err != nil {
				return
			}
			s.read.Add(1)
		}
	}()
	runtime.Gosched() // so that the reader waits
	return s
}

func (s *fakeSocket) send() {
	s.sent.Add(1)
	if _, err := s.writer.Write([]byte{0}); err != nil {
		s.t.Error(err)
	}
}

func (s *fakeSocket) isBehind() bool { return s.read.Load() < s.sent.Load() }

// expectFewMisses allows some, as Go runs its goroutines out of turn now and then, and at random under the race detector.
func expectFewMisses(t *testing.T, missed, turns int) {
	t.Helper()
	if missed > turns/2 {
		t.Errorf("the reader missed %d of %d turns", missed, turns)
	}
}

func TestGivingWayLetsAWaitingReaderRun(t *testing.T) {
	runOn(t, 1)
	s := startReader(t)
	const rounds = 1000
	missed := 0
	for range rounds {
		s.send()
		GiveWay()
		if s.isBehind() {
			missed++
		}
	}
	expectFewMisses(t, missed, rounds)
}

func TestAReaderGetsATurnBetweenConcurrentCallers(t *testing.T) {
	runOn(t, 1)
	s := startReader(t)
	const callers = 500
	var missed atomic.Int64
	var group sync.WaitGroup
	for range callers {
		group.Go(func() {
			GiveWay()
			if s.isBehind() {
				missed.Add(1)
			}
			s.send()
		})
	}
	group.Wait()
	expectFewMisses(t, int(missed.Load()), callers)
}

func TestThePipeIsOpenedOnceThereAreDescriptorsAgain(t *testing.T) {
	var limit syscall.Rlimit
	testkit.Check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	testkit.Check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	var p signalPipe
	errWithout := p.roundTrip()
	testkit.Check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	if errWithout == nil {
		t.Fatal("the pipe was opened without descriptors")
	}
	testkit.Check(t, p.roundTrip())
}
