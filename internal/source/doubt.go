package source

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paste"
	"github.com/authority/authority/internal/stamp"
)

// This file tells the files that are unknown from those that were removed.

const (
	// mountedMark is the file with which an operator says that a folder is the real one, whatever it has lost.
	mountedMark = ".mounted"
	// kubernetesData is the link to the current version in the volume of a ConfigMap or a Secret.
	kubernetesData = "..data"
)

// doubtOfAll returns an error if the scan says nothing of any file that it has not found.
func (l *Listing) doubtOfAll(found *scan) error {
	folders, root := l.folders.Load(), l.directory.root()
	isEmpty := len(found.files) == 0
	isReplaced := l.lost != nil && folders.isAnother(root, found)
	looksUnmounted := folders.emptied[root] == lostSeveral || isEmpty && (l.wary || isReplaced)
	switch err := found.unreadable[l.directory.Path]; {
	case errors.Is(err, fs.ErrNotExist) && l.lost == nil && !l.wary:
		return nil
	case err != nil:
		return fmt.Errorf("the directory cannot be read: %w", err)
	case !looksUnmounted || isConfirmed(root):
		return nil
	case l.lost == nil:
		return unmountedError(l.directory.Path, "no zone files")
	}
	return unmountedError(l.directory.Path, noneOfItsFiles)
}

// doubtOfFolder is for the files that a folder has lost. It returns nil if they were removed, and ofAll if no folder
// below the directory tells. The nearest folder goes first, as that is the mount point.
func (l *Listing) doubtOfFolder(folder string, found *scan, ofAll error) error {
	if folder == l.directory.root() || found.unreadable[l.directory.Path] != nil {
		return ofAll
	}
	switch err := found.hiding(folder); {
	case err != nil:
		return fmt.Errorf("a folder of zones cannot be read: %w", err)
	case found.dangling[folder]:
		return danglingError(folder)
	case l.folders.Load().emptied[folder] == 0 || isConfirmed(folder):
		return nil
	case l.looksUnmounted(folder, found):
		return unmountedError(folder, noneOfItsFiles)
	}
	return l.doubtOfFolder(filepath.Dir(folder), found, ofAll)
}

// looksUnmounted is for an emptied folder below the directory.
func (l *Listing) looksUnmounted(folder string, found *scan) bool {
	switch folders := l.folders.Load(); {
	case found.folders[folder] == nil: // an unmount would have left the mount point
		return false
	case l.directory.isOfKubernetes(folder):
		return false
	case !folders.isSame(folder, found):
		return true
	default:
		above := slices.Collect(l.directory.foldersAbove(folder))
		return folders.emptied[folder] == lostSeveral && !slices.ContainsFunc(above, isConfirmed)
	}
}

// isOfKubernetes reports whether a folder is a ConfigMap's volume, or lies in one of its versions. Each update replaces
// the folders of those, and nobody can leave a mark there.
func (d *Directory) isOfKubernetes(folder string) bool {
	if stamp.Take(filepath.Join(folder, kubernetesData)).Exists {
		return true
	}
	inside, err := masterfile.PathInside(d.Path, folder)
	return err == nil && strings.Contains("/"+filepath.ToSlash(inside), "/..")
}

func isConfirmed(folder string) bool { return stamp.Take(filepath.Join(folder, mountedMark)).Exists }

const noneOfItsFiles = "none of the zone files that it had"

func unmountedError(folder, has string) error {
	return fmt.Errorf("the directory %s has %s, as if its volume were not mounted; if that is meant, run: touch %s",
		folder, has, paste.Path(filepath.Join(folder, mountedMark)))
}

func danglingError(link string) error {
	return fmt.Errorf("the link %s cannot be followed, as if its volume were not mounted; if that is meant, run: rm %s",
		link, paste.Path(link))
}
