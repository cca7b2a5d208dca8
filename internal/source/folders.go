package source

import (
	"io/fs"
	"iter"
	"maps"
	"path/filepath"

	"github.com/authority/authority/internal/disk"
)

// folders is what tells a folder whose volume is away from one whose files were removed. The directory itself is one
// of them. A value never changes, so that it can be read during a look.
type folders struct {
	// identities has each folder as it was when it was last seen and not emptied.
	identities map[string]fs.FileInfo
	// emptied has those that have lost all the files that they had, until one is back or all are given up.
	emptied map[string]loss
	// newcomers has the paths of the files that have come into an emptied folder, which may be a bare mount point.
	newcomers map[string]bool
}

// loss is how many files a folder has lost at once. The zero value is for a folder that is not emptied.
type loss uint8

const (
	lostOne loss = iota + 1
	lostSeveral
)

// after returns the folders as a scan leaves them. lost has the known files whose zones it has not found.
func (f *folders) after(found *scan, lost []*File) *folders {
	next := &folders{maps.Clone(found.folders), f.emptiedIn(found, lost), map[string]bool{}}
	if len(next.emptied) == 0 {
		return next
	}
	for folder := range next.emptied {
		next.identities[folder] = f.identities[folder]
	}
	for _, file := range found.files {
		isNew := found.known[file.Path] == nil || f.newcomers[file.Path]
		for folder := range found.directory.foldersAbove(file.Path) {
			if isNew && next.emptied[folder] != 0 {
				next.newcomers[file.Path] = true
			}
		}
	}
	for _, file := range lost {
		if f.newcomers[file.Path] {
			next.newcomers[file.Path] = true
		}
	}
	return next
}

// emptiedIn returns the folders that have lost files, and have kept none.
func (f *folders) emptiedIn(found *scan, lost []*File) map[string]loss {
	if len(lost) == 0 {
		return nil
	}
	emptied, counts, kept := map[string]loss{}, map[string]int{}, f.keptIn(found)
	for _, file := range lost {
		for folder := range found.directory.foldersAbove(file.Path) {
			if kept[folder] {
				break
			}
			// Files that were in doubt already must not hold up the removal of a single one.
			if !file.isUnknown || f.isAnother(folder, found) {
				counts[folder]++
			}
			emptied[folder] = max(lostOne, f.emptied[folder])
			if counts[folder] > 1 {
				emptied[folder] = lostSeveral
			}
		}
	}
	return emptied
}

// keptIn returns the folders that still have the file of a zone which they had, at whatever path.
// One that is now on another volume has kept none, as old files may lie under a mount point.
func (f *folders) keptIn(found *scan) map[string]bool {
	kept := map[string]bool{}
	for path, file := range found.known {
		i, hasOrigin := found.byOrigin[file.Origin.Key()]
		if !hasOrigin || f.newcomers[path] {
			continue
		}
		for folder := range found.directory.foldersAbove(path) {
			kept[folder] = kept[folder] || isInside(folder, found.files[i].Path) && !f.isOnOtherVolume(folder, found)
		}
	}
	return kept
}

// isSame and isAnother are both false for a folder that is missing, or that has not been seen with its files.
func (f *folders) isSame(folder string, found *scan) bool {
	before, now := f.identities[folder], found.folders[folder]
	return before != nil && now != nil && disk.SameFile(before, now)
}

func (f *folders) isAnother(folder string, found *scan) bool {
	before, now := f.identities[folder], found.folders[folder]
	return before != nil && now != nil && !disk.SameFile(before, now)
}

func (f *folders) isOnOtherVolume(folder string, found *scan) bool {
	return f.isAnother(folder, found) && disk.IdentityOf(f.identities[folder]).Device != disk.IdentityOf(found.folders[folder]).Device
}

// foldersAbove takes a path in the directory, and yields its folders from the nearest to the directory itself.
func (d *Directory) foldersAbove(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for folder, root := path, d.root(); folder != root; {
			if folder = filepath.Dir(folder); !yield(folder) {
				return
			}
		}
	}
}

// root is the directory's path as foldersAbove spells it.
func (d *Directory) root() string { return filepath.Clean(d.Path) }

func isInside(folder, path string) bool {
	relative, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(relative)
}
