// Package disk is the way to all files of zones, keys and storages. Its functions do what those of package os do,
// except below a directory at which a test has mounted a file system of its own.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
)

// FS is a file system. One that is mounted gets whole paths, and is taken to have no links.
// The Sys method of its fs.FileInfo returns an Identity.
type FS interface {
	OpenFile(path string, flags int, mode fs.FileMode) (File, error)
	Stat(path string) (fs.FileInfo, error)
	ReadDir(path string) ([]fs.DirEntry, error)
	Mkdir(path string, mode fs.FileMode) error
	Rename(from, to string) error
	Remove(path string) error
	CheckWritable(dir string) error
	WritersOf(File) Writers
}

// File is an open file or directory.
type File interface {
	io.ReadWriteCloser
	io.WriterAt
	Name() string
	Stat() (fs.FileInfo, error)
	Chmod(fs.FileMode) error
	Truncate(size int64) error
	Sync() error
	// Lock takes a lock that holds until the file is closed, or the process ends in any way.
	// Unless it may wait, it returns ErrLocked if another has that. It does nothing where there is no flock.
	Lock(wait bool) error
}

// ErrLocked is the error for a lock that another holds.
var ErrLocked = errors.New("locked")

// Identity is what an editor cannot put back. It is zero where the system does not tell it.
type Identity struct {
	Device, Inode uint64
	// Changed is the time of the last change to the content or the attributes, in Unix nanoseconds.
	Changed int64
}

// Writers is what is known of the processes that have a file open for writing.
type Writers uint8

// What may be known. Not knowing of a writer is not knowing that there is none.
const (
	NoWriter Writers = iota
	UnknownWriters
	SomeWriter
)

// mounts has the file systems by their directories. It is not looked at while mountCount is zero.
var (
	mounts     sync.Map
	mountCount atomic.Int32
)

// Mount puts a file system in the place of an absolute directory, for the whole process.
func Mount(dir string, system FS) (unmount func()) {
	mounts.Store(dir, system)
	mountCount.Add(1)
	return func() {
		mountCount.Add(-1)
		mounts.Delete(dir)
	}
}

// at returns the file system that has a path.
func at(path string) FS {
	if mountCount.Load() == 0 {
		return System{}
	}
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end], filepath.Separator) {
		if system, isMounted := mounts.Load(path[:end]); isMounted {
			return system.(FS)
		}
	}
	return System{}
}

func isMounted(path string) bool { return at(path) != FS(System{}) }

// OpenFile is os.OpenFile.
func OpenFile(path string, flags int, mode fs.FileMode) (File, error) {
	return at(path).OpenFile(path, flags, mode)
}

// Open is os.Open.
func Open(path string) (File, error) { return OpenFile(path, os.O_RDONLY, 0) }

// OpenInRoot is os.OpenInRoot.
func OpenInRoot(dir, name string) (File, error) {
	if isMounted(dir) {
		return Open(filepath.Join(dir, name))
	}
	return systemFileOf(os.OpenInRoot(dir, name))
}

// ReadFile is os.ReadFile.
func ReadFile(path string) ([]byte, error) {
	if !isMounted(path) {
		return os.ReadFile(path)
	}
	file, err := Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}

// Stat is os.Stat.
func Stat(path string) (fs.FileInfo, error) { return at(path).Stat(path) }

// Lstat is os.Lstat.
func Lstat(path string) (fs.FileInfo, error) {
	if isMounted(path) {
		return Stat(path)
	}
	return os.Lstat(path)
}

// EvalSymlinks is filepath.EvalSymlinks.
func EvalSymlinks(path string) (string, error) {
	if !isMounted(path) {
		return filepath.EvalSymlinks(path)
	}
	_, err := Stat(path)
	return filepath.Clean(path), err
}

// ReadDir is os.ReadDir.
func ReadDir(path string) ([]fs.DirEntry, error) { return at(path).ReadDir(path) }

// Mkdir is os.Mkdir.
func Mkdir(path string, mode fs.FileMode) error { return at(path).Mkdir(path, mode) }

// Rename is os.Rename.
func Rename(from, to string) error { return at(from).Rename(from, to) }

// Remove is os.Remove.
func Remove(path string) error { return at(path).Remove(path) }

// CheckWritable asks whether files can be made in a directory, and writes nothing.
func CheckWritable(dir string) error { return at(dir).CheckWritable(dir) }

// WritersOf returns what is known of the writers of a regular file that is open for reading.
func WritersOf(file File) Writers { return at(file.Name()).WritersOf(file) }

// IdentityOf returns that of the file which info describes.
func IdentityOf(info fs.FileInfo) Identity {
	if identity, isMounted := info.Sys().(Identity); isMounted {
		return identity
	}
	return systemIdentityOf(info)
}

// SameFile is os.SameFile.
func SameFile(a, b fs.FileInfo) bool {
	if first, isMounted := a.Sys().(Identity); isMounted {
		second := IdentityOf(b)
		return first.Device == second.Device && first.Inode == second.Inode
	}
	return os.SameFile(a, b)
}
