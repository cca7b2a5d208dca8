package storage

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/disk"
)

// keysName is that of the folder for generated keys.
const keysName = "keys"

// Backup writes a directory as a tar: first the files of each zone that is served, then all others, and last the keys.
// It is for one goroutine at a time.
type Backup struct {
	dir *Directory
	out *tar.Writer
	// listed has the names that the directory had at the beginning, sorted.
	listed []string
	// isSettled has the names in the tar, and those that must stay out of it.
	isSettled map[string]bool
	buffer    []byte
	// Files counts those that have been written.
	Files int
}

// BeginBackup lists the directory. The file at the path leftOut, which may be empty, stays out of the tar.
func (d *Directory) BeginBackup(w io.Writer, leftOut string) (*Backup, error) {
	b := &Backup{dir: d, out: tar.NewWriter(w), buffer: make([]byte, 32<<10)}
	b.isSettled = map[string]bool{lockName: true, "lost+found": true}
	if name, err := filepath.Rel(disk.RealPath(d.path), disk.RealPath(leftOut)); err == nil && leftOut != "" {
		b.isSettled[filepath.ToSlash(name)] = true
	}
	info, err := disk.Stat(d.path)
	if err != nil {
		return nil, err
	}
	if b.listed, err = ListNames(d.path); err != nil {
		return nil, err
	}
	return b, b.writeHeader("./", info)
}

// Snapshot is some files as they were when they were opened. It stays so, as they are only appended to or replaced.
type Snapshot []openedFile

type openedFile struct {
	name string
	file disk.File
	info fs.FileInfo
}

// Close lets go of the files.
func (s Snapshot) Close() {
	for _, opened := range s {
		opened.file.Close()
	}
}

// OpenZone opens the files of a zone, which must not be writing. The snapshot must be closed, even after an error.
// A zone without a log of updates gets all that is left of its origin's files, so it must come after those with one.
func (b *Backup) OpenZone(config *Config, logPath, changesPath string) (s Snapshot, err error) {
	paths, prefix := append(config.paths(), changesPath), updatesStem(config.Origin)+"."
	if logPath != "" {
		paths = append(paths, logPath, markPath(logPath), KeyHistoryPath(logPath)) // which may be newer than the listing
		prefix = besideLog(filepath.Base(logPath), ".")
	}
	names := b.listedWith(prefix)
	for _, path := range paths {
		if filepath.Dir(path) == filepath.Clean(b.dir.path) { // which a DBFILE need not be
			names = append(names, filepath.Base(path))
		}
	}
	for _, name := range names {
		opened, err := b.open(name)
		if err != nil {
			return s, err
		}
		s = append(s, opened...)
	}
	return s, nil
}

func (b *Backup) listedWith(prefix string) (names []string) {
	i, _ := slices.BinarySearch(b.listed, prefix)
	for ; i < len(b.listed) && strings.HasPrefix(b.listed[i], prefix); i++ {
		names = append(names, b.listed[i])
	}
	return names
}

// open gives nothing for a name that is settled, or is no regular file's.
// It settles a name that is missing too, as a file that came later would not go with the zone's others.
func (b *Backup) open(name string) (Snapshot, error) {
	if b.isSettled[name] {
		return nil, nil
	}
	b.isSettled[name] = true
	info, err := disk.Stat(b.pathOf(name))
	if err != nil || !info.Mode().IsRegular() {
		return nil, unlessMissing(err)
	}
	file, err := disk.Open(b.pathOf(name))
	if err != nil {
		return nil, unlessMissing(err)
	}
	if info, err = file.Stat(); err != nil {
		file.Close()
		return nil, err
	}
	return Snapshot{{name, file, info}}, nil
}

func (b *Backup) pathOf(name string) string { return filepath.Join(b.dir.path, name) }

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// Add copies a snapshot into the tar.
func (b *Backup) Add(s Snapshot) error {
	for _, opened := range s {
		if err := b.writeHeader(opened.name, opened.info); err != nil {
			return err
		}
		size, err := io.CopyBuffer(b.out, io.LimitReader(opened.file, opened.info.Size()), b.buffer)
		if err != nil {
			return err
		}
		if size < opened.info.Size() {
			return fmt.Errorf("%s has been cut short meanwhile; give the command again", opened.file.Name())
		}
		b.Files++
	}
	return nil
}

func (b *Backup) writeHeader(name string, info fs.FileInfo) error {
	header, err := tar.FileInfoHeader(info, "")
	if err != nil {
		return err
	}
	header.Name = name
	header.ModTime = header.ModTime.Truncate(time.Second) // or it could be rounded into the future
	return b.out.WriteHeader(header)
}

// Finish adds all that no zone has, and ends the tar. The keys come last, so that they include all that the zones' files
// name. listKeys is ListNames for their folder, at a moment when no key is half made.
func (b *Backup) Finish(listKeys func() ([]string, error)) error {
	b.isSettled[keysName] = true
	if err := b.addFolder(""); err != nil {
		return err
	}
	keys, err := listKeys()
	if err != nil {
		return err
	}
	if keys != nil {
		if err := b.addNames(keysName, keys); err != nil {
			return err
		}
	}
	return b.out.Close()
}

// addFolder takes "" for the directory itself.
func (b *Backup) addFolder(folder string) error {
	names, err := ListNames(b.pathOf(folder))
	if err != nil {
		return err
	}
	return b.addNames(folder, names)
}

// addNames adds a folder, with what it has under those names.
func (b *Backup) addNames(folder string, names []string) error {
	info, err := disk.Stat(b.pathOf(folder))
	if err == nil && folder != "" {
		err = b.writeHeader(folder+"/", info)
	}
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := b.addOther(path.Join(folder, name)); err != nil {
			return err
		}
	}
	return nil
}

// addOther follows a link to a file, but not one to a directory, which could lead in a circle.
func (b *Backup) addOther(name string) error {
	if b.isSettled[name] || strings.Contains(name, temporaryMark) {
		return nil
	}
	if info, err := disk.Lstat(b.pathOf(name)); err == nil && info.IsDir() {
		return b.addFolder(name)
	}
	opened, err := b.open(name)
	if err != nil {
		return err
	}
	defer opened.Close()
	return b.Add(opened)
}

// BeginChore keeps any other backup or purge from the directory until end is called, as a backup must not have half of
// a purge. It goes without that where the system cannot lock a directory.
func (d *Directory) BeginChore() (end func(), err error) {
	dir, err := disk.Open(d.path)
	if err != nil {
		return nil, err
	}
	if errors.Is(dir.Lock(false), disk.ErrLocked) {
		dir.Close()
		return nil, fmt.Errorf("another backup or purge of %s is under way; give the command again after that", d.path)
	}
	return func() { dir.Close() }, nil
}
