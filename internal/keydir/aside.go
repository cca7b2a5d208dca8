package keydir

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
)

// Names lists the directory at a moment when the server is changing no key.
func (d *Directory) Names() ([]string, error) {
	d.turn.Take()
	defer d.turn.Release()
	return storage.ListNames(d.path)
}

// SetAside moves all of a zone's keys and marks into a new folder of the directory.
// It returns their new paths, even after an error.
func (d *Directory) SetAside(origin dnsname.Name, now time.Time) (moved []string, err error) {
	d.turn.Take()
	defer d.turn.Release()
	all, err := storage.ListNames(d.path)
	if err != nil {
		return nil, err
	}
	d.listed = time.Time{}
	folder := d.unusedFolder(now)
	// After a crash, a key must not be found without its private half, or without its mark.
	for _, suffix := range []string{publicSuffix, privateSuffix, WithdrawnSuffix} {
		names := slices.DeleteFunc(slices.Clone(all), func(name string) bool {
			return filepath.Ext(name) != suffix || !isFileOf(origin, name)
		})
		if len(names) == 0 {
			continue
		}
		count, err := storage.MoveInto(folder, names)
		for _, name := range names[:count] {
			moved = append(moved, filepath.Join(folder, name))
		}
		if err != nil {
			return moved, err
		}
	}
	return moved, nil
}

// isFileOf goes by the name as Read does.
func isFileOf(origin dnsname.Name, name string) bool {
	if filepath.Ext(name) == WithdrawnSuffix {
		name = keyMarkedBy(name)
	}
	prefix, _, _ := strings.Cut(name, "+")
	return strings.EqualFold(prefix, signer.FilePrefix(origin))
}

// unusedFolder returns the path of one that does not exist, so that no key takes the place of another.
func (d *Directory) unusedFolder(now time.Time) string {
	first := filepath.Join(d.path, "purged-"+now.UTC().Format("20060102T150405Z"))
	folder := first
	for number := 2; stamp.Take(folder).Exists; number++ {
		folder = fmt.Sprintf("%s-%d", first, number)
	}
	return folder
}
