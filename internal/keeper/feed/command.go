package feed

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zonedb"
)

// This file has what the operator's commands ask of the files.

// Selected returns the origins of the stanza's files that are among a selection.
func (f *Files) Selected(selection zonedb.Selection) (origins []dnsname.Name) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	for key := range f.files {
		if selection.HasOrigin(dnsname.Name(key)) {
			origins = append(origins, dnsname.Name(key))
		}
	}
	return origins
}

// ReadNow reads the files of some zones, or for nil all that have changed. It returns the origins that have come, changed
// or gone, and the zone files that it has left alone, as they are still being written.
func (f *Files) ReadNow(origins []dnsname.Name) (touched []dnsname.Name, beingWritten []*source.File) {
	use := func(round source.Round) {
		f.use(round)
		for _, change := range round.Changes {
			if !change.File.Options.Hints {
				touched = append(touched, change.File.Origin)
			}
		}
	}
	if origins == nil {
		beingWritten = f.currentWatcher().ReadChanged(use)
	} else {
		beingWritten = f.currentWatcher().Read(origins, use)
	}
	return touched, slices.DeleteFunc(beingWritten, func(file *source.File) bool {
		if file.Options.Hints {
			f.log().Warning(file.Path + ": " + source.ErrBeingWritten.Error())
		}
		return file.Options.Hints
	})
}

// RemarksOn tells which of a directory's files a zone is read from, as the operator may have edited another.
// The zone had the entry old, and has next. One of them may be nil.
func (f *Files) RemarksOn(old, next *zonedb.Entry) (lines []string) {
	if old == nil {
		lines = append(lines, (&source.File{Path: next.Path, Origin: next.Origin, Listed: true}).Misgiving())
	}
	if old != nil && next != nil && old.Path != next.Path {
		lines = append(lines, otherFile(next.Path, old.Path))
	}
	for _, spare := range f.currentWatcher().SparesOf(cmp.Or(old, next).Origin) {
		lines = append(lines, spare.String())
	}
	return lines
}

// NextLook is zero if none is planned.
func (f *Files) NextLook() time.Time { return f.currentWatcher().NextLook() }

// Faults returns the trouble of the files as a whole, and of the hints. Either may be nil.
func (f *Files) Faults() (ofDirectory, ofHints error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.AtPlace(cmp.Or(f.doubt, f.whyEmpty, f.lostEdits)), f.hintsFault
}

// Pause keeps the files from changing, and the Corefile from being reloaded, until resume is called.
func (f *Files) Pause(ctx context.Context) (resume func(), err error) {
	if err := f.turn.TakeUnless(ctx); err != nil {
		return nil, err
	}
	return f.turn.Release, nil
}
