// Package source keeps zones in step with the files that they come from.
package source

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
)

const (
	// quietPeriod is how long an edited file must stay as it is before it is read.
	quietPeriod = time.Second
	// writerPatience is the same for a file that some process keeps open for writing.
	writerPatience = time.Minute
	// startPatience bounds the wait for a writer in a start, a reload or a command.
	startPatience = 3 * time.Second
	// clockTick is above the steps in which systems stamp files. An edit in the
	// same step as our read would leave the stamp as it is.
	clockTick = 20 * time.Millisecond
)

const readUnfinished = "the file was read while it was still being written, as there is no other version to serve; " +
	"once it is whole, raise its serial"

// ErrBeingWritten is the error for a file whose writer has not finished.
var ErrBeingWritten = errors.New("the file was not read, as some process has it open for writing or keeps changing it")

// File is a master file and the origin under which it is read.
type File struct {
	Path    string
	Origin  dnsname.Name
	Options *masterfile.Options
	// Listed is set for a file that was found in a Directory, and may go again.
	Listed bool

	// failed is set if the last load has.
	failed bool
	// isUnknown is set from a Change that says so until the next load. whyUnknown is the error of that Change.
	isUnknown  bool
	whyUnknown string
	// standsInFor is the path of the file that this one has replaced, if it was a spare until that went.
	standsInFor string
	loaded      []stamp.Stamp // what the last load read
	seen        []stamp.Stamp // what the last look found
	since       time.Time     // when seen last changed
	// unreadable is the error of a load that may work when tried again.
	unreadable string
}

// Change is the outcome of reading a file.
type Change struct {
	File *File
	// Zones has a zone for each class, unless Err is set.
	Zones []*zone.Zone
	// Remarks are the warnings, and the errors of records that were left out.
	Remarks []masterfile.Message
	// LeftOut counts those records.
	LeftOut int
	Err     error
	// Modified is the latest modification time of the file and its includes.
	Modified time.Time
	// Files holds the file and its includes, as they were read.
	Files []stamp.Stamp
	// ReadAt is when the files were last seen to be as they were read.
	ReadAt time.Time
	// Untouched is set if the file was not read, as it is what the caller has already.
	Untouched bool
	// Gone is set if a directory no longer has a file for the origin.
	Gone bool
	// Missing is the path of the file, or of an include, if that is not there.
	Missing string
	// Unreadable is set if one is there and could not be opened.
	Unreadable bool
	// Unknown is set if the file is not found, and may not have been removed. Err has the doubt.
	Unknown bool
}

// load reads the file now, or as soon as it is no longer being written. It
// does not if the file is as the caller knows it from a good read.
// If the wait ends first, the change has ErrBeingWritten.
func (f *File) load(known []stamp.Stamp) Change {
	if known != nil && slices.Equal(stamp.Retake(known), known) {
		f.loaded, f.seen, f.isUnknown = known, known, false
		return Change{File: f, Files: known, ReadAt: time.Now(), Untouched: true}
	}
	before := f.loaded
	if before == nil {
		before = known
	}
	busy := f.Path
	for deadline := time.Now().Add(startPatience); ; time.Sleep(clockTick) {
		isLate, isFinished := time.Now().After(deadline), true
		options := *f.Options
		options.Admit = func(s stamp.Stamp, file disk.File) error {
			if slices.Contains(before, s) || !mayBeUnfinished(s, file) {
				return nil
			}
			// A writer that has paused for long gets no wait, so that many such files do not add theirs up.
			busy, isFinished, isLate = s.Path, false, isLate || ageOf(s) >= startPatience
			return ErrBeingWritten
		}
		if result, isWhole := f.read(options); isWhole && isFinished {
			return f.accept(result)
		}
		if isLate {
			break
		}
	}
	f.failed, f.since = true, time.Now()
	err := fmt.Errorf("%s: %w", printable.String(busy), ErrBeingWritten)
	return Change{File: f, Err: err, ReadAt: time.Now(), Unreadable: true}
}

