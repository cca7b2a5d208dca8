package test

import (
	"strings"
	"syscall"
	"testing"
)

func TestAnUpgradeSaysWhyMultisocketStopsIt(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("multisocket 2", ""), files{"db": head})
	s.reloadCorefile() // which shows that it listens for signals
	check(t, s.cmd.Process.Signal(syscall.SIGUSR2))
	s.awaitLog("child failed to initialize", 1)
	s.expectLog("multisocket: CoreDNS cannot hand several sockets of one address to a new process")
	s.update("add after 60 TXT x")
}

func TestAnUpgradeSaysThatItKeepsTheOldCorefile(t *testing.T) {
	t.Parallel()
	const warning = "is not the Corefile that is served"
	s := prepare(t, updatedCorefile("", ""), files{"db": head})
	s.argv = []string{corednsPath, "-pidfile", "pid"}
	pid := s.run().upgrade(s.cmd.Process.Pid)
	if strings.Contains(s.log(), warning) {
		t.Error("a Corefile that has not changed draws the warning")
	}
	s.write("Corefile", updatedCorefile("", "inverse"))
	s.upgrade(pid)
	eventually(t, "the new process warns", func() bool { return strings.Contains(s.log(), warning) })
}
