package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/stamp"
)

const temporaryMark = ".writing-"

// temporaryPath returns one of the places at which the next content of path is written.
func temporaryPath(path string, number int) string {
	return filepath.Join(filepath.Dir(path), fmt.Sprintf(".%s%s%d", filepath.Base(path), temporaryMark, number))
}

// createTemporary makes the first temporary file for path that does not exist.
func createTemporary(path string) (disk.File, error) {
	for number := 0; ; number++ {
		file, err := disk.OpenFile(temporaryPath(path, number), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
		if !errors.Is(err, fs.ErrExist) {
			return file, err
		}
	}
}

// removeLeftovers clears what killed processes have left of a replaceFile. What it cannot remove does no harm.
func removeLeftovers(path string) {
	for number := 0; disk.Remove(temporaryPath(path, number)) == nil; {
		number++
	}
}

// replaceFile leaves the old content or the new at path, whenever the process or the machine stops.
func replaceFile(path string, write func(disk.File) error) error {
	_, err := putFile(path, 0o644, true, write)
	return err
}

// writing is for replaceFile and putFile, where the whole content is at hand.
func writing(content []byte) func(disk.File) error {
	return func(file disk.File) error {
		_, err := file.Write(content)
		return err
	}
}

// WritePrivate makes a durable file, and its directory if need be, that only their owner can read.
func WritePrivate(path string, content []byte) error {
	dir := filepath.Dir(path)
	if err := disk.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	} else if err == nil {
		if err := syncPath(filepath.Dir(dir)); err != nil {
			return err
		}
	}
	_, err := putFile(path, 0o600, true, writing(content))
	return err
}

// putFile is replaceFile if durable, and otherwise holds only against the end of the process.
// The stamp is that of the file which it has written, even if another process has replaced that at once.
func putFile(path string, mode fs.FileMode, durable bool, write func(disk.File) error) (stamp.Stamp, error) {
	file, err := createTemporary(path)
	if err != nil {
		return stamp.Stamp{}, err
	}
	if err = cmp.Or(write(file), file.Chmod(mode)); err == nil && durable {
		err = file.Sync()
	}
	err = cmp.Or(err, file.Close())
	written := stamp.Take(file.Name())
	if err == nil {
		err = disk.Rename(file.Name(), path)
	}
	if err != nil {
		return stamp.Stamp{}, errors.Join(err, disk.Remove(file.Name()))
	}
	if durable {
		err = syncPath(filepath.Dir(path))
	}
	return written.RenamedTo(path), err
}

func syncPath(path string) error {
	if runtime.GOOS == "windows" { // which syncs only what is open for writing
		return nil
	}
	file, err := disk.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Sync()
}

// makeDirectory makes one, and those above it that are missing, so that a power cut does not take them back.
func makeDirectory(path string, mode fs.FileMode) error {
	above := filepath.Dir(path)
	err := disk.Mkdir(path, mode)
	if errors.Is(err, fs.ErrNotExist) && above != path {
		if err = makeDirectory(above, mode); err == nil {
			err = disk.Mkdir(path, mode)
		}
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil
	case err != nil:
		return err
	}
	if err = syncPath(above); err != nil { // the next try must make it again, or it would take it for durable
		_ = disk.Remove(path)
	}
	return err
}

// removeDurably takes a file that is missing for removed.
func removeDurably(path string) error {
	if err := disk.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return syncPath(filepath.Dir(path))
}

// setAside keeps a file that is no good copy, as it may be someone's only master file.
func setAside(path string) error {
	if err := disk.Rename(path, asidePath(path)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// keepAside is setAside for a file that must stay in its place until it is replaced.
func keepAside(path string) error {
	content, err := disk.ReadFile(path)
	if err != nil {
		return err
	}
	return replaceFile(asidePath(path), writing(content))
}

func asidePath(path string) string {
	aside := path + ".bad"
	for n := 1; ; n++ {
		if _, err := disk.Lstat(aside); err != nil {
			return aside
		}
		aside = fmt.Sprintf("%s.bad%d", path, n)
	}
}

// ListNames returns those in a directory, sorted. A directory that is missing has none.
func ListNames(dir string) (names []string, err error) {
	entries, err := disk.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

// ReplacePrivate leaves at path what was there, or else all that write has written, which only its owner can read.
// The file that it writes meanwhile is one that no backup takes.
func ReplacePrivate(path string, write func(io.Writer) error) error {
	_, err := putFile(path, 0o600, true, func(file disk.File) error { return write(file) })
	return err
}

// MoveInto moves files of a directory into a private folder in that, which it makes if need be.
// It returns how many it has moved, even after an error.
func MoveInto(folder string, names []string) (moved int, err error) {
	dir := filepath.Dir(folder)
	if err := makeDirectory(folder, 0o700); err != nil {
		return 0, err
	}
	for _, name := range names {
		if err := disk.Rename(filepath.Join(dir, name), filepath.Join(folder, name)); err != nil {
			return moved, err
		}
		moved++
	}
	if err := syncPath(folder); err != nil { // first, so that a power cut leaves each file in one place at least
		return moved, err
	}
	return moved, syncPath(dir)
}
