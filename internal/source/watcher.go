package source

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/authority/authority/internal/stamp"
)

// Watcher looks after any number of files with one goroutine and one timer.
type Watcher struct {
	Files []*File
	// Directory, if set, adds to Files and takes from them.
	Directory *Directory
	// Interval is the time between two looks, or zero to look only for files that may come later.
	Interval time.Duration
}

// Load reads all files for the first time, but for those that are as known gives them.
func (w *Watcher) Load(known func(*File) []stamp.Stamp) []Change {
	w.scan()
	changes := make([]Change, len(w.Files))
	for i, file := range w.Files {
		changes[i] = file.load(known(file))
	}
	w.drop(changes)
	return changes
}

func (w *Watcher) scan() {
	if w.Directory != nil {
		w.Files = append(w.Files, w.Directory.newFiles(w.Files)...)
	}
}

func (w *Watcher) drop(changes []Change) {
	gone := map[*File]bool{}
	for _, change := range changes {
		gone[change.File] = change.Gone
	}
	w.Files = slices.DeleteFunc(w.Files, func(f *File) bool { return gone[f] })
}

// Run hands each round of changes to publish until ctx ends.
func (w *Watcher) Run(ctx context.Context, publish func([]Change)) {
	for waiting := false; w.Interval > 0 || w.awaitsAFile(); {
		wait := cmp.Or(w.Interval, quietPeriod)
		if waiting || w.awaitsAFile() {
			wait = min(wait, quietPeriod)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		var changes []Change
		if changes, waiting = w.poll(ctx); len(changes) > 0 {
			publish(changes)
		}
	}
}

func (w *Watcher) awaitsAFile() bool {
	return slices.ContainsFunc(w.Files, func(f *File) bool { return f.MayComeLater })
}

// poll also reports whether an edited file has yet to settle.
func (w *Watcher) poll(ctx context.Context) (changes []Change, waiting bool) {
	if w.Interval > 0 {
		w.scan()
	}
	for _, file := range w.Files {
		if w.Interval == 0 && !file.MayComeLater {
			continue
		}
		now, failure := time.Now(), file.unreadable
		edited := file.edited(now)
		if ctx.Err() != nil || !edited && failure == "" {
			continue
		}
		if !file.settled(now) {
			waiting = true
			continue
		}
		change, whole := file.reload()
		waiting = waiting || !whole
		if whole && (edited || file.unreadable != failure) {
			changes = append(changes, change)
		}
	}
	w.drop(changes)
	return changes, waiting
}
