package test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
)

const rivalWarning = "Another process listens at "

func TestAServerWarnsOfAnotherAtItsAddress(t *testing.T) {
	t.Parallel()
	first := start(t, "example:{PORT} {\nmultisocket 2\nauthority db\n}", files{"db": head})
	first.reloadCorefile()
	lacks(t, first.log(), rivalWarning)

	second := start(t, fmt.Sprintf("example:%d {\nbind 127.0.0.1\nmultisocket 2\nauthority db\n}", first.port), files{"db": head})
	second.expectLog(fmt.Sprintf(rivalWarning+"[::]:%d, which overlaps this server's 127.0.0.1:%[1]d", first.port))
	_, command, _ := strings.Cut(second.log(), "run: ")
	command, _, _ = strings.Cut(command, "\n")
	tool(t, "ss")
	contains(t, mustRun(t, ".", "sh", "-c", command), fmt.Sprintf("pid=%d,", first.cmd.Process.Pid))
	first.reloadCorefile()
	first.expectLog(rivalWarning + loopback(first.port))

	second.write("Corefile", "example:{PORT} {\nauthority db\n}")
	second.reloadCorefile()
	second.expectLogCount(rivalWarning, 1)
	lacks(t, first.check().stdout, rivalWarning)
}

// With proxyproto, CoreDNS hands on no socket, so the new process binds beside the old one.
func TestTheOldProcessOfAnUpgradeIsNoRival(t *testing.T) {
	t.Parallel()
	s := prepare(t, "example:{PORT} {\nproxyproto\nauthority db\n}", files{"db": head})
	s.argv = append(s.argv, "-pidfile", "pid")
	successor := s.run().upgrade(s.cmd.Process.Pid)
	check(t, syscall.Kill(successor, syscall.SIGTERM))
	<-s.exited
	s.expectLog("Upgrade finished")
	lacks(t, s.log(), rivalWarning)
}

func TestASecondServerThatCannotStartNamesTheFirst(t *testing.T) {
	t.Parallel()
	for option, refusal := range map[string]string{"control socket": "another server is listening", "page {READY}": "address already in use"} {
		s := start(t, "example:{PORT} {\nauthority db {\n"+option+"\n}\n}", files{"db": head})
		runIn(t, s.dir, corednsPath).expectLines(t, 1, rivalWarning, refusal)
	}
}
