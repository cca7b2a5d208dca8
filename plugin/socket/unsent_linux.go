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
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return
	}
	if raw, err := socket.SyscallConn(); err == nil {
		// The connection works without the limit too.
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, mostUnsent)
		})
	}
}
