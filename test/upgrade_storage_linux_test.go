package test

import (
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestAnUpgradeJustAfterTheStorageIsRemovedKeepsTheKeyAndTheUpdates(t *testing.T) {
	t.Parallel()
	// With so short a reload, the zone's own rounds would find the loss before the upgrade does.
	corefile := strings.NewReplacer("prometheus {METRICS}", "", "reload 50ms", "").Replace(updatedCorefile("", "sign"))
	s := prepare(t, corefile, files{"db": head})
	s.argv = append(s.argv, "-pidfile", "pid")
	s.run().update("add early 60 TXT x")
	s.reloadCorefile() // which shows that it listens for signals, and puts its next check of the storage a second off
	tags := s.keyTags("example DNSKEY")
	expectAll := func(names ...string) {
		t.Helper()
		for _, name := range names {
			contains(t, s.says(name+".example TXT"), `"x"`)
		}
		if got := s.keyTags("example DNSKEY"); len(got) != 1 || !slices.Equal(got, tags) {
			t.Errorf("the keys went from %v to %v", tags, got)
		}
	}

	check(t, os.Rename(s.path("data"), s.path("removed"))) // which, unlike a removal, cannot meet a write halfway
	successor := s.upgrade(s.cmd.Process.Pid)
	awaitEnd(t, s.cmd.Process.Pid)
	s.update("add late 60 TXT x")
	expectAll("early", "late")

	check(t, syscall.Kill(successor, syscall.SIGKILL))
	awaitEnd(t, successor)
	s.run()
	expectAll("early", "late")
}
