package source

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/authority/authority/internal/dnsname"
)

// Spare is a file of a directory that is not read, as another has the same zone.
type Spare struct {
	Path   string
	Origin dnsname.Name
	// InUse is the path of the other.
	InUse string
}

// String tells the operator of it.
func (s Spare) String() string {
	return fmt.Sprintf("%s is not served, as another file holds the zone %s: %s", s.Path, s.Origin, s.InUse)
}

// copyWords matches what people call a folder of files that are not to be used.
var copyWords = regexp.MustCompile(
	`(?i)(\b|[\d_])(archived?|archives|backups?|bak|copy|copies|disabled|old|orig|prev|previous|saved?|te?mp)(\b|[\d_])`)

// goesBefore reports whether a zone is to come from the first of two files. Where the paths tell which is the copy,
// a restart picks the same. Where they do not, the file in use stays, or takes its zone back when it returns.
func (s *scan) goesBefore(a, b *File) bool {
	copyMarks := func(f *File) int { return len(copyWords.FindAllStringIndex(filepath.Dir(f.Path), -1)) }
	depth := func(f *File) int { return strings.Count(f.Path, string(filepath.Separator)) }
	return cmp.Or(
		cmp.Compare(copyMarks(a), copyMarks(b)),
		trueFirst(s.directory.hasAtTheTop(a), s.directory.hasAtTheTop(b)),
		trueFirst(b.standsInFor == a.Path, a.standsInFor == b.Path),
		trueFirst(s.known[a.Path] != nil, s.known[b.Path] != nil),
		cmp.Compare(depth(a), depth(b)),
		cmp.Compare(len(filepath.Base(a.Path)), len(filepath.Base(b.Path))),
		cmp.Compare(a.Path, b.Path),
	) < 0
}

func (d *Directory) hasAtTheTop(f *File) bool { return filepath.Dir(f.Path) == d.root() }

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// noteStandIns marks the spares of the scan before that this scan has chosen.
func (l *Listing) noteStandIns(found *scan) {
	for origin, spares := range l.spares {
		i, hasOrigin := found.byOrigin[origin]
		for _, spare := range spares {
			if hasOrigin && found.files[i].Path == spare.Path {
				found.files[i].standsInFor = spare.InUse
			}
		}
	}
}

// SparesOf returns those that the last look at the directory has found for a zone.
func (w *Watcher) SparesOf(origin dnsname.Name) []Spare {
	w.turn.Take()
	defer w.turn.Release()
	if w.Listing == nil {
		return nil
	}
	return w.Listing.spares[origin.Key()]
}
