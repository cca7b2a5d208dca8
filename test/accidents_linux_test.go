package test

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// TestAccidentsThroughTheBinaryLoseNoUpdate has what internal/simulation lacks: signals, processes and a real disk.
func TestAccidentsThroughTheBinaryLoseNoUpdate(t *testing.T) {
	t.Parallel()
	follower := prepare(t, "", nil)
	corefile := strings.Replace(notifyingCorefile("sign", follower.address), "prometheus {METRICS}", "", 1)
	s := prepare(t, corefile, files{"db": head})
	s.argv = append(s.argv, "-pidfile", "pid")
	s.run()
	follower.write("Corefile", forwarderCorefile("", s.address))
	follower.run()
	key := s.says("example DNSKEY")

	failReload := func() {
		s.write("Corefile", corefile+"\ntypo:{PORT} {\nwhoami typo\n}\n")
		s.askToReload(s.cmd.Process.Pid)
		s.awaitLog("Restart failed:", 1)
		s.write("Corefile", corefile)
	}
	removeStorage := func() {
		check(t, os.Rename(s.path("data"), s.path("removed")))
		s.awaitLog("data has been written again from memory", 1)
	}
	kill := func() {
		s.stop(syscall.SIGKILL)
		s.run()
	}
	upgrade := func() {
		old := s.cmd.Process.Pid
		s.upgrade(old)
		awaitEnd(t, old)
	}
	var acknowledged []string
	for i, accident := range []func(){s.reloadCorefile, failReload, kill, removeStorage, kill, upgrade} {
		acknowledged = append(acknowledged, updateDuring(s.tcp(), fmt.Sprint("during", i), accident)...)
		after := fmt.Sprint("after", i)
		s.update("add " + after + " 60 TXT x")
		acknowledged = append(acknowledged, after)
		for _, name := range acknowledged {
			contains(t, s.says(name+".example TXT"), `TXT "x"`)
		}
		s.expect("example DNSKEY", key)
		awaitSameZone(t, s.client, follower.client)
	}
}

// updateDuring adds names while an accident lasts, and returns those that have been acknowledged.
func updateDuring(c client, prefix string, accident func()) (acknowledged []string) {
	const mostUpdates = 200
	ended := make(chan struct{})
	var sending sync.WaitGroup
	defer sending.Wait()
	defer close(ended)
	sending.Go(func() {
		for i := range mostUpdates {
			name := fmt.Sprint(prefix, "-", i)
			if c.tryUpdate("key.", testkit.Update("example", "add "+name+" 60 TXT x")) == "NOERROR" {
				acknowledged = append(acknowledged, name)
			}
			select {
			case <-ended:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	})
	accident()
	return // once the deferred wait has ended
}
