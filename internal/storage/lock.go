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

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/paths"
)

// heldLock is a directory's lock file, which this process has open.
type heldLock struct {
	file  disk.File
	info  fs.FileInfo
	users int
	// isAwaited is set while the process that this one succeeds still has the lock.
	isAwaited atomic.Bool
	// isUnswept is set until the first write under a lock that no other process had.
	isUnswept atomic.Bool
}

// locks is for the two instances that a reload of the Corefile has at once.
var locks struct {
	sync.Mutex
	held []*heldLock
}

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
		err = file.Lock(false)
	}
	l := &heldLock{file: file, info: info, users: 1}
	l.isUnswept.Store(err == nil)
	switch {
	case errors.Is(err, disk.ErrLocked) && succeeds:
		l.isAwaited.Store(true)
		go func() {
			_ = file.Lock(true) // without it, each store still notices another writer
			l.isAwaited.Store(false)
		}()
	case errors.Is(err, disk.ErrLocked):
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
func openLockFile(path string, mayMake bool) (disk.File, error) {
	flags := os.O_RDWR
	if mayMake {
		flags |= os.O_CREATE
	}
	file, err := disk.OpenFile(path, flags, 0o644)
	if !paths.IsReadOnly(err) {
		return file, err
	}
	file, readErr := disk.Open(path)
	if readErr != nil && mayMake {
		return nil, err
	}
	return file, readErr
}

func (l *heldLock) isAt(path string) bool {
	info, err := disk.Stat(path)
	return err == nil && disk.SameFile(l.info, info)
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
