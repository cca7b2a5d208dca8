//go:build !linux

package control

import (
	"errors"
	"net"
)

// listenPrivately leaves the first mode to the umask, as only Linux lets a socket be given one before it is bound.
func listenPrivately(path string) (*net.UnixListener, error) {
	return net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
}

// clientOf fails, as the server asks only Linux who its client is.
func clientOf(*net.UnixConn) (uid int, err error) { return 0, errors.ErrUnsupported }
