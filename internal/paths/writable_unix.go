//go:build unix

package paths

import (
	"os"

	"golang.org/x/sys/unix"
)

// CheckWritable asks the system whether files can be made in a directory, and writes nothing.
func CheckWritable(dir string) error {
	if err := unix.Faccessat(unix.AT_FDCWD, dir, unix.W_OK|unix.X_OK, unix.AT_EACCESS); IsReadOnly(err) {
		return &os.PathError{Op: "write to", Path: dir, Err: err}
	}
	return nil
}
