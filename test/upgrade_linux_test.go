package test

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func TestAnOldProcessThatStillTransfersLetsGoOfTheStorage(t *testing.T) {
	t.Parallel()
	const records = 40_000 // far more than the sockets hold
	s := prepare(t, strings.Replace(updatedCorefile("", ""), "prometheus {METRICS}", "", 1),
		files{"db": head + lines(records, "h# TXT "+strings.Repeat("x", 250))})
	s.argv = append(s.argv, "-pidfile", "pid")
	s.run().update("add early 60 TXT x")
	stalled, err := s.tcp().dial()
	check(t, err)
	defer stalled.Close()
	check(t, stalled.WriteMsg(new(dns.Msg).SetAxfr("example.")))
	first, err := stalled.ReadMsg()
	check(t, err)

	successor := s.upgrade(s.cmd.Process.Pid)
	s.awaitLog("Upgrade finished", 1)
	s.awaitLog("Stopping dns://", 1)
	s.update("add late 60 TXT x")
	check(t, syscall.Kill(successor, syscall.SIGTERM))
	awaitEnd(t, successor)
	lock, err := os.Open(s.path("data/lock"))
	check(t, err)
	eventually(t, "the storage is free", func() bool { return syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil })
	check(t, lock.Close())
	contains(t, s.run().says("late.example TXT"), `"x"`)

	check(t, stalled.SetDeadline(time.Now().Add(time.Minute)))
	for count := len(first.Answer); count < records; {
		m, err := stalled.ReadMsg()
		check(t, err)
		count += len(m.Answer)
	}
}
