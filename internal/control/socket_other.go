//go:build !linux

package control

import "net"

// listenPrivately leaves the first mode to the umask, as only Linux lets a socket be given one before it is bound.
func listenPrivately(path string) (*net.UnixListener, error) {
	return net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
}

// checkMayReadKeys admits all who can use the socket, as the server asks only Linux who its client is.
func checkMayReadKeys(*net.UnixConn) error { return nil }
