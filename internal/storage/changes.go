package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
)

const (
	changesSuffix = ".changes"
	// largestHistory bounds the file, which is then cut to half of that, and what waits in memory for a disk that fails.
	largestHistory = 32 << 20
)

// ChangesPath returns the place of the history that goes with a log of updates.
func ChangesPath(logPath string) string { return besideLog(logPath, changesSuffix) }

// ReadChanges returns the sound entries from a time on. It changes nothing, and may be used while a server writes.
func ReadChanges(path string, since time.Time) (history.Past, error) {
	past, err := (&ChangeLog{path: path}).read()
	return past.Newest(since, math.MaxInt), err
}

// ChangeLog writes one zone's history. It is for one goroutine at a time, and notices if something else writes the file.
type ChangeLog struct {
	path string
	// start is the serial of the version that its first entry leads on from.
	start uint32
	// waiting has the entries that are yet to be written, and waitingSize their size.
	waiting     []*history.Entry
	waitingSize int

	// seen is zero until the file has been read, and then how that was or has been left. The rest is known from then.
	seen stamp.Stamp
	// size is that of its whole entries, or zero if there is no file.
	size int
	// isDamaged is set while it has bytes that are no entry's, and lacksLast while it has lost entries at its end.
	isDamaged, lacksLast bool
	// lastNumber is that of the last entry, and begins the time of the first.
	lastNumber uint64
	begins     time.Time
}

// NewChangeLog returns one that goes on from a version, which may be nil. It reads nothing yet, and the file need not exist.
func NewChangeLog(path string, from *zone.Zone) *ChangeLog {
	l := &ChangeLog{path: path}
	if from != nil {
		l.start = from.Serial()
	}
	return l
}

// Path is that of the file.
func (l *ChangeLog) Path() string { return l.path }

