//go:build unix

package socket

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/authority/authority/internal/testkit"
)

func TestAListenerThatIsHandedOnStaysNonblocking(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	defer l.Close()
	file, err := KeepNonblocking(l).(nonblockingListener).File()
	testkit.Check(t, err)
	defer file.Close()
	if flags, err := unix.FcntlInt(file.Fd(), unix.F_GETFL, 0); err != nil || flags&unix.O_NONBLOCK == 0 {
		t.Errorf("the flags are %#x, with %v", flags, err)
	}
}
