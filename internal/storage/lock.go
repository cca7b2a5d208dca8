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

// Locks has the lock files that one server holds, as two of its Directories may be one under different paths.
// The zero value is empty.
type Locks struct {
	mu   sync.Mutex
	held []*heldLock
}

// heldLock is a directory's lock file, which this process has open.
type heldLock struct {
	file  disk.File
	info  fs.FileInfo
	users int
	// isUnswept is set until the first write under the lock.
	isUnswept atomic.Bool
}

// take locks a file, or shares the lock if the server has it. The error is fs.ErrNotExist for a file that it may not make.
func (l *Locks) take(path string, mayMake bool) (*heldLock, error) {
	file, err := openLockFile(path, mayMake)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil {
		if shared := l.share(info); shared != nil {
			file.Close()
			return shared, nil
		}
		err = file.Lock(false)
	}
	if err != nil {
		file.Close()
		return nil, explainLock(path, err)
	}
	held := &heldLock{file: file, info: info, users: 1}
	held.isUnswept.Store(true)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held = append(l.held, held)
	return held, nil
}

func (l *Locks) share(info fs.FileInfo) *heldLock {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, held := range l.held {
		if disk.SameFile(held.info, info) {
			held.users++
			return held
		}
	}
	return nil
}

// release does nothing for nil.
func (l *Locks) release(held *heldLock) {
	if held == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	held.users--
	if held.users == 0 {
		l.held = slices.DeleteFunc(l.held, func(other *heldLock) bool { return other == held })
		held.file.Close()
	}
}

func explainLock(path string, err error) error {
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("another process is using the storage %s; stop it, or give each a directory of its own",
			filepath.Dir(path))
	}
	return fmt.Errorf("cannot lock %s: %w", path, err)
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

func isAt(info fs.FileInfo, path string) bool {
	current, err := disk.Stat(path)
	return err == nil && disk.SameFile(info, current)
}

// OthersLock is the lock that another process has on a directory.
type OthersLock struct{ file disk.File }

// FindOthersLock returns nil unless some other process holds the directory.
func (d *Directory) FindOthersLock() *OthersLock {
	file, err := openLockFile(d.lockPath(), false)
	if err != nil {
		return nil
	}
	if !errors.Is(file.Lock(false), disk.ErrLocked) {
		file.Close()
		return nil
	}
	return &OthersLock{file}
}

// IsReleased reports whether the process is known to have let go of the directory. It is not once the directory has
// been removed or replaced, as the process then moves to a new lock. A nil lock is never released.
func (o *OthersLock) IsReleased() bool {
	if o == nil || o.file.Lock(false) != nil {
		return false
	}
	info, err := o.file.Stat()
	return err == nil && isAt(info, o.file.Name())
}

// Close must come before the directory is held. It does nothing for nil.
func (o *OthersLock) Close() {
	if o != nil {
		o.file.Close()
	}
}
