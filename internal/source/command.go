package source

import (
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/stamp"
)

// ReadChanged is for an operator who will not wait for the next look. It lists the directory, and reads the files
// that have been edited or have failed. It leaves out, and returns, those that some process is still writing.
func (w *Watcher) ReadChanged(use func(Round)) (beingWritten []*File) {
	w.turn.Take()
	defer w.turn.Release()
	round, files := w.list(true)
	beingWritten = round.readFinished(files, func(file *File) bool { return file.edited(time.Now()) || file.failed })
	w.useAndReplan(round, use)
	return beingWritten
}

// Read is ReadChanged for the files of some zones, whether or not they look edited.
// It lists the directory only if one of them has come, moved or gone, and then reads the new files too.
func (w *Watcher) Read(origins []dnsname.Name, use func(Round)) (beingWritten []*File) {
	w.turn.Take()
	defer w.turn.Release()
	var round Round
	files, mustList := w.Files, w.Listing != nil && w.Listing.isOutdatedFor(origins)
	if mustList {
		round, files = w.list(true)
	} else if w.Listing != nil {
		round.Doubt, round.WhyEmpty = w.Listing.doubt, w.Listing.whyEmpty
		files = slices.Concat(w.Listing.files, files)
	}
	beingWritten = round.readFinished(files, func(file *File) bool {
		return !file.Options.Hints && slices.ContainsFunc(origins, file.Origin.Equal) || mustList && file.isUnread()
	})
	w.useAndReplan(round, use)
	return beingWritten
}

// readFinished reads the wanted files, but for those that it returns. Where the system does not tell of writers,
// an edited file must be seen to stand still, as at any other look. Its own time may be that of another machine.
func (r *Round) readFinished(files []*File, isWanted func(*File) bool) (beingWritten []*File) {
	var finished, unsure []*File
	for _, file := range files {
		if !isWanted(file) {
			continue
		}
		writers := disk.NoWriter
		if file.edited(time.Now()) {
			writers = file.writers()
		}
		switch writers {
		case disk.NoWriter:
			finished = append(finished, file)
		case disk.UnknownWriters:
			unsure = append(unsure, file)
		case disk.SomeWriter:
			beingWritten = append(beingWritten, file)
		}
	}
	for _, file := range unsure { // their waits run side by side
		time.Sleep(time.Until(file.since.Add(quietPeriod)))
		if slices.Equal(stamp.Retake(file.seen), file.seen) {
			finished = append(finished, file)
		} else {
			beingWritten = append(beingWritten, file)
		}
	}
	for _, file := range beingWritten {
		file.NoteFailure()
	}
	for _, file := range finished {
		r.Changes = append(r.Changes, file.load(nil))
	}
	return beingWritten
}

// useAndReplan needs the lock. A file that has failed or was left out may call for an earlier look than Run has planned.
func (w *Watcher) useAndReplan(round Round, use func(Round)) {
	w.retry = 0
	if !round.isEmpty() {
		use(round)
	}
	select {
	case w.replan <- struct{}{}:
	default:
	}
}

// isOutdatedFor reports whether the file of one of the origins has come, moved, gone or been displaced.
// A mistyped name has none of that.
func (l *Listing) isOutdatedFor(origins []dnsname.Name) bool {
	known := slices.Concat(l.files, l.lost)
	scanOnce := sync.OnceValue(func() *scan { return l.directory.scan(known, &l.options) })
	return slices.ContainsFunc(origins, func(origin dnsname.Name) bool {
		switch i := slices.IndexFunc(known, func(file *File) bool { return file.Origin.Equal(origin) }); {
		case i >= len(l.files), i >= 0 && !stamp.Take(known[i].Path).Exists:
			return true
		case i >= 0 && l.directory.hasAtTheTop(known[i]): // no other file can take its place
			return false
		case i >= 0:
			return !slices.Contains(scanOnce().files, known[i])
		case !l.directory.mayHold(origin):
			return false
		}
		_, isThere := scanOnce().byOrigin[origin.Key()]
		return isThere
	})
}
