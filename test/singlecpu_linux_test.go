package test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/authority/authority/internal/testkit"
)

const processorsMetric = "go_sched_gomaxprocs_threads"

func TestUpdatesThatComeTogetherAreCommittedTogetherOnOneProcessor(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "direct"} {
		s := prepare(t, updatedCorefile("", options), files{"db": highHead + lines(2000, "h# A 10.0.%")})
		s.argv = slices.Concat([]string{"env", "GOMAXPROCS=1"}, s.argv)
		s.run().update("add first 60 TXT x") // which makes the log and the journal
		s.expectMetric(1, processorsMetric)
		const count = 32
		s.updateAtOnce(count)
		// Each commit is one step of the history, which has two SOAs. Two more frame the transfer.
		soas := 0
		for _, rr := range s.tcp().exchange(new(dns.Msg).SetIxfr("example.", high+1, ".", ".")).Answer {
			if rr.Header().Rrtype == dns.TypeSOA {
				soas++
			}
		}
		if commits := (soas - 2) / 2; commits < 1 || commits > count/4 {
			t.Errorf("with %q, %d updates took %d commits", options, count, commits)
		}
	}
}

// updateAtOnce halts the server while it sends updates, so that the server finds all of them in its socket.
func (s *server) updateAtOnce(count int) {
	conn, err := s.dial()
	check(s.t, err)
	defer conn.Close()
	check(s.t, s.cmd.Process.Signal(syscall.SIGSTOP))
	eventually(s.t, "the server is halted", func() bool {
		return strings.Contains(testkit.ReadFile(s.t, fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid)), "(stopped)")
	})
	for i := range count {
		packet, signErr := signedWith("key.", testkit.Update("example", fmt.Sprintf("add new%d 60 TXT x", i)))
		_, writeErr := conn.Write(packet)
		err = errors.Join(err, signErr, writeErr)
	}
	check(s.t, errors.Join(err, s.cmd.Process.Signal(syscall.SIGCONT)))
	check(s.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	for range count {
		reply, err := conn.ReadMsgHeader(nil)
		check(s.t, err)
		expectRcode(s.t, unpack(s.t, reply), dns.RcodeSuccess)
	}
}

func TestABorrowedProcessorDoesNotChangeHowManyTheServerUses(t *testing.T) {
	t.Parallel()
	taskset := tool(t, "taskset")
	first, second := twoCores(t)
	both := first + "," + second
	for _, c := range []struct {
		name, setting, startOn string
		wantOnBoth             float64
	}{
		{name: "started on one core", startOn: first, wantOnBoth: 2},
		{name: "narrowed to one core", startOn: both, wantOnBoth: 2},
		{name: "set to one processor", setting: "1", startOn: first, wantOnBoth: 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := prepare(t, updatedCorefile("", "sign"), files{"db": head})
			// An empty GOMAXPROCS means nothing to Go, but keeps CoreDNS from following the machine's CPU quota.
			s.argv = slices.Concat([]string{"env", "GOMAXPROCS=" + c.setting, taskset, "-c", c.startOn}, s.argv)
			s.run()
			moveAndSign := func(cores, name string, want float64) {
				mustRun(t, s.dir, taskset, "-a", "-c", "-p", cores, strconv.Itoa(s.cmd.Process.Pid))
				s.expectMetric(want, processorsMetric)
				// So many signatures need a second processor.
				additions := strings.TrimSpace(lines(20, "add "+name+"# 60 TXT x"))
				s.tcp().update(strings.ReplaceAll(additions, "\n", "|"))
				s.expectMetric(want, processorsMetric)
			}
			moveAndSign(first, "a", 1)
			moveAndSign(both, "b", c.wantOnBoth)
		})
	}
}

// twoCores returns the numbers of two cores that the test may use.
func twoCores(t *testing.T) (first, second string) {
	var allowed unix.CPUSet
	check(t, unix.SchedGetaffinity(0, &allowed))
	if allowed.Count() < 2 {
		testkit.Need(t, "two cores", errors.New("there is one"))
	}
	var cores []string
	for core := 0; len(cores) < 2; core++ {
		if allowed.IsSet(core) {
			cores = append(cores, strconv.Itoa(core))
		}
	}
	return cores[0], cores[1]
}
