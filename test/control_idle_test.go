package test

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
)

func TestIdleControlClientsLeaveDescriptorsForUpdates(t *testing.T) {
	t.Parallel()
	needLinux(t)
	const descriptors = 128
	s := prepare(t, updatedCorefile("", "control authority.sock"), files{"db": head})
	s.argv = []string{"sh", "-c", fmt.Sprintf("ulimit -n %d && exec %s", descriptors, corednsPath)}
	s.run()
	dir, err := os.Open(s.dir) // by way of which the socket's path is short enough
	check(t, err)
	defer dir.Close()
	for range 3 * descriptors {
		conn, err := net.Dial("unix", fmt.Sprintf("/proc/self/fd/%d/authority.sock", dir.Fd()))
		check(t, err)
		defer conn.Close()
	}
	s.update("add udp 60 TXT x")
	s.tcp().update("add tcp 60 TXT x")
	mustRun(t, s.dir, authqPath, "status")
	if strings.Contains(s.log(), "too many open files") {
		t.Error("the descriptors have run out")
	}
}