// loadUnfinished takes the file as it is, with a warning. It reports false if the file changed during the read.
func (f *File) loadUnfinished() (Change, bool) {
	result, isWhole := f.read(*f.Options)
	if !isWhole {
		return Change{}, false
	}
	change := f.accept(result)
	f.loaded, f.failed, f.since = nil, true, time.Now() // so that it is read again once it has settled
	change.Remarks = append(change.Remarks, masterfile.Message{File: f.Path, Warning: true, Text: readUnfinished})
	return change, true
}

// read parses the file, and reports whether it and its includes stood still meanwhile.
func (f *File) read(options masterfile.Options) (result *masterfile.Result, isWhole bool) {
	result = masterfile.Load(f.Path, f.Origin, options)
	f.seen = stamp.Retake(result.Files)
	if !slices.Equal(f.seen, result.Files) {
		return result, false
	}
	f.seen = result.Files // one slice less for each of many zones
	return result, true
}

// NoteFailure has a file that was read, but turned down, watched like one that could not be.
func (f *File) NoteFailure() { f.failed = true }

func (f *File) isUnread() bool { return f.loaded == nil && !f.failed }

// mayBeUnfinished goes by the file's own time. After writerPatience, a writer that keeps it open is taken to be done.
func mayBeUnfinished(s stamp.Stamp, file disk.File) bool {
	switch age := ageOf(s); {
	case age < clockTick:
		return true
	case age < quietPeriod:
		return disk.WritersOf(file) != disk.NoWriter
	default:
		return age < writerPatience && disk.WritersOf(file) == disk.SomeWriter
	}
}

func ageOf(s stamp.Stamp) time.Duration { return time.Since(s.Changed()).Abs() }

// writers returns the worst that is known of the file and its includes.
func (f *File) writers() (worst disk.Writers) {
	for _, s := range f.seen {
		worst = max(worst, s.Writers())
	}
	return worst
}

// edited reports whether the files differ from what was last loaded.
func (f *File) edited(now time.Time) bool {
	if f.seen == nil {
		f.seen, f.since = []stamp.Stamp{stamp.Take(f.Path)}, now
	} else if current := stamp.Retake(f.seen); !slices.Equal(current, f.seen) {
		f.seen, f.since = current, now
	}
	return f.isUnknown || !slices.Equal(f.seen, f.loaded)
}

func (f *File) settled(now time.Time) bool {
	quiet := now.Sub(f.since)
	return quiet >= writerPatience || quiet >= quietPeriod && f.writers() != disk.SomeWriter
}

// reload reports false if it met files other than those that were seen to settle.
func (f *File) reload() (Change, bool) {
	result := masterfile.Load(f.Path, f.Origin, *f.Options)
	if current := stamp.Retake(result.Files); !slices.Equal(current, f.seen) {
		f.seen, f.since = current, time.Now()
		return Change{}, false
	}
	return f.accept(result), true
}

func (f *File) accept(result *masterfile.Result) Change {
	change := Change{File: f, Zones: result.Zones, Err: result.Err(), Files: result.Files, ReadAt: time.Now()}
	change.Missing, change.Unreadable, change.LeftOut = result.Missing, result.Unreadable, result.LeftOut
	newest := slices.MaxFunc(result.Files, func(a, b stamp.Stamp) int { return cmp.Compare(a.Modified, b.Modified) })
	change.Modified = time.Unix(0, newest.Modified)
	for _, m := range result.Messages {
		if m.Warning || m.LeftOut {
			change.Remarks = append(change.Remarks, m)
		}
	}
	f.isUnknown = false
	f.loaded, f.failed, f.unreadable = result.Files, change.Err != nil, ""
	if result.Unreadable {
		f.unreadable = change.Err.Error()
	}
	return change
}
