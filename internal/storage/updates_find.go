package storage

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
)

func updatesStem(origin dnsname.Name) string {
	return fmt.Sprintf("%s.%.4x", fileName(origin), sha256.Sum256([]byte(origin.Key())))
}

func updatesName(origin dnsname.Name, view string) string {
	return fmt.Sprintf("%s.%.4x", updatesStem(origin), sha256.Sum256([]byte(view)))
}

// UpdatesPath returns the place of a zone's updates in a view. It does not depend on the zone's file, which may move.
func (d *Directory) UpdatesPath(origin dnsname.Name, view string) string {
	return filepath.Join(d.path, updatesName(origin, view)+updatesSuffix)
}

// FindUpdates is UpdatesPath with a look at the last listing. The updates of a view that the Corefile
// no longer has pass to the one view that can be meant, if wasOurs says that the old view had this zone's very file.
func (d *Directory) FindUpdates(origin dnsname.Name, view string, allViews []string, wasOurs func(view string) bool) (path string, exists bool, err error) {
	d.turn.Take()
	own, names := d.UpdatesPath(origin, view), d.updates[updatesStem(origin)]
	d.turn.Release()
	if slices.Contains(names, updatesName(origin, view)) {
		return own, true, nil
	}
	heirs := slices.DeleteFunc(slices.Clone(allViews), func(other string) bool { return slices.Contains(names, updatesName(origin, other)) })
	var orphans []*UpdateLog
	for _, name := range names {
		if slices.ContainsFunc(allViews, func(other string) bool { return updatesName(origin, other) == name }) {
			continue
		}
		switch l, err := ReadUpdateLog(filepath.Join(d.path, name+updatesSuffix)); {
		case err != nil:
			return "", false, err
		case l.Edits.Size() == 0 && l.View != view, l.Empty():
		case l.View == view: // it has passed to us before
			return l.path, true, nil
		case slices.Contains(heirs, l.View):
			heirs = slices.DeleteFunc(heirs, func(other string) bool { return other == l.View })
		default:
			orphans = append(orphans, l)
		}
	}
	switch {
	case len(orphans) == 0:
		return own, false, nil
	case len(orphans) == 1 && len(heirs) <= 1 && wasOurs(orphans[0].View):
		return orphans[0].path, true, nil
	}
	return "", false, fmt.Errorf("%s holds updates of %s for a view that the Corefile no longer has; with the server stopped, rename it to %s if they are this view's, or else move it out of the storage",
		orphans[0].path, origin, own)
}

// UpdateLogsIn returns the paths of those in a storage.
func UpdateLogsIn(dir string) (paths []string, err error) {
	entries, err := disk.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), updatesSuffix) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths, err
}

// UpdateLogs returns the paths of those in the last listing.
func (d *Directory) UpdateLogs() (paths []string) {
	d.turn.Take()
	defer d.turn.Release()
	for _, names := range d.updates {
		for _, name := range names {
			paths = append(paths, filepath.Join(d.path, name+updatesSuffix))
		}
	}
	slices.Sort(paths)
	return paths
}
