//go:build !unix

package socket

import (
	"math"
	"net"
)

func descriptorLimit() int { return math.MaxInt32 }

// KeepNonblocking has nothing to do on a system that has no upgrade by signal.
func KeepNonblocking(l net.Listener) net.Listener { return l }

// LimitBlocking has nothing to do either.
func LimitBlocking(net.PacketConn) {}
