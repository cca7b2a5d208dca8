package feed

import (
	"cmp"
	"fmt"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// hints is a hints file as it last loaded.
type hints struct {
	zones    []*zone.Zone
	lastRead readStamps
}

func (f *Files) watchHints(options masterfile.Options) {
	options.Hints = true
	f.watcher.Files = append(f.watcher.Files, &source.File{Path: f.Hints, Origin: dnsname.Root, Options: &options})
	f.hints = f.first.past.hints[f.Hints] // also in case the file is missing now
}

// checkHints lets a reload wait for a missing file, as CoreDNS does not try a failed reload again.
func (f *Files) checkHints(isReload bool) error {
	for _, change := range f.first.Changes {
		if change.File.Options.Hints && (change.Missing == "" || !isReload) && f.hints.zones == nil {
			return f.hintsError(change)
		}
	}
	return nil
}

// hintsError returns nil for a good read.
func (f *Files) hintsError(change source.Change) error {
	if change.Missing == "" && !change.Unreadable {
		return change.Err
	}
	return fmt.Errorf("%w (%s: %s)", change.Err, f.Place, paths.Context("hints", cmp.Or(change.Missing, f.Hints)))
}

// useHints takes the changes that are about the hints file.
func (f *Files) useHints(changes []source.Change) {
	for _, change := range changes {
		if !change.File.Options.Hints || change.Untouched {
			continue
		}
		f.logRemarks(change.Remarks)
		failedLoads.Add(dnsname.Root, 0)
		f.mu.Lock()
		f.hintsFault = f.hintsError(change)
		f.mu.Unlock()
		switch {
		case change.Missing != "":
			f.log().Warning(fmt.Sprintf("Waiting for %s to be written (%s: %s)",
				change.Missing, f.Place, paths.Context("hints", change.Missing)))
		case change.Err != nil:
			failedLoads.Add(dnsname.Root, 1)
			f.log().Errors(f.hintsError(change))
		default:
			f.hints = hints{change.Zones, readStamps{change.Files, f.settingsFor(change.File)}}
			f.Block.SetHints(change.Zones)
		}
	}
}
