package socket

import (
	"errors"
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/authority/authority/internal/testkit"
)

func TestALargeWriteLimitsWhatTheKernelKeeps(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	defer inner.Close()
	client, err := net.Dial("tcp", inner.Addr().String())
	testkit.Check(t, err)
	defer client.Close()
	conn, err := NewClients(nil, nil).Listener(inner).Accept()
	testkit.Check(t, err)
	defer conn.Close()
	_, err = conn.Write(make([]byte, largeWrite+1))
	testkit.Check(t, err)
	raw, err := conn.(*Conn).Conn.(*net.TCPConn).SyscallConn()
	testkit.Check(t, err)
	var limit int
	controlErr := raw.Control(func(fd uintptr) { limit, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT) })
	if testkit.Check(t, errors.Join(controlErr, err)); limit != mostUnsent {
		t.Errorf("the limit is %d", limit)
	}
}
