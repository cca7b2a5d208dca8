package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/update"
)

const (
	updatesSuffix = ".updates"
	// slack is how much a log may grow beyond twice what still counts.
	slack = 1 << 20
)

// besideLog returns the path of a file that is named as a log is, but for its suffix.
func besideLog(logPath, suffix string) string {
	return strings.TrimSuffix(logPath, updatesSuffix) + suffix
}

// UpdateLog holds what updates have done to one zone, which exists nowhere else. It is for one goroutine at a time.
type UpdateLog struct {
	// Origin and View are written into the file. Another View is at the next Append.
	Origin dnsname.Name
	View   string
	// Edits and Serial are what the file holds, or is to.
	Edits  *update.Edits
	Serial uint32
	// Rival is the path of another history's log that waits beside this one until it is settled, or "".
	Rival        string
	IsRivalEmpty bool

	path, storedView string
	// begun is set once there has been an entry.
	begun bool
	// marked is set while the log's mark is on disk.
	marked bool
	// isKeyless is set while the file has the earlier format.
	isKeyless bool
	// states has a hash of the file after each entry since its last compaction. They tell its past from another's.
	states []uint64
	// size is that of the file's whole entries, or zero if the file must be written anew.
	size int
	// leastToCompact puts off a compaction that has failed.
	leastToCompact int
	// seen is how this process left the file.
	seen stamp.Stamp
}

// ReadUpdateLog changes nothing, and may be used while a server writes. A file that is missing or empty holds no updates.
func ReadUpdateLog(path string) (*UpdateLog, error) {
	return readUpdateLog(path, func(uint32) bool { return true })
}

func readUpdateLog(path string, wants func(serial uint32) bool) (*UpdateLog, error) {
	l := &UpdateLog{path: path, seen: stamp.Take(path), Edits: new(update.Edits)}
	l.marked = hasMark(path)
	l.FindRival()
	content, err := disk.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if len(content) == 0 {
		return l, nil
	}
	stored, err := journal.ParseUpdatesWhile(content, wants)
	switch {
	case errors.Is(err, journal.ErrLater):
		return nil, fmt.Errorf("%s %w; run that release", path, err)
	case err != nil:
		return nil, fmt.Errorf("%s %w; restore it from a backup or, to go on without the later updates, "+
			"keep a copy and cut it to %d bytes", path, err, stored.Size)
	}
	if err := l.Edits.Apply(stored.Edits); err != nil {
		return nil, fmt.Errorf("%s %w (%w); restore it from a backup", path, journal.ErrDamaged, err)
	}
	l.Origin, l.View, l.storedView = stored.Origin, stored.View, stored.View
	l.Serial, l.size, l.begun, l.isKeyless = stored.Serial, stored.Size, true, stored.IsKeyless
	start := 0
	for _, end := range stored.Ends {
		l.noteState(content[start:end], start == 0)
		start = end
	}
	return l, nil
}

// ReadUpdateLogUpTo leaves out any entries after a serial. The log is then behind its file.
func ReadUpdateLogUpTo(path string, serial uint32) (*UpdateLog, error) {
	hasMore := false
	l, err := readUpdateLog(path, func(entry uint32) bool {
		hasMore = record.SerialAfter(entry, serial)
		return !hasMore
	})
	if err == nil && hasMore {
		l.seen = stamp.Stamp{}
	}
	return l, err
}

// EditsAt returns the edits as they were at an earlier serial, or as near to that as the file goes back.
func (l *UpdateLog) EditsAt(serial uint32) *update.Edits {
	if !record.SerialAfter(l.Serial, serial) {
		return l.Edits
	}
	earlier, err := ReadUpdateLogUpTo(l.path, serial)
	if err != nil || earlier.Empty() {
		return l.Edits
	}
	return earlier.Edits
}

// Path is that of the file, which need not exist.
func (l *UpdateLog) Path() string { return l.path }

// Empty reports whether nothing has ever been written.
func (l *UpdateLog) Empty() bool { return !l.begun }

// IsBehind reports whether something else has written or removed the file.
func (l *UpdateLog) IsBehind() bool { return stamp.Take(l.path) != l.seen }

// NeedsWriting reports whether the disk lacks something that an Append without edits would put there.
func (l *UpdateLog) NeedsWriting() bool {
	return l.begun && (l.size == 0 || l.View != l.storedView || !l.marked)
}

// Append makes edits durable and applies them, or else changes nothing.
func (l *UpdateLog) Append(serial uint32, edits []byte) error {
	if err := l.prepareFile(serial); err != nil {
		return explain(err)
	}
	if err := l.append(serial, edits); err != nil {
		return explain(err)
	}
	l.Serial = serial
	return l.Edits.Apply(edits)
}

// Remember applies edits that could not be written. The next Append writes the file anew.
func (l *UpdateLog) Remember(serial uint32, edits []byte) error {
	l.Serial, l.size = serial, 0
	return l.Edits.Apply(edits)
}

// MustRewrite reports whether the next Append writes the file anew, as that lacks something, or has grown to twice what
// still counts.
func (l *UpdateLog) MustRewrite() bool {
	return !l.takesEntries() || l.size > max(2*l.Edits.Size()+slack, l.leastToCompact)
}

func (l *UpdateLog) takesEntries() bool { return l.size > 0 && l.View == l.storedView && !l.isKeyless }

// prepareFile writes the file and its mark anew, where they need it.
func (l *UpdateLog) prepareFile(serial uint32) error {
	if l.MustRewrite() {
		err := l.rewrite(serial)
		if err != nil && !l.takesEntries() {
			return err
		}
		l.leastToCompact = 0
		if err != nil { // the entry may fit where a second file does not
			l.leastToCompact = l.size + l.size/4
		}
	}
	if !l.marked {
		return l.writeMark(l.Serial)
	}
	return nil
}

var errReplaced = errors.New("the file has just been replaced")

func (l *UpdateLog) append(serial uint32, edits []byte) error {
	file, err := disk.OpenFile(l.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if stamp.TakeOpen(l.path, file) != l.seen {
		return fmt.Errorf("%s: %w", l.path, errReplaced)
	}
	defer func() { l.seen = stamp.TakeOpen(l.path, file) }()
	entry := journal.AppendEdits(nil, serial, edits)
	if l.seen.Size() != int64(l.size) { // what a crash has left of an entry goes first
		err = file.Truncate(int64(l.size))
	}
	if err == nil {
		_, err = file.WriteAt(entry, int64(l.size))
	}
	if err = cmp.Or(err, file.Sync()); err != nil {
		return errors.Join(err, file.Truncate(int64(l.size)))
	}
	l.size += len(entry)
	l.noteState(entry, false)
	return nil
}

// rewrite replaces the file by one that has just what still counts.
// If the new file has the name, and a crash could take that back, nothing may be appended to it: it must be written again.
func (l *UpdateLog) rewrite(serial uint32) error {
	if l.begun {
		serial = l.Serial
	}
	content := journal.AppendUpdates(nil, journal.Updates{Origin: l.Origin, View: l.View, Serial: serial, Edits: l.Edits.Stored()})
	written, err := putFile(l.path, 0o644, true, writing(content))
	if written.Exists {
		if l.size > slack {
			l.states = nil
		}
		l.size, l.seen = 0, written
		l.noteState(content, true)
	}
	if err != nil {
		return err
	}
	l.size, l.Serial, l.storedView, l.begun, l.isKeyless = len(content), serial, l.View, true, false
	return nil
}
