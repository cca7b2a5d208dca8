package source

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paste"
)

// Listing follows the files of a directory as they come and go. What could not be read has not been removed:
// while the directory is missing, unreadable or suddenly empty, it is in doubt, and none of its files goes.
type Listing struct {
	directory *Directory
	options   masterfile.Options
	// files has those that the last scan found, and lost those that it no longer did.
	files, lost []*File
	// spares has those of the last scan, by the origin's key.
	spares map[string][]Spare
	// oddities has the paths of the spare files, those passed over and the unreadable folders that have been reported.
	oddities map[string]bool
	// hasLostAll is set from the loss of the last of its files until one of the lost is back, whatever else comes.
	hasLostAll bool
	// folder is the directory as it was when it last had all its files.
	folder fs.FileInfo
	// wary is set while an empty directory is not to be believed.
	wary  bool
	doubt error
	// whyEmpty is nil for a directory that has zones, or is simply empty.
	whyEmpty error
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
	l.noteStandIns(found)
	l.noteOddities(round, found, known)
	l.noteEmptiness(round, found)
	foundBefore := len(l.files)
	l.files, l.lost = found.files, nil
	for _, file := range known {
		i, hasOrigin := found.byOrigin[file.Origin.Key()]
		switch {
		case !hasOrigin:
			l.lost = append(l.lost, file)
		case found.hiding(file.Path) != nil && found.goesBefore(file, l.files[i]):
			l.files[i] = file
		}
	}
	hasRegained := len(l.lost) < lostBefore
	l.hasLostAll = l.lost != nil && (len(l.lost) == len(known) || l.hasLostAll && !hasRegained)
	if l.lost == nil {
		l.folder = found.folder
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
	doubt := l.doubtOfAll(found)
	if doubt == nil {
		doubt = l.dropLost(round, found)
	}
	l.setDoubt(round, doubt)
}

// dropLost keeps only the files that an unreadable folder may hide. It returns the error of such a folder, or nil.
func (l *Listing) dropLost(round *Round, found *scan) (doubt error) {
	l.lost = slices.DeleteFunc(l.lost, func(file *File) bool {
		err := found.hiding(file.Path)
		if err == nil {
			round.Changes = append(round.Changes, Change{File: file, Gone: true})
		} else if doubt == nil {
			doubt = fmt.Errorf("a folder of zones cannot be read: %w", err)
		}
		return err == nil
	})
	if len(l.lost) == 0 {
		l.lost = nil
	}
	return doubt
}

// isWaiting reports whether files will go, or the doubt may end, once the directory has settled.
func (l *Listing) isWaiting() bool {
	return l.lost != nil && l.doubt == nil || l.doubt != nil && time.Since(l.changed) < quietPeriod
}

// doubtOfAll returns an error if the scan says nothing of any file that it has not found.
func (l *Listing) doubtOfAll(found *scan) error {
	isEmpty := len(found.files) == 0
	isAnother := l.folder != nil && found.folder != nil && !disk.SameFile(l.folder, found.folder)
	looksUnmounted := l.hasLostAll && len(l.lost) > 1 || isEmpty && (l.wary || isAnother && l.lost != nil)
	switch err := found.unreadable[l.directory.Path]; {
	case errors.Is(err, fs.ErrNotExist) && l.lost == nil && !l.wary:
		return nil
	case err != nil:
		return fmt.Errorf("the directory cannot be read: %w", err)
	case isEmpty && len(l.lost) > 0 && found.hiding(l.lost[0].Path) != nil:
		return fmt.Errorf("a folder of zones cannot be read: %w", found.hiding(l.lost[0].Path))
	case looksUnmounted && !l.directory.isConfirmed():
		what := "none of the zone files that it had"
		if l.lost == nil {
			what = "no zone files"
		}
		return fmt.Errorf("the directory %s has %s, as if its volume were not mounted; if that is meant, run: touch %s",
			l.directory.Path, what, paste.Path(filepath.Join(l.directory.Path, mountedMark)))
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

// noteOddities tells once of each file that is spare or passed over, and of each unreadable folder that hides no known one.
func (l *Listing) noteOddities(round *Round, found *scan, known []*File) {
	before := l.oddities
	l.oddities, l.spares = map[string]bool{}, map[string][]Spare{}
	for _, file := range found.spares {
		l.oddities[file.Path] = true
		l.spares[file.Origin.Key()] = append(l.spares[file.Origin.Key()], file)
		if !before[file.Path] {
			round.Spares = append(round.Spares, file)
		}
	}
	for _, file := range found.passedOver {
		l.oddities[file.Path] = true
		if !before[file.Path] {
			round.PassedOver = append(round.PassedOver, file)
		}
	}
	for folder, err := range found.unreadable {
		l.oddities[folder] = true
		isInside := func(file *File) bool { return strings.HasPrefix(file.Path, folder+string(filepath.Separator)) }
		if !before[folder] && folder != l.directory.Path && !slices.ContainsFunc(known, isInside) {
			round.Skipped = append(round.Skipped, err)
		}
	}
}

func (l *Listing) noteEmptiness(round *Round, found *scan) {
	var why error
	switch err := found.unreadable[l.directory.Path]; {
	case len(found.files) > 0:
	case errors.Is(err, fs.ErrNotExist):
		why = fmt.Errorf("the directory %s does not exist", l.directory.Path)
	case found.passedOver != nil && !l.directory.isConfirmed():
		why = fmt.Errorf("the directory %s has files, and none is taken for a zone; if that is meant, run: touch %s",
			l.directory.Path, paste.Path(filepath.Join(l.directory.Path, mountedMark)))
	}
	round.isNewlyEmpty = fmt.Sprint(why) != fmt.Sprint(l.whyEmpty)
	l.whyEmpty = why
}
