// Package stamp tells whether files have changed without reading them.
package stamp

import (
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/authority/authority/internal/disk"
)

// Stamp is the state of the file that a path leads to, through any links.
// Two stamps of a path are equal unless the file was edited or replaced.
type Stamp struct {
	Path   string
	Exists bool
	// Modified is in Unix nanoseconds.
	Modified int64
	size     int64
	mode     fs.FileMode
	identity disk.Identity
}

// Take stamps the file that is at path now.
func Take(path string) Stamp {
	info, err := disk.Stat(path)
	if err != nil {
		return Stamp{Path: path}
	}
	return of(path, info)
}

// TakeOpen stamps an open file that was at path. If it no longer is, no stamp of the path equals the result.
func TakeOpen(path string, file disk.File) Stamp {
	info, err := file.Stat()
	if err != nil {
		return Stamp{Path: path}
	}
	return of(path, info)
}

func of(path string, info fs.FileInfo) Stamp {
	return Stamp{
		Path: path, Exists: true, Modified: info.ModTime().UnixNano(),
		size: info.Size(), mode: info.Mode(), identity: disk.IdentityOf(info),
	}
}

// RenamedTo stamps the same file after it has been renamed. If something else has taken the path since,
// no stamp of the path equals the result.
func (s Stamp) RenamedTo(path string) Stamp {
	now := Take(path)
	s.Path, s.identity.Changed = path, now.identity.Changed // which a rename may move
	return s
}

// Retake stamps the same paths again.
func Retake(stamps []Stamp) []Stamp {
	fresh := make([]Stamp, len(stamps))
	for i, s := range stamps {
		fresh[i] = Take(s.Path)
	}
	return fresh
}

// Writers returns what is known of the processes that have the file open for writing.
func (s Stamp) Writers() disk.Writers {
	if !s.Exists || s.IsSpecial() {
		return disk.NoWriter
	}
	file, err := disk.OpenFile(s.Path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return disk.NoWriter // nor can half of it be read
	}
	defer file.Close()
	return disk.WritersOf(file)
}

// IsSpecial reports whether there is something at the path, and that is no regular file.
func (s Stamp) IsSpecial() bool { return !s.mode.IsRegular() }

// Size is the file's length.
func (s Stamp) Size() int64 { return s.size }

// Changed is the time of the last change to the file's content or attributes.
func (s Stamp) Changed() time.Time {
	if s.identity.Changed != 0 {
		return time.Unix(0, s.identity.Changed)
	}
	return time.Unix(0, s.Modified)
}
