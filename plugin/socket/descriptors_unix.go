//go:build unix

package socket

import (
	"cmp"
	"math"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// descriptorLimit is read each time, as an operator may raise it under a running server.
func descriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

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
	var copied int
	err := control(l, func(fd int) (err error) {
		copied, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(copied), l.Addr().String()), nil
}

// LimitBlocking makes a read return soon even in blocking mode, and changes nothing otherwise.
// It is for UDP, where caddy lets no type of ours stand in for the socket.
func LimitBlocking(conn net.PacketConn) {
	const patience = 50 * time.Millisecond
	timeout := unix.NsecToTimeval(patience.Nanoseconds())
	if socket, ok := conn.(syscall.Conn); ok {
		_ = control(socket, func(fd int) error { // the socket works without it
			return unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout)
		})
	}
}

// control makes a system call with a socket's descriptor.
func control(socket syscall.Conn, call func(fd int) error) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var callErr error
	err = raw.Control(func(fd uintptr) { callErr = call(int(fd)) })
	return cmp.Or(err, callErr)
}
