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

func TestAUDPSocketGetsALargerBuffer(t *testing.T) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testkit.Check(t, err)
	defer func() { _ = conn.Close() }()
	bufferSize := func() (size int) {
		testkit.Check(t, control(conn, func(fd int) (err error) {
			size, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
			return err
		}))
		return size
	}
	testkit.Check(t, conn.SetReadBuffer(16<<10)) // as the system's default may be its maximum
	before := bufferSize()
	if EnlargeBuffer(conn); bufferSize() <= before {
		t.Errorf("the buffer has gone from %d to %d bytes", before, bufferSize())
	}
}
