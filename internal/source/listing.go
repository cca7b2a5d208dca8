package source

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paste"
)

// Listing follows the files of a directory as they come and go. What could not be read has not been removed:
// while the directory or a folder in it is unreadable or looks unmounted, it is in doubt, and its files do not go.
type Listing struct {
	directory *Directory
	options   masterfile.Options
	// files has those that the last scan found, and lost those that it no longer did.
	files, lost []*File
	// spares has those of the last scan, by the origin's key.
	spares map[string][]Spare
	// oddities has the paths of the spare files, those passed over and the unreadable folders that have been reported.
	oddities map[string]bool
	// folders is replaced by each scan.
	folders atomic.Pointer[folders]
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
	l.folders.Store(new(folders))
	for _, path := range known {
		if file := d.fileAt(path, &l.options); file != nil && isInside(d.Path, filepath.Dir(path)) {
			l.files = append(l.files, file)
		}
	}
	l.wary = wary || l.files != nil
	return l
}

// Succeed takes over what an earlier Listing of the directory knows of its folders. That one may still be in use.
func (l *Listing) Succeed(before *Listing) { l.folders.Store(before.folders.Load()) }

// IsNewcomer reports whether a file has come into a folder that has lost all others. The next Listing must not be given
// it as known, or the folder would look whole. It may be called during a look.
func (l *Listing) IsNewcomer(path string) bool { return l.folders.Load().newcomers[path] }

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
	l.folders.Store(l.folders.Load().after(found, l.lost))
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
	l.judge(round, found)
}

// judge gives up the lost files that were removed, and sets the doubt about the others.
func (l *Listing) judge(round *Round, found *scan) {
	ofAll := l.doubtOfAll(found)
	doubt := ofAll
	if l.lost != nil {
		doubt = l.dropLost(round, found, ofAll)
		l.folders.Store(l.folders.Load().after(found, l.lost))
	}
	round.IsNews = round.IsNews || fmt.Sprint(doubt) != fmt.Sprint(l.doubt)
	l.doubt = doubt
	l.wary = doubt != nil && ofAll != nil && (l.wary || l.lost != nil)
}

// dropLost keeps only the files that are unknown, and returns the doubt about the first of them.
func (l *Listing) dropLost(round *Round, found *scan, ofAll error) (first error) {
	var unknown []*File
	byFolder := map[string]error{}
	for _, file := range l.lost {
		folder := filepath.Dir(file.Path)
		doubt, isJudged := byFolder[folder]
		if !isJudged {
			doubt = l.doubtOfFolder(folder, found, ofAll)
			byFolder[folder] = doubt
		}
		if found.dangling[file.Path] {
			doubt = danglingError(file.Path)
		}
		if doubt == nil {
			round.Changes = append(round.Changes, Change{File: file, Gone: true})
			continue
		}
		round.noteUnknown(file, doubt)
		unknown = append(unknown, file)
		first = cmp.Or(first, doubt)
	}
	l.lost = unknown
	return first
}

// noteUnknown tells of a lost file once for each cause.
func (r *Round) noteUnknown(file *File, doubt error) {
	if file.isUnknown && file.whyUnknown == doubt.Error() {
		return
	}
	file.isUnknown, file.whyUnknown = true, doubt.Error()
	r.Changes = append(r.Changes, Change{File: file, Err: doubt, ReadAt: time.Now(), Unknown: true})
}

// isWaiting reports whether files will go, or the doubt may end, once the directory has settled.
func (l *Listing) isWaiting() bool {
	return l.lost != nil && l.doubt == nil || l.doubt != nil && time.Since(l.changed) < quietPeriod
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
		isHiddenThere := func(file *File) bool { return isInside(folder, file.Path) }
		if !before[folder] && folder != l.directory.Path && !slices.ContainsFunc(known, isHiddenThere) {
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
	case found.passedOver != nil && !isConfirmed(l.directory.Path):
		why = fmt.Errorf("the directory %s has files, and none is taken for a zone; if that is meant, run: touch %s",
			l.directory.Path, paste.Path(filepath.Join(l.directory.Path, mountedMark)))
	}
	round.isNewlyEmpty = fmt.Sprint(why) != fmt.Sprint(l.whyEmpty)
	l.whyEmpty = why
}
