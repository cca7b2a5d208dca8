//go:build unix

package socket

import (
	"math"
	"syscall"
)

// descriptorLimit is read each time, as an operator may raise it under a running server.
func descriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
