// Package paths helps to explain a file that is missing or forbidden.
// An operator needs the full path, as the working directory may be any, and the user that the server runs as.
package paths

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
)

// Full returns the absolute path, or path itself if the working directory is gone.
func Full(path string) string {
	if full, err := filepath.Abs(path); err == nil {
		return full
	}
	return path
}

// User names the one that the process runs as.
var User = sync.OnceValue(func() string { return UserName(os.Geteuid()) })

// UserName returns the number if the system has no name for it.
func UserName(uid int) string {
	id := strconv.Itoa(uid)
	if found, err := user.LookupId(id); err == nil {
		return found.Username
	}
	return id
}

// Context is to stand in parentheses after a message about an option's path.
func Context(option, path string) string {
	return fmt.Sprintf("%s %s, as the user %s", option, Full(path), User())
}

// Explain adds the Context to an error of the file system. It returns any other, and nil, as it is.
func Explain(err error, option, path string) error {
	if !errors.As(err, new(*fs.PathError)) {
		return err
	}
	return fmt.Errorf("%w (%s)", err, Context(option, path))
}

// IsReadOnly reports whether an error comes from a file that this process may not write.
func IsReadOnly(err error) bool {
	return errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission)
}
