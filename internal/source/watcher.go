package source

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/pace"

	"github.com/authority/authority/internal/stamp"
)

// longestRetry bounds the time between two looks while something has failed.
const longestRetry = time.Minute

// Watcher looks after any number of files with one goroutine and one timer.
type Watcher struct {
	// Files are those that the Corefile names.
	Files []*File
	// Listing, if set, has those of a directory.
	Listing *Listing
	// Interval is the time between two looks, or zero to look only at what has failed.
	Interval time.Duration

	// turn is held for a look and the use of its round.
	turn pace.Turns
	// settling is set while an edited file waits to be read.
	settling bool
	// retry is the wait before the next look at what has failed.
	retry time.Duration
	// nextLook is in Unix nanoseconds, or zero while none is planned.
	nextLook atomic.Int64
	// replan has Run work out its wait again.
	replan chan struct{}
}

// NewWatcher returns one without files.
func NewWatcher(interval time.Duration) *Watcher {
	return &Watcher{Interval: interval, turn: pace.NewTurns(1), replan: make(chan struct{}, 1)}
}

// NextLook is zero if none is planned.
func (w *Watcher) NextLook() time.Time {
	if at := w.nextLook.Load(); at != 0 {
		return time.Unix(0, at)
	}
	return time.Time{}
}

// Round is what one look has found.
type Round struct {
	Changes []Change
	// Spares has those that are newly found.
	Spares []Spare
	// Skipped has the errors of folders that are newly found unreadable, and are not known to have had zones.
	Skipped []error
	// PassedOver has the files of a directory that are newly found, and hold none of its zones.
	PassedOver []PassedOver
	// Doubt is set while the directory may have more files than it shows.
	Doubt error
	// IsNews is set if Doubt is another than in the round before.
	IsNews bool
	// WhyEmpty is set while a directory has no zone for what looks like a mistake. isNewlyEmpty is set if that has changed.
	WhyEmpty     error
	isNewlyEmpty bool
}

func (r *Round) isEmpty() bool {
	return r.Changes == nil && r.Spares == nil && r.Skipped == nil && r.PassedOver == nil && !r.IsNews && !r.isNewlyEmpty
}

// Load reads all files for the first time, but for those that are as known gives them.
// A file that is still being written is taken as it is, unless hasVersion says that its zone can do without it.
func (w *Watcher) Load(known func(*File) []stamp.Stamp, hasVersion func(*File) bool) Round {
	round, files := w.list(true)
	stamps := make([][]stamp.Stamp, len(files))
	for i, file := range files {
		stamps[i] = known(file)
	}
	changes := loadAll(files, stamps)
	for i, change := range changes {
		if errors.Is(change.Err, ErrBeingWritten) && stamps[i] == nil && !hasVersion(change.File) {
			if unfinished, ok := change.File.loadUnfinished(); ok {
				changes[i] = unfinished
			}
		}
	}
	round.Changes = append(round.Changes, changes...)
	return round
}

// loadAll reads the files on every processor.
// It returns the outcomes in the files' order. known is by file too.
func loadAll(files []*File, known [][]stamp.Stamp) []Change {
	changes := make([]Change, len(files))
	var next atomic.Int64
	work := func() {
		for i := next.Add(1) - 1; i < int64(len(files)); i = next.Add(1) - 1 {
			changes[i] = files[i].load(known[i])
		}
	}
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(files)) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
	return changes
}

// LookNow hands what has changed to use, without waiting for it to settle.
func (w *Watcher) LookNow(use func(Round)) {
	w.turn.Take()
	defer w.turn.Release()
	round, files := w.list(true)
	for _, file := range files {
		if file.edited(time.Now()) {
			round.Changes = append(round.Changes, file.load(nil))
		}
	}
	if !round.isEmpty() {
		use(round)
	}
}

// list returns the files that are there to be read, and a round with those that are not.
func (w *Watcher) list(hasty bool) (round Round, files []*File) {
	if w.Listing == nil {
		return round, w.Files
	}
	if hasty || w.Interval > 0 || w.Listing.doubt != nil {
		w.Listing.update(&round, hasty)
	}
	round.Doubt, round.WhyEmpty = w.Listing.doubt, w.Listing.whyEmpty
	return round, slices.Concat(w.Listing.files, w.Files)
}

// Run hands each round that has something to use, until ctx ends.
func (w *Watcher) Run(ctx context.Context, use func(Round)) {
	for w.awaitLook(ctx) {
		w.turn.Take()
		if round := w.look(ctx); !round.isEmpty() {
			w.retry = 0
			use(round)
		}
		w.turn.Release()
	}
}

// awaitLook reports false once ctx has ended. A command may bring the look forward, but never puts it off.
func (w *Watcher) awaitLook(ctx context.Context) bool {
	var due <-chan time.Time
	w.nextLook.Store(0)
	for {
		wait := w.nextWait()
		if wait > 0 && (due == nil || wait < time.Until(w.NextLook())) {
			due = time.After(wait)
			w.nextLook.Store(time.Now().Add(wait).UnixNano())
		}
		select {
		case <-ctx.Done():
			return false
		case <-due:
			return true
		case <-w.replan:
		}
	}
}

// nextWait is zero if there is nothing more to look for.
func (w *Watcher) nextWait() time.Duration {
	w.turn.Take()
	defer w.turn.Release()
	hasFailed := func(f *File) bool { return f.failed }
	isAwaited := func(f *File) bool { return f.failed && f.unreadable == "" && slices.ContainsFunc(f.loaded, isMissing) }
	l := w.Listing
	var wait time.Duration
	switch {
	case w.settling || slices.ContainsFunc(w.Files, isAwaited) || l != nil && l.isWaiting():
		wait = quietPeriod
	case slices.ContainsFunc(w.Files, hasFailed) || l != nil && (l.doubt != nil || slices.ContainsFunc(l.files, hasFailed)):
		w.retry = pace.Backoff{First: quietPeriod, Longest: longestRetry}.After(w.retry)
		wait = w.retry
	default:
		return w.Interval
	}
	if w.Interval > 0 {
		return min(wait, w.Interval)
	}
	return wait
}

func isMissing(s stamp.Stamp) bool { return !s.Exists }

// look reads the files that have been edited and then left alone, and those that were unreadable.
func (w *Watcher) look(ctx context.Context) Round {
	round, files := w.list(false)
	w.settling = false
	for _, file := range files {
		hasLoaded := file.loaded != nil && !file.failed && !file.isUnknown
		if ctx.Err() != nil || w.Interval == 0 && hasLoaded {
			continue
		}
		now, failure := time.Now(), file.unreadable
		edited := file.edited(now)
		if !edited && failure == "" {
			continue
		}
		if !file.settled(now) {
			w.settling = true
			continue
		}
		change, whole := file.reload()
		switch {
		case !whole:
			w.settling = true
		case file.Listed && change.Missing == file.Path: // the next scan tells what became of it
		case edited || file.unreadable != failure:
			round.Changes = append(round.Changes, change)
		}
	}
	return round
}
