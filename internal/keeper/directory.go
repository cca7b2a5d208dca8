package keeper

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/storage"
)

// directoryState is what a stanza knows of its directory of zones.
// The stanza's lock guards doubt, whyEmpty, isKnown and listChanged, and savingList the rest of the list's state.
type directoryState struct {
	// doubt is set while the directory may have more files than it shows.
	doubt error
	// whyEmpty is set while it has no zone for what looks like a mistake.
	whyEmpty error
	// isKnown is set once it has been seen with files, or confirmed to have none.
	isKnown bool
	// listPath is where the storage keeps the paths of the files, for a start at which the directory is away.
	listPath string
	// listed is what that list was read with, and listChanged is set while it may lack something.
	listed      []string
	listChanged bool
	listFailed  bool
	// savingList keeps two lists from being written out of order.
	savingList sync.Mutex
	// remarks are logged once the stanza is started.
	remarks []string
}

type directoryID struct{ path, view string }

func (s *stanza) directoryID() directoryID { return directoryID{s.Directory.Path, s.block.View} }

// watchDirectory starts from the files that the directory was last known to have.
func (s *stanza) watchDirectory(options masterfile.Options) error {
	d := s.Directory
	d.Within = s.Origins
	if s.storage != nil {
		s.listPath = s.storage.ListPath(s.block.View, d.Path, d.Pattern.String(), d.Template, fmt.Sprint(s.Origins))
		var err error
		s.listed, s.isKnown, err = storage.ReadList(s.listPath)
		if err != nil {
			s.remarks = append(s.remarks, err.Error())
		}
		s.listChanged = true
	}
	known := s.listed
	if previous := s.keeper.previous; previous != nil && previous.directories[s.directoryID()] != nil {
		known, s.isKnown = previous.directories[s.directoryID()].filePaths()
	}
	switch _, err := disk.ReadDir(d.Path); {
	case err == nil || known != nil:
	case errors.Is(err, fs.ErrNotExist) && s.Reload > 0:
		s.remarks = append(s.remarks, fmt.Sprintf("%s: the directory %s does not exist yet (%s)",
			s.Place, d.Path, paths.Context("directory", d.Path)))
	case !errors.Is(err, fs.ErrPermission):
		return paths.Explain(err, "directory", d.Path)
	}
	// An empty catalog would make the secondaries drop all zones.
	s.watcher.Listing = source.NewListing(d, options, known, s.ListedIn != nil && !s.isKnown)
	return nil
}

// listedPathOf returns where the stored list has a zone's file, or "". It knows until the stanza is started.
func (s *stanza) listedPathOf(origin dnsname.Name) string {
	if s.first == nil {
		return ""
	}
	if s.first.listed == nil {
		s.first.listed = map[string]string{}
		for _, path := range s.listed {
			s.first.listed[s.Directory.OriginOf(filepath.Base(path)).Key()] = path
		}
	}
	return s.first.listed[origin.Key()]
}

// filePaths returns those of the stanza's files, sorted, and whether they are all that the directory is known to have.
func (s *stanza) filePaths() (all []string, isKnown bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var unknown []string
	for _, file := range s.files {
		all = append(all, file.path)
		if file.isUnknown {
			unknown = append(unknown, file.path)
		}
	}
	if unknown != nil { // the files that have come since must not make the directory look whole
		all = unknown
	}
	slices.Sort(all)
	return all, s.isKnown
}

// reportDirectory logs what a round says of the directory as a whole.
func (s *stanza) reportDirectory(round source.Round, isFirst bool) {
	if s.Directory == nil {
		return
	}
	log := s.keeper.log
	for _, remark := range s.remarks {
		log.warning(remark)
	}
	for _, err := range round.Skipped {
		log.warning(fmt.Sprintf("%s: any zones in this folder are not served: %v", s.Place, err))
	}
	for _, spare := range round.Spares {
		log.warning(spare.String())
	}
	s.reportPassedOver(round.PassedOver)
	round.Doubt = paths.Explain(round.Doubt, "directory", s.Directory.Path)
	s.mu.Lock()
	wasKnown := s.isKnown
	s.isKnown = s.isKnown || round.Doubt == nil && (len(s.files) > 0 || s.ListedIn != nil)
	s.remarks, s.doubt, s.listChanged = nil, round.Doubt, s.listChanged || s.isKnown != wasKnown
	s.whyEmpty = round.WhyEmpty
	kept := len(s.files)
	s.mu.Unlock()
	switch {
	case !round.IsNews:
		return
	case round.Doubt == nil:
		log.info(fmt.Sprintf("%s: the directory %s is in order again", s.Place, s.Directory.Path))
	case kept > 0:
		log.error(fmt.Sprintf("%s: no zone is dropped, as %v", s.Place, round.Doubt))
	default:
		log.error(fmt.Sprintf("%s: %v", s.Place, round.Doubt))
	}
	if !isFirst {
		s.block.relistSoon()
	}
}

// reportPassedOver warns only if the directory has no zone, as it may well hold includes and notes beside its zones.
func (s *stanza) reportPassedOver(files []source.PassedOver) {
	s.mu.RLock()
	hasZones := len(s.files) > 0
	s.mu.RUnlock()
	for _, why := range source.Reasons {
		switch line := s.Directory.Explain(files, why); {
		case line == "":
		case !hasZones:
			s.keeper.log.warning(fmt.Sprintf("%s: the directory has no zone, and %s", s.Place, line))
		case why == source.NoMatch || why == source.OutsideTheZones:
			s.keeper.log.info(fmt.Sprintf("%s: the directory %s", s.Place, line))
		default:
			s.keeper.log.warning(fmt.Sprintf("%s: the directory %s", s.Place, line))
		}
	}
}

func (s *stanza) directoryDoubt() error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.doubt
}

func (s *stanza) noteListChanged() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listChanged = true
}

// saveList writes the list of the directory's files if that has changed, or isLost. A failure is tried again at the next call.
func (s *stanza) saveList(isLost bool) {
	if s.listPath == "" {
		return
	}
	s.savingList.Lock()
	defer s.savingList.Unlock()
	s.mu.Lock()
	isDue := s.listChanged || s.listFailed || isLost
	s.listChanged = false
	s.mu.Unlock()
	if !isDue {
		return
	}
	files, isKnown := s.filePaths()
	isStored := s.listed != nil && !isLost && slices.Equal(files, s.listed)
	s.listed = nil
	if !isKnown || isStored {
		return
	}
	err := s.storage.hold()
	if err == nil {
		err = storage.WriteList(s.listPath, files)
	}
	if err != nil && !s.listFailed && !errors.As(err, new(storageError)) {
		s.keeper.log.error(fmt.Sprintf("%s: cannot save the list of the directory's files, and will try again: %v", s.Place, err))
	}
	s.listFailed = err != nil
}
