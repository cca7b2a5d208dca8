package feed

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/storage"
)

// storedList has the paths of a directory's files in the storage, for a start at which the directory is away.
type storedList struct {
	// place is empty for a stanza without a directory or a storage.
	place string
	// paths is what the storage has, or nil if that is not known.
	paths []string
	// isKnown is set once the directory has been seen with files, or confirmed to have none.
	isKnown bool
	// hasFailed is set if the last write has. It can be read without the turn.
	hasFailed atomic.Bool
}

// watchDirectory starts from the files that the directory was last known to have.
func (f *Files) watchDirectory(options masterfile.Options) error {
	d := f.Directory
	d.Within = f.Origins
	if f.Dir != nil {
		f.readList()
	}
	known := f.list.paths
	before := f.first.past.directories[f.directoryID()]
	if before != nil {
		known, f.list.isKnown = before.knownPaths(), before.list.isKnown
	}
	switch _, err := disk.ReadDir(d.Path); {
	case err == nil || len(known) > 0:
	case errors.Is(err, fs.ErrNotExist) && f.Reload > 0:
		f.first.remarks = append(f.first.remarks, fmt.Sprintf("%s: the directory %s does not exist yet (%s)",
			f.Place, d.Path, paths.Context("directory", d.Path)))
	case !errors.Is(err, fs.ErrPermission):
		return paths.Explain(err, "directory", d.Path)
	}
	// An empty catalog would make the secondaries drop all zones.
	f.watcher.Listing = source.NewListing(d, options, known, f.ListedIn != nil && !f.list.isKnown)
	if before != nil {
		f.watcher.Listing.Succeed(before.watcher.Listing)
	}
	return nil
}

func (f *Files) readList() {
	d, list := f.Directory, &f.list
	list.place = f.Dir.ListPath(f.View, d.Path, d.Pattern.String(), d.Template, fmt.Sprint(f.Origins))
	var err error
	if list.paths, list.isKnown, err = storage.ReadList(list.place); err != nil {
		f.first.remarks = append(f.first.remarks, err.Error())
	}
	f.AfterCheck = f.mendList
}

// listedPathOf returns where the stored list has a zone's file, or "". It knows until the stanza is started.
func (f *Files) listedPathOf(origin dnsname.Name) string {
	if f.first == nil {
		return ""
	}
	if f.first.listed == nil {
		f.first.listed = map[string]string{}
		for _, path := range f.list.paths {
			f.first.listed[f.Directory.OriginOf(filepath.Base(path)).Key()] = path
		}
	}
	return f.first.listed[origin.Key()]
}

// knownPaths returns those of the stanza's files, sorted, but for any that may lie on a bare mount point.
// It needs the turn.
func (f *Files) knownPaths() []string {
	all := make([]string, 0, len(f.files))
	for _, file := range f.files {
		if !f.watcher.Listing.IsNewcomer(file.path) {
			all = append(all, file.path)
		}
	}
	slices.Sort(all)
	return all
}

// saveList writes the list if it has changed. It needs the turn.
func (f *Files) saveList() {
	list := &f.list
	if list.place == "" || !list.isKnown {
		return
	}
	known := f.knownPaths()
	var err error
	if list.paths == nil || !slices.Equal(known, list.paths) {
		if err = f.Dir.Hold(); err == nil {
			err = storage.WriteList(list.place, known)
		}
	}
	if list.paths = known; err != nil {
		list.paths = nil
	}
	if hadFailed := list.hasFailed.Swap(err != nil); err != nil && !hadFailed && !life.IsLoggedForAll(err) {
		f.log().Error(fmt.Sprintf("%s: cannot save the list of the directory's files, and will try again: %v", f.Place, err))
	}
}

// mendList writes a list that the storage lacks.
func (f *Files) mendList(isStorageReplaced bool) {
	if !isStorageReplaced && !f.list.hasFailed.Load() {
		return
	}
	f.turn.Take()
	defer f.turn.Release()
	if f.Roster().Context.Err() == nil {
		f.list.paths = nil
		f.saveList()
	}
}

func (f *Files) reportFirstRound(first *firstRound) {
	for _, remark := range first.remarks {
		f.log().Warning(remark)
	}
	f.reportDirectory(first.Round)
}

// reportDirectory notes and logs what a round says of the directory as a whole. It reports whether the doubt has changed.
func (f *Files) reportDirectory(round source.Round) bool {
	if f.Directory == nil {
		return false
	}
	log := f.log()
	for _, err := range round.Skipped {
		log.Warning(fmt.Sprintf("%s: any zones in this folder are not served: %v", f.Place, err))
	}
	for _, spare := range round.Spares {
		log.Warning(spare.String())
	}
	f.reportPassedOver(round.PassedOver)
	doubt := paths.Explain(round.Doubt, "directory", f.Directory.Path)
	f.list.isKnown = f.list.isKnown || doubt == nil && (len(f.files) > 0 || f.ListedIn != nil)
	f.mu.Lock()
	f.doubt, f.whyEmpty = doubt, round.WhyEmpty
	f.mu.Unlock()
	switch {
	case !round.IsNews:
	case doubt == nil:
		log.Info(fmt.Sprintf("%s: the directory %s is in order again", f.Place, f.Directory.Path))
	case len(f.files) > 0:
		log.Error(fmt.Sprintf("%s: no zone is dropped, as %v", f.Place, doubt))
	default:
		log.Error(fmt.Sprintf("%s: %v", f.Place, doubt))
	}
	return round.IsNews
}

// reportPassedOver warns only if the directory has no zone, as it may well hold includes and notes beside its zones.
func (f *Files) reportPassedOver(files []source.PassedOver) {
	for _, why := range source.Reasons {
		switch line := f.Directory.Explain(files, why); {
		case line == "":
		case len(f.files) == 0:
			f.log().Warning(fmt.Sprintf("%s: the directory has no zone, and %s", f.Place, line))
		case why == source.NoMatch || why == source.OutsideTheZones:
			f.log().Info(fmt.Sprintf("%s: the directory %s", f.Place, line))
		default:
			f.log().Warning(fmt.Sprintf("%s: the directory %s", f.Place, line))
		}
	}
}

// Doubt returns an error while the directory may have more files than it shows.
func (f *Files) Doubt() error {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.doubt
}
