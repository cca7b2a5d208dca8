package disk

import (
	"io/fs"
	"os"
)

// System is the file system of the machine.
type System struct{}

type systemFile struct{ *os.File }

func systemFileOf(file *os.File, err error) (File, error) {
	if err != nil {
		return nil, err
	}
	return systemFile{file}, nil
}

// OpenFile is os.OpenFile.
func (System) OpenFile(path string, flags int, mode fs.FileMode) (File, error) {
	return systemFileOf(os.OpenFile(path, flags, mode))
}

// Stat is os.Stat.
func (System) Stat(path string) (fs.FileInfo, error) { return os.Stat(path) }

// ReadDir is os.ReadDir.
func (System) ReadDir(path string) ([]fs.DirEntry, error) { return os.ReadDir(path) }

// Mkdir is os.Mkdir.
func (System) Mkdir(path string, mode fs.FileMode) error { return os.Mkdir(path, mode) }

// Rename is os.Rename.
func (System) Rename(from, to string) error { return os.Rename(from, to) }

// Remove is os.Remove.
func (System) Remove(path string) error { return os.Remove(path) }
