package storage

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/dchest/siphash"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/update"
)

// This file is about a log of updates that meets another history. Neither is merged into the other unless the operator
// says so. An empty rival stands for a zone that has come back with another file, and so may want no updates.

const removedSuffix = ".removed"

// noteState takes the bytes that the file has grown by, or that it starts with.
func (l *UpdateLog) noteState(bytes []byte, isStart bool) {
	var before uint64
	if !isStart {
		before = l.lastState()
	}
	l.states = append(l.states, siphash.Hash(before, 0, bytes))
}

// lastState needs a log that is not empty.
func (l *UpdateLog) lastState() uint64 { return l.states[len(l.states)-1] }

// hasBeen reports whether the file has once been just as another is. Neither may be empty.
func (l *UpdateLog) hasBeen(other *UpdateLog) bool {
	return slices.Contains(l.states, other.lastState())
}

// Finding is what CatchUp has found in the file's place.
type Finding uint8

// The findings. After the last three, the next Append writes the file again from memory.
const (
	// AsLeft is the file as this process left it.
	AsLeft Finding = iota
	// Later is a log that goes on from ours, or any if we have none. It has been read.
	Later
	// Lost is no file, or one with nothing that we have not had.
	Lost
	// Damaged is our own file, which cannot be read to its end. It has been kept under the suffix .bad.
	Damaged
	// Another is a log with a past of its own, as on a volume that was mounted late. It has become the Rival.
	Another
)

// CatchUp takes in what something else has done to the file. It must come before each Append.
// With Later, Lost and Another it returns the last serial of the file that it has found, if any.
// isInNewPlace says that the directory has been replaced, so that a damaged file is not the one that we wrote.
func (l *UpdateLog) CatchUp(isInNewPlace bool) (_ Finding, serial *uint32, _ error) {
	if !l.IsBehind() {
		return AsLeft, nil, nil
	}
	found, err := ReadUpdateLog(l.path)
	switch {
	case errors.Is(err, journal.ErrDamaged) && (isInNewPlace || l.Empty()):
		defer l.FindRival()
		return Another, nil, l.displace(l.rivalPath(l.countRivals()))
	case errors.Is(err, journal.ErrDamaged):
		return Damaged, nil, l.displace(asidePath(l.path))
	case err != nil:
		return AsLeft, nil, err
	}
	l.marked = found.marked
	defer l.FindRival()
	switch {
	case found.Empty() && l.Empty(), !found.Empty() && l.size > 0 && found.lastState() == l.lastState():
		l.seen = found.seen
		return AsLeft, nil, nil
	case found.Empty():
		l.size, l.seen = 0, found.seen
		return Lost, nil, nil
	case l.Empty() || l.size > 0 && found.hasBeen(l):
		found.Origin, found.View = l.Origin, l.View
		*l = *found
		return Later, &found.Serial, nil
	case l.hasBeen(found) || l.Edits.Toward(found.Edits) == nil || l.hasRivalLike(found):
		return Lost, &found.Serial, l.displace(asidePath(l.path))
	}
	return Another, &found.Serial, l.displace(l.rivalPath(l.countRivals()))
}

// hasRivalLike reports whether the same file waits already, as when it is copied in again and again.
func (l *UpdateLog) hasRivalLike(found *UpdateLog) bool {
	rival, err := ReadUpdateLog(l.rivalPath(max(0, l.countRivals()-1)))
	return err == nil && !rival.Empty() && rival.lastState() == found.lastState()
}

// displace moves the file away by its name, as a copy into it may not have ended.
func (l *UpdateLog) displace(to string) error {
	if err := disk.Rename(l.path, to); err != nil {
		return err
	}
	l.size, l.seen, l.marked = 0, stamp.Stamp{Path: l.path}, hasMark(l.path)
	return nil
}

func (l *UpdateLog) rivalPath(number int) string {
	if number == 0 {
		return l.path + ".other"
	}
	return fmt.Sprintf("%s.other%d", l.path, number)
}

func (l *UpdateLog) countRivals() (count int) {
	for stamp.Take(l.rivalPath(count)).Exists {
		count++
	}
	return count
}

// FindRival sets Rival to the last that has come.
func (l *UpdateLog) FindRival() {
	l.Rival = ""
	if count := l.countRivals(); count > 0 {
		l.Rival = l.rivalPath(count - 1)
		l.IsRivalEmpty = stamp.Take(l.Rival).Size() == 0
	}
}

// ReadRival returns the edits of the Rival.
func (l *UpdateLog) ReadRival() (*update.Edits, error) {
	rival, err := ReadUpdateLog(l.Rival)
	if err != nil {
		return nil, err
	}
	return rival.Edits, nil
}

// EndRival appends edits from the Rival, which may be nil, and ends that. It returns where the files of both sides are kept.
func (l *UpdateLog) EndRival(serial uint32, edits []byte) (kept []string, err error) {
	if edits != nil && !l.Empty() {
		kept = append(kept, asidePath(l.path))
		if err := keepAside(l.path); err != nil {
			return nil, explain(err)
		}
	}
	if edits != nil {
		if err := l.Append(serial, edits); err != nil {
			return nil, err
		}
	}
	defer l.FindRival()
	if l.IsRivalEmpty {
		return kept, removeDurably(l.Rival)
	}
	aside := asidePath(l.path)
	if err := disk.Rename(l.Rival, aside); err != nil {
		return nil, err
	}
	return append(kept, aside), syncPath(filepath.Dir(aside))
}

func removedPath(logPath string) string { return besideLog(logPath, removedSuffix) }

// MarkRemoved leaves an empty file beside a log whose zone is no longer served.
func MarkRemoved(logPath string) error {
	if stamp.Take(removedPath(logPath)).Exists || !stamp.Take(logPath).Exists {
		return nil
	}
	return replaceFile(removedPath(logPath), writing(nil))
}

// WasRemoved reports whether the log has that mark.
func (l *UpdateLog) WasRemoved() bool { return stamp.Take(removedPath(l.path)).Exists }

// NoteReturn ends that mark. For a zone that has come back with another file, it becomes the Rival.
func (l *UpdateLog) NoteReturn(hasOtherFile bool) error {
	if !hasOtherFile {
		return removeDurably(removedPath(l.path))
	}
	defer l.FindRival()
	if err := disk.Rename(removedPath(l.path), l.rivalPath(l.countRivals())); err != nil {
		return err
	}
	return syncPath(filepath.Dir(l.path))
}
