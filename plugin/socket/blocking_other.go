//go:build !unix

package socket

import "net"

// KeepNonblocking has nothing to do on a system that has no upgrade by signal.
func KeepNonblocking(l net.Listener) net.Listener { return l }

// LimitBlocking has nothing to do either.
func LimitBlocking(net.PacketConn) {}
