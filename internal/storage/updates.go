package storage

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/update"
)

const updatesSuffix = ".updates"

// UpdateLog holds what updates have done to one zone, which exists nowhere else. It is for one goroutine at a time.
type UpdateLog struct {
	// Origin and View are written into the file. Another View is at the next Append.
	Origin dnsname.Name
	View   string
	// Edits and Serial are what the file holds.
	Edits  *update.Edits
	Serial uint32

	path, storedView string
	// size is that of the file's whole entries, and seen how this process left it.
	size int
	seen stamp.Stamp
	// file is open between Lock and Unlock.
	file *os.File
}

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

// FindUpdates is UpdatesPath with a look at what was there at the opening. The updates of a view that the Corefile
// no longer has pass to the one view that can be meant, if wasOurs says that the old view had this zone's very file.
func (d *Directory) FindUpdates(origin dnsname.Name, view string, allViews []string, wasOurs func(view string) bool) (path string, exists bool, err error) {
	own, names := d.UpdatesPath(origin, view), d.updates[updatesStem(origin)]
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
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), updatesSuffix) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths, err
}

// ReadUpdateLog changes nothing, and may be used while a server writes. A file that is missing or empty holds no updates.
func ReadUpdateLog(path string) (*UpdateLog, error) {
	l := &UpdateLog{path: path}
	return l, l.read()
}

func (l *UpdateLog) read() error {
	seen, edits := stamp.Take(l.path), new(update.Edits)
	content, err := os.ReadFile(l.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var stored journal.Updates
	if len(content) > 0 {
		stored, err = journal.ParseUpdates(content)
		switch {
		case errors.Is(err, journal.ErrLater):
			return fmt.Errorf("%s %w; run that release", l.path, err)
		case err != nil:
			return fmt.Errorf("%s %w; restore it from a backup or, to go on without the later updates, keep a copy and cut it to %d bytes", l.path, err, stored.Size)
		}
		if err := edits.Apply(stored.Edits); err != nil {
			return fmt.Errorf("%s: %w; restore it from a backup", l.path, err)
		}
		l.Origin, l.View, l.storedView = stored.Origin, stored.View, stored.View
	}
	l.Edits, l.Serial, l.size, l.seen = edits, stored.Serial, stored.Size, seen
	return nil
}

// Empty reports whether nothing has ever been written.
func (l *UpdateLog) Empty() bool { return l.size == 0 }

// IsBehind reports whether another process has written the file.
func (l *UpdateLog) IsBehind() bool { return stamp.Take(l.path) != l.seen }

// Lock keeps other processes from writing, as the two of an upgrade both may. It reports whether it has read what one of them wrote.
func (l *UpdateLog) Lock() (caughtUp bool, err error) {
	for {
		if l.file, err = os.OpenFile(l.path, os.O_RDWR|os.O_CREATE, 0o644); err != nil {
			return false, err
		}
		if err = lock(l.file, true); err == nil && !l.IsBehind() {
			return false, nil
		}
		locked, statErr := l.file.Stat()
		if current, missing := os.Stat(l.path); cmp.Or(err, statErr) == nil && (missing != nil || !os.SameFile(locked, current)) {
			l.Unlock() // it was replaced while we waited
			continue
		}
		switch err = cmp.Or(err, statErr); {
		case err != nil:
		case locked.Size() == 0: // it is new, or someone has removed it, and then Append writes all that we have
			l.size, l.seen = 0, stamp.Take(l.path)
			return false, nil
		default:
			err = l.read()
		}
		if err != nil {
			l.Unlock()
		}
		return true, err
	}
}

// Unlock follows a Lock that had no error.
func (l *UpdateLog) Unlock() { l.file.Close() }

// Append makes edits durable and applies them, or else changes nothing. It needs the lock.
func (l *UpdateLog) Append(serial uint32, edits []byte) error {
	const slack = 1 << 20
	write := l.append
	if l.size == 0 || l.View != l.storedView || l.size > 2*l.Edits.Size()+slack {
		write = l.rewrite
	}
	if err := write(serial, edits); errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("%w; make room on that disk", err)
	} else if err != nil {
		return err
	}
	l.Serial = serial
	return l.Edits.Apply(edits)
}

func (l *UpdateLog) append(serial uint32, edits []byte) (err error) {
	defer func() { l.seen = stamp.Take(l.path) }()
	entry := journal.AppendEdits(nil, serial, edits)
	if l.seen.Size() != int64(l.size) { // what a crash has left of an entry goes first
		err = l.file.Truncate(int64(l.size))
	}
	if err == nil {
		_, err = l.file.WriteAt(entry, int64(l.size))
	}
	if err = cmp.Or(err, l.file.Sync()); err != nil {
		return errors.Join(err, l.file.Truncate(int64(l.size)))
	}
	l.size += len(entry)
	return nil
}

// rewrite compacts the log. It locks the new file before that has the name, so that no other process gets in between.
func (l *UpdateLog) rewrite(serial uint32, edits []byte) error {
	removeLeftovers(l.path)
	content := journal.AppendUpdates(nil, journal.Updates{Origin: l.Origin, View: l.View, Serial: cmp.Or(l.Serial, serial), Edits: l.Edits.Stored()})
	var next *os.File
	err := replaceFile(l.path, func(file *os.File) (err error) {
		if next, err = os.OpenFile(file.Name(), os.O_RDWR, 0); err == nil {
			_, err = file.Write(content)
			err = cmp.Or(err, lock(next, true))
		}
		return err
	})
	if err != nil {
		next.Close()
		return err
	}
	l.file.Close()
	l.file, l.size, l.seen, l.storedView = next, len(content), stamp.Take(l.path), l.View
	return l.append(serial, edits)
}
