package socket

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// mostUnsent bounds what the kernel takes beyond the client's window. What is in flight does not count, so a fast link stays fast.
const mostUnsent = 256 << 10

// limitUnsent keeps a client that does not read from holding megabytes of the kernel's memory.
func limitUnsent(conn net.Conn) {
	if socket, ok := conn.(syscall.Conn); ok {
		_ = control(socket, func(fd int) error { // the connection works without the limit too
			return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, mostUnsent)
		})
	}
}
