//go:build !unix

package socket

import "io"

// LimitBlocking does nothing on a system that has no upgrade by signal.
func LimitBlocking(io.Closer) {}
