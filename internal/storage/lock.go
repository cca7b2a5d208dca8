package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/authority/authority/internal/paths"
)

// heldLock is a directory's lock file, which this process has open.
type heldLock struct {
	file  *os.File
	info  fs.FileInfo
	users int
	// isAwaited is set while the process that this one succeeds still has the lock.
	isAwaited atomic.Bool
}

// locks is for the two instances that a reload of the Corefile has at once.
var locks struct {
	sync.Mutex
	held []*heldLock
}

var errLocked = errors.New("locked")

func holdLock(path string, mayMake, succeeds bool) (*heldLock, error) {
	locks.Lock()
	defer locks.Unlock()
	if i := slices.IndexFunc(locks.held, func(l *heldLock) bool { return l.isAt(path) }); i >= 0 {
		locks.held[i].users++
		return locks.held[i], nil
	}
	file, err := openLockFile(path, mayMake)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil {
		err = lock(file, false)
	}
	l := &heldLock{file: file, info: info, users: 1}
	switch {
	case errors.Is(err, errLocked) && succeeds:
		l.isAwaited.Store(true)
		go func() {
			_ = lock(file, true) // without it, each store still notices another writer
			l.isAwaited.Store(false)
		}()
	case errors.Is(err, errLocked):
		file.Close()
		return nil, fmt.Errorf("another process is using the storage %s; stop it, or give each a directory of its own",
			filepath.Dir(path))
	case err != nil:
		file.Close()
		return nil, fmt.Errorf("cannot lock %s: %w", path, err)
	}
	locks.held = append(locks.held, l)
	return l, nil
}

// openLockFile opens it for writing if it may, as NFS grants the lock only then.
func openLockFile(path string, mayMake bool) (*os.File, error) {
	flags := os.O_RDWR
	if mayMake {
		flags |= os.O_CREATE
	}
	file, err := os.OpenFile(path, flags, 0o644)
	if !paths.IsReadOnly(err) {
		return file, err
	}
	file, readErr := os.Open(path)
	if readErr != nil && mayMake {
		return nil, err
	}
	return file, readErr
}

func (l *heldLock) isAt(path string) bool {
	info, err := os.Stat(path)
	return err == nil && os.SameFile(l.info, info)
}

// release does nothing for nil.
func (l *heldLock) release() {
	if l == nil {
		return
	}
	locks.Lock()
	defer locks.Unlock()
	l.users--
	if l.users == 0 {
		locks.held = slices.DeleteFunc(locks.held, func(other *heldLock) bool { return other == l })
		l.file.Close()
	}
}
