package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/authority/authority/internal/disk"
)

// ServiceSocket is that of the packaged service, which authq finds from any directory without being told.
const ServiceSocket = "/run/authority/control.sock"

const (
	// longestPath leaves room for newSuffix in the 104 bytes that some systems allow.
	longestPath = 99
	newSuffix   = ".new"
	socketMode  = 0o660
)

// Socket is a Unix socket that only its owner and group can use.
type Socket struct {
	path     string
	listener *net.UnixListener
	// file is the one that this process has made. Another process may have put its own in its place.
	file fs.FileInfo
}

// CheckPlace returns an error if no socket could be made at path. It changes nothing, and connects to nothing.
func CheckPlace(path string) error {
	if len(path) > longestPath {
		return fmt.Errorf("the path has %d bytes, and a socket's may have %d", len(path), longestPath)
	}
	for _, taken := range []string{path, path + newSuffix} {
		if info, err := os.Lstat(taken); err == nil && info.Mode().Type() != fs.ModeSocket {
			return fmt.Errorf("%s exists and is no socket, so it is not replaced", taken)
		}
	}
	dir := filepath.Dir(path)
	if info, err := os.Stat(dir); err != nil {
		return err
	} else if !info.IsDir() {
		return fmt.Errorf("%s is no directory", dir)
	}
	return disk.CheckWritable(dir)
}

// CheckUnused returns an error if a server may be listening at path.
func CheckUnused(path string) error {
	conn, err := net.DialTimeout("unix", path, time.Second)
	switch {
	case err == nil:
		conn.Close()
		return errors.New("another server is listening at the socket; stop it, or give each a socket of its own")
	case errors.Is(err, fs.ErrPermission):
		return errors.New("the socket is another user's; remove it if that user's server has stopped")
	}
	return nil
}

// Listen makes a socket and moves it to path, so that there is no moment without one when a process replaces another.
func Listen(path string) (*Socket, error) {
	newPath := path + newSuffix
	if err := os.Remove(newPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	listener, err := listenPrivately(newPath)
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	s := &Socket{path: path, listener: listener}
	if err := s.moveFrom(newPath); err != nil {
		return nil, errors.Join(err, listener.Close(), os.Remove(newPath))
	}
	return s, nil
}

func (s *Socket) moveFrom(newPath string) (err error) {
	if err := os.Chmod(newPath, socketMode); err != nil {
		return err
	}
	if s.file, err = os.Lstat(newPath); err != nil {
		return err
	}
	return os.Rename(newPath, s.path)
}

// IsAt reports whether a client that connects to path reaches this socket, which may be nil.
func (s *Socket) IsAt(path string) bool {
	if s == nil {
		return false
	}
	info, err := os.Lstat(path)
	return err == nil && os.SameFile(s.file, info)
}

// Close also removes the file, unless another has taken its place. It does nothing for nil.
func (s *Socket) Close() {
	if s == nil {
		return
	}
	if s.IsAt(s.path) {
		_ = os.Remove(s.path) // the next start replaces a dead socket
	}
	_ = s.listener.Close() // nothing is lost with a listener
}
