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

// expectFewMisses has try count the turns after which a new reader is behind. Go runs a few goroutines out of turn.
// It tries several times, as the system may halt the reader's thread for as long as a whole try takes.
func expectFewMisses(t *testing.T, try func(s *fakeSocket, turns int) (missed int)) {
	t.Helper()
	const tries, turns = 50, 200
	runOn(t, 1)
	var misses []int
	for range tries {
		missed := try(startReader(t), turns)
		if missed <= turns/4 {
			return
		}
		misses = append(misses, missed)
	}
	t.Errorf("of %d turns, the reader missed %v", turns, misses)
}

func TestGivingWayLetsAWaitingReaderRun(t *testing.T) {
	expectFewMisses(t, func(s *fakeSocket, turns int) (missed int) {
		for range turns {
			s.send()
			GiveWay()
			if s.isBehind() {
				missed++
			}
		}
		return missed
	})
}

func TestAReaderGetsATurnBetweenConcurrentCallers(t *testing.T) {
	expectFewMisses(t, func(s *fakeSocket, turns int) int {
		var missed atomic.Int64
		var callers sync.WaitGroup
		for range turns {
			callers.Go(func() {
				GiveWay()
				if s.isBehind() {
					missed.Add(1)
				}
				s.send()
			})
		}
		callers.Wait()
		return int(missed.Load())
	})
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
