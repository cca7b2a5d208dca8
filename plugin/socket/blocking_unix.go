//go:build unix

package socket

import (
	"io"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// LimitBlocking makes an accept or a read return soon even if the socket is in blocking mode, and changes nothing otherwise.
// Go puts a socket in that mode when it hands it to the new process of an upgrade. A call that began then would hold up the
// old process until some client came, and take that client from the new one.
func LimitBlocking(socket io.Closer) {
	const patience = 50 * time.Millisecond
	conn, ok := socket.(syscall.Conn)
	if !ok {
		return
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return
	}
	timeout := unix.NsecToTimeval(patience.Nanoseconds())
	_ = raw.Control(func(fd uintptr) { // the socket works without it
		_ = unix.SetsockoptTimeval(int(fd), unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout)
	})
}
