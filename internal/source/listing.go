package source

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/authority/authority/internal/masterfile"
)

// Listing follows the files of a directory as they come and go. What could not be read has not been removed:
// while the directory is missing, unreadable or suddenly empty, it is in doubt, and none of its files goes.
type Listing struct {
	directory *Directory
	options   masterfile.Options
	// files has those that the last scan found, and lost those that it no longer did.
	files, lost []*File
	// spares has the paths of those that have been reported as such.
	spares map[string]bool
	// wary is set while an empty directory is not to be believed.
	wary  bool
	doubt error
	// changing is when files began to come or go, and changed when they last did.
	changing, changed time.Time
}

// NewListing takes the paths that the directory was last known to have. With wary, it is in doubt if empty, even without any.
func NewListing(d *Directory, options masterfile.Options, known []string, wary bool) *Listing {
	l := &Listing{directory: d, options: options}
	l.options.Confine = d.Path
	for _, path := range known {
		if file := d.fileAt(path, &l.options); file != nil {
			l.files = append(l.files, file)
		}
	}
	l.wary = wary || l.files != nil
	return l
}

// update scans the directory. Unless hasty, a file goes only once the directory has been left alone
// for a while, as it may be in the middle of a move, a copy or a removal of all.
func (l *Listing) update(round *Round, hasty bool) {
	known := slices.Concat(l.lost, l.files)
	found, lostBefore := l.directory.scan(known, &l.options), len(l.lost)
	l.noteSpares(round, found)
	foundBefore := len(l.files)
	l.files, l.lost = found.files, nil
	for _, file := range known {
		i, hasOrigin := found.byOrigin[file.Origin.Key()]
		switch {
		case !hasOrigin:
			l.lost = append(l.lost, file)
		case found.err != nil && file.Path < l.files[i].Path: // it may be in the folder that could not be read
			l.files[i] = file
		}
	}
	now := time.Now()
	if len(l.lost) != lostBefore || len(l.files) != foundBefore {
		if now.Sub(l.changed) > 2*quietPeriod {
			l.changing = now
		}
		l.changed = now
	}
	isSettled := hasty || now.Sub(l.changed) >= quietPeriod || now.Sub(l.changing) >= writerPatience
	if !isSettled && (l.lost != nil || l.doubt != nil) {
		return
	}
	if l.doubt != nil && slices.ContainsFunc(l.files, (*File).isUnread) { // the doubt lasts until their zones are known
		return
	}
	l.setDoubt(round, l.doubtOf(found))
	if l.doubt == nil {
		for _, file := range l.lost {
			round.Changes = append(round.Changes, Change{File: file, Gone: true})
		}
		l.lost = nil
	}
}

// isWaiting reports whether files will go, or the doubt may end, once the directory has settled.
func (l *Listing) isWaiting() bool {
	return l.lost != nil && l.doubt == nil || l.doubt != nil && time.Since(l.changed) < quietPeriod
}

func (l *Listing) doubtOf(found *scan) error {
	isEmpty := len(found.files) == 0
	switch {
	case errors.Is(found.err, fs.ErrNotExist) && l.lost == nil && !l.wary:
		return nil
	case found.err != nil:
		return fmt.Errorf("cannot read the directory of zones: %w", found.err)
	case isEmpty && (l.wary || len(l.lost) > 1) && !l.directory.mayBeEmpty():
		return fmt.Errorf("the directory %s has no zone files, as if its volume were not mounted; if that is meant, run: touch %s",
			l.directory.Path, filepath.Join(l.directory.Path, emptyMark))
	}
	return nil
}

// setDoubt also tells of the files that are lost in it, each once.
func (l *Listing) setDoubt(round *Round, doubt error) {
	round.IsNews = round.IsNews || fmt.Sprint(doubt) != fmt.Sprint(l.doubt)
	l.doubt, l.wary = doubt, doubt != nil && (l.wary || l.lost != nil)
	if doubt == nil {
		return
	}
	for _, file := range l.lost {
		if !file.isUnknown {
			file.isUnknown = true
			round.Changes = append(round.Changes, Change{File: file, Err: doubt, ReadAt: time.Now(), Unknown: true})
		}
	}
}

func (l *Listing) noteSpares(round *Round, found *scan) {
	before := l.spares
	l.spares = map[string]bool{}
	for _, file := range found.spares {
		l.spares[file.Path] = true
		if !before[file.Path] {
			round.Spares = append(round.Spares, file)
		}
	}
}