// read takes a damaged file for the entries that are sound in it.
func (l *ChangeLog) read() (history.Past, error) {
	seen := stamp.Take(l.path)
	content, err := disk.ReadFile(l.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	past, size, err := history.Parse(content)
	if errors.Is(err, journal.ErrLater) {
		return nil, fmt.Errorf("%s %w; run that release, or remove the file", l.path, err)
	}
	l.seen, l.size, l.isDamaged, l.begins = seen, size, err != nil && len(content) > 0, past.Begins()
	l.lacksLast, l.lastNumber = past.Last().Number < l.lastNumber, max(l.lastNumber, past.Last().Number)
	l.isDamaged = l.isDamaged || l.lacksLast && size < len(content) // as no crash has torn it
	return past, nil
}

// Add has the next Save write an entry, and give it its number. It passes over an empty one.
func (l *ChangeLog) Add(e *history.Entry) {
	if e.IsEmpty() {
		return
	}
	l.waiting, l.waitingSize = append(l.waiting, e), l.waitingSize+e.Size()
	for l.waitingSize > largestHistory {
		l.waiting, l.waitingSize = l.waiting[1:], l.waitingSize-l.waiting[0].Size()
	}
}

func (l *ChangeLog) setWaiting(entries []*history.Entry) {
	l.waiting, l.waitingSize = nil, 0
	for _, e := range entries {
		l.Add(e)
	}
}

// HasWaiting reports whether the file lacks an entry.
func (l *ChangeLog) HasWaiting() bool { return len(l.waiting) > 0 }

// NextTrim returns when the file is to lose the entries that are older than a span, or zero if it has none.
// That is a little late, so that it is not written anew for each.
func (l *ChangeLog) NextTrim(span time.Duration) time.Time {
	if l.begins.IsZero() {
		return time.Time{}
	}
	return l.begins.Add(span).Add(span / 8)
}

// IsUpToDate reports whether there is no need for a Save.
func (l *ChangeLog) IsUpToDate(span time.Duration) bool {
	return !l.HasWaiting() && !l.mustRewrite(span) && stamp.Take(l.path) == l.seen
}

func (l *ChangeLog) mustRewrite(span time.Duration) bool {
	next := l.NextTrim(span)
	return l.isDamaged || l.lacksLast || l.size > largestHistory || !next.IsZero() && !time.Now().Before(next)
}

// Save writes the waiting entries, which lead to the served zone, and drops those that are older than a span. It waits for
// the disk for an edit or a transfer, and not for an update. A file that it has not written itself gets what it lacks of the
// steps that are kept for IXFR. loss is empty unless it has found entries lost, and then ends a sentence about the history.
func (l *ChangeLog) Save(served *zone.Zone, steps []*zone.Delta, span time.Duration) (loss string, err error) {
	if stamp.Take(l.path) != l.seen {
		past, err := l.read()
		if err != nil {
			return "", err
		}
		entries := append(past.Missed(steps, l.waiting, served, time.Now()), l.waiting...)
		l.setWaiting(past.Reconcile(entries, l.start, served, time.Now()))
	}
	if l.mustRewrite(span) || l.size == 0 && l.HasWaiting() {
		loss, err = l.rewrite(span)
	}
	if err == nil && l.HasWaiting() {
		err = l.appendWaiting()
	}
	return loss, explain(err)
}

func (l *ChangeLog) rewrite(span time.Duration) (loss string, err error) {
	past, err := l.read()
	if err != nil {
		return "", err
	}
	if l.lacksLast {
		loss = fmt.Sprintf("has lost its last changes, as %s has been removed, cut or replaced", l.path)
		past = past.EndingAt(l.lastNumber, time.Now())
	}
	if l.isDamaged {
		loss = "is damaged, and goes on with the changes that can be read; it is kept as " + asidePath(l.path)
		if err := keepAside(l.path); err != nil {
			return "", err
		}
	}
	room := largestHistory
	if l.size > largestHistory {
		room /= 2
	}
	past = past.Newest(time.Now().Add(-span), room)
	content := past.AppendTo(nil)
	written, err := putFile(l.path, 0o644, true, writing(content))
	if err == nil {
		l.seen, l.size, l.begins = written, len(content), past.Begins()
		l.isDamaged, l.lacksLast = false, false
	}
	return loss, err
}

func (l *ChangeLog) appendWaiting() error {
	isDurable := slices.ContainsFunc(l.waiting, func(e *history.Entry) bool { return !e.IsRequested() })
	content := make([]byte, 0, l.waitingSize)
	for i, e := range l.waiting {
		numbered := *e
		numbered.Number = l.lastNumber + 1 + uint64(i)
		content = numbered.AppendTo(content)
	}
	if err := l.writeAt(l.size, content, isDurable); err != nil {
		return err
	}
	for _, e := range l.waiting {
		l.lastNumber++
		e.Number = l.lastNumber
	}
	l.size, l.begins = l.size+len(content), cmp.Or(l.begins, l.waiting[0].Time)
	l.setWaiting(nil)
	return nil
}

// writeAt replaces all from an offset on, such as what a crash or a full disk has left of an entry.
func (l *ChangeLog) writeAt(offset int, content []byte, isDurable bool) error {
	file, err := disk.OpenFile(l.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	defer func() { l.seen = stamp.TakeOpen(l.path, file) }()
	if l.seen.Size() != int64(offset) {
		err = file.Truncate(int64(offset))
	}
	if err == nil {
		_, err = file.WriteAt(content, int64(offset))
	}
	if err == nil && isDurable {
		err = file.Sync()
	}
	if err != nil {
		return errors.Join(err, file.Truncate(int64(offset)))
	}
	return nil
}

// Retract takes back the last entry that was added, for a version that is not served after all.
// If that fails, the next Save reconciles the file with what is served.
func (l *ChangeLog) Retract(e *history.Entry) {
	if e.Number == 0 {
		l.setWaiting(slices.DeleteFunc(l.waiting, func(other *history.Entry) bool { return other == e }))
		return
	}
	_ = l.writeAt(l.size-len(e.AppendTo(nil)), nil, true)
	l.seen, l.lastNumber = stamp.Stamp{}, e.Number-1
}
