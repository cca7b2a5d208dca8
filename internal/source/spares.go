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

// goesBefore reports whether a zone is to come from the first of two files. A copy is mostly put into a folder that
// is named for that, or further down, or gets a longer name. Only the paths count, so that a restart picks the same.
func goesBefore(a, b string) bool {
	copyMarks := func(path string) int { return len(copyWords.FindAllStringIndex(filepath.Dir(path), -1)) }
	depth := func(path string) int { return strings.Count(path, string(filepath.Separator)) }
	return cmp.Or(
		cmp.Compare(copyMarks(a), copyMarks(b)),
		cmp.Compare(depth(a), depth(b)),
		cmp.Compare(len(filepath.Base(a)), len(filepath.Base(b))),
		cmp.Compare(a, b),
	) < 0
}

// SparesOf returns those that the last look at the directory has found for a zone.
func (w *Watcher) SparesOf(origin dnsname.Name) []Spare {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.Listing == nil {
		return nil
	}
	return w.Listing.spares[origin.Key()]
}
