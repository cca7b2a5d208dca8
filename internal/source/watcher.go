package source

import (
	"context"
	"slices"
	"time"
)

// Watcher looks after any number of files with one goroutine and one timer.
type Watcher struct {
	Files []*File
	// Directory, if set, adds to Files and takes from them.
	Directory *Directory
	// Interval is the time between two looks, or zero for never.
	Interval time.Duration
}

// Load reads all files for the first time.
func (w *Watcher) Load() []Change {
	w.scan()
	changes := make([]Change, len(w.Files))
	for i, file := range w.Files {
		changes[i] = file.Load()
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
	if w.Interval == 0 {
		return
	}
	for waiting := false; ; {
		wait := w.Interval
		if waiting || slices.ContainsFunc(w.Files, func(f *File) bool { return f.MayComeLater }) {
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

// poll also reports whether an edited file has yet to settle.
func (w *Watcher) poll(ctx context.Context) (changes []Change, waiting bool) {
	w.scan()
	for _, file := range w.Files {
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
