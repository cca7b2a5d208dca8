//go:build unix

package socket

import (
	"cmp"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Go puts a socket in blocking mode when it hands it to the new process of an upgrade. An accept or a read that
// began then would hold up the old process until some client came, and take that client from the new one.

// KeepNonblocking returns a listener that stays as it is when it is handed on. It passes on one that is not plain TCP, or nil.
func KeepNonblocking(l net.Listener) net.Listener {
	if tcp, ok := l.(*net.TCPListener); ok {
		return nonblockingListener{tcp}
	}
	return l
}

type nonblockingListener struct{ *net.TCPListener }

// File returns a copy of the descriptor. Unlike that of package net, it has no mode for Go to restore.
func (l nonblockingListener) File() (*os.File, error) {
	raw, err := l.SyscallConn()
	if err != nil {
		return nil, err
	}
	var copied int
	var copyErr error
	err = raw.Control(func(fd uintptr) { copied, copyErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err := cmp.Or(err, copyErr); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(copied), l.Addr().String()), nil
}

// LimitBlocking makes a read return soon even in blocking mode, and changes nothing otherwise.
// It is for UDP, where caddy lets no type of ours stand in for the socket.
func LimitBlocking(conn net.PacketConn) {
	const patience = 50 * time.Millisecond
	inner, ok := conn.(syscall.Conn)
	if !ok {
		return
	}
	raw, err := inner.SyscallConn()
	if err != nil {
		return
	}
	timeout := unix.NsecToTimeval(patience.Nanoseconds())
	_ = raw.Control(func(fd uintptr) { // the socket works without it
		_ = unix.SetsockoptTimeval(int(fd), unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout)
	})
}
