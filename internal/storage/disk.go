package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"

	"github.com/authority/authority/internal/stamp"
)

const temporaryMark = ".writing-"

func temporaryPrefix(path string) string { return "." + filepath.Base(path) + temporaryMark }

// replaceFile leaves the old content or the new at path, whenever the process or the machine stops.
func replaceFile(path string, write func(*os.File) error) error {
	_, err := putFile(path, 0o644, true, write)
	return err
}

// WritePrivate makes a durable file, and its directory if need be, that only their owner can read.
func WritePrivate(path string, content []byte) error {
	dir := filepath.Dir(path)
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	} else if err == nil {
		if err := syncPath(filepath.Dir(dir)); err != nil {
			return err
		}
	}
	_, err := putFile(path, 0o600, true, func(file *os.File) error {
		_, err := file.Write(content)
		return err
	})
	return err
}

// putFile is replaceFile if durable, and otherwise holds only against the end of the process.
// The stamp is that of the file which it has written, even if another process has replaced that at once.
func putFile(path string, mode fs.FileMode, durable bool, write func(*os.File) error) (stamp.Stamp, error) {
	dir := filepath.Dir(path)
	file, err := os.CreateTemp(dir, temporaryPrefix(path))
	if err != nil {
		return stamp.Stamp{}, err
	}
	if err = cmp.Or(write(file), file.Chmod(mode)); err == nil && durable {
		err = file.Sync()
	}
	err = cmp.Or(err, file.Close())
	written := stamp.Take(file.Name())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return stamp.Stamp{}, errors.Join(err, os.Remove(file.Name()))
	}
	if durable {
		err = syncPath(dir)
	}
	return written.RenamedTo(path), err
}

func syncPath(path string) error {
	if runtime.GOOS == "windows" { // which syncs only what is open for writing
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Sync()
}

// leftovers holds the temporary files that each directory had when this process
// first looked. So thousands of zones read it once, and none removes a file in use.
var leftovers = struct {
	sync.Mutex
	byDir map[string][]string
}{byDir: map[string][]string{}}

// removeLeftovers clears what a killed process left of a replaceFile. What it cannot remove does no harm.
func removeLeftovers(path string) {
	leftovers.Lock()
	defer leftovers.Unlock()
	dir := filepath.Dir(path)
	names, known := leftovers.byDir[dir]
	if !known {
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			if strings.Contains(entry.Name(), temporaryMark) {
				names = append(names, entry.Name())
			}
		}
		leftovers.byDir[dir] = names
	}
	for _, name := range names {
		if strings.HasPrefix(name, temporaryPrefix(path)) {
			_ = os.Remove(filepath.Join(dir, name))
		}
	}
}

// setAside keeps a file that is no good copy, as it may be someone's only master file.
func setAside(path string) error {
	if err := os.Rename(path, asidePath(path)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// keepAside is setAside for a file that must stay in its place until it is replaced.
func keepAside(path string) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return replaceFile(asidePath(path), func(file *os.File) error {
		_, err := file.Write(content)
		return err
	})
}

func asidePath(path string) string {
	aside := path + ".bad"
	for n := 1; ; n++ {
		if _, err := os.Lstat(aside); err != nil {
			return aside
		}
		aside = fmt.Sprintf("%s.bad%d", path, n)
	}
}
