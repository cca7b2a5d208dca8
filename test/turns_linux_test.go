package test

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"
)

// slowCorefile has a zone of the file plugin, which comes from a pipe. A reload of it lasts until feed is called.
func (s *server) slowCorefile(pipe, plugins string) string {
	check(s.t, syscall.Mkfifo(s.path(pipe), 0o600))
	return updatedCorefile(plugins, "control authority.sock") + fmt.Sprintf("\n%s:{PORT} {\nfile %[1]s {\nreload 0\n}\n}", pipe)
}

// awaitReader returns once a reload has come to the pipe.
func (s *server) awaitReader(pipe string) (feed func(zone string)) {
	s.t.Helper()
	var writer *os.File
	eventually(s.t, "a reload reads "+pipe, func() (isOpen bool) {
		var err error
		writer, err = os.OpenFile(s.path(pipe), os.O_WRONLY|syscall.O_NONBLOCK, 0)
		return err == nil
	})
	return func(zone string) {
		_, err := writer.WriteString(zone)
		check(s.t, errors.Join(err, writer.Close()))
	}
}

const reloadPlugin = "reload 2s 0s"

// startSlowReload returns a server whose reload plugin is in the middle of a reload.
func startSlowReload(t *testing.T) (s *server, feed func(zone string)) {
	s = start(t, updatedCorefile(reloadPlugin, "control authority.sock"), files{"db": head})
	s.write("Corefile", s.slowCorefile("first", reloadPlugin))
	return s, s.awaitReader("first")
}

func TestReloadsTakeTurns(t *testing.T) {
	t.Parallel()
	for name, firstZone := range map[string]string{"the first succeeds": head, "the first fails": "@ SOA"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, feed := startSlowReload(t)
			s.write("Corefile", s.slowCorefile("second", ""))
			s.askToReload(s.cmd.Process.Pid)
			s.awaitLog("[INFO] Reloading\n", 2)
			s.update("add during 60 TXT x")
			feed(firstZone)
			s.awaitReader("second")(head)
			s.await("second SOA", "NOERROR aa")
			s.update("add after 60 TXT x")
			for range 20 { // any instance that is left would get some of them
				contains(t, s.says("during.example TXT")+s.says("after.example TXT"), "during.example. 60", "after.example. 60")
				s.expect("first SOA", "REFUSED")
			}
			mustRun(t, s.dir, authqPath, "status")
		})
	}
}

func TestAReloadWaitsForTheStart(t *testing.T) {
	if raceEnabled {
		t.Skip("caddy reads the callbacks of an instance that is starting without a lock, before any of ours can make it wait")
	}
	t.Parallel()
	s := prepare(t, "", files{"db": head})
	s.write("Corefile", s.slowCorefile("first", ""))
	s.process = launch(t, s.dir, corednsPath)
	feed := s.awaitReader("first")
	s.write("Corefile", s.slowCorefile("second", ""))
	s.askToReload(s.cmd.Process.Pid)
	s.awaitLog("[INFO] Reloading\n", 1)
	feed(head)
	s.awaitReader("second")(head)
	s.awaitLog("Reloading complete", 1)
	for range 20 {
		s.expect("first SOA", "REFUSED")
		contains(t, s.says("second SOA"), "NOERROR aa")
	}
}
