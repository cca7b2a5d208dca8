package keeper

import (
	"cmp"
	"fmt"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// hints is a block's hints file, as it last loaded.
type hints struct {
	path     string
	zones    []*zone.Zone
	lastRead readStamps
}

func (s *stanza) watchHints(options masterfile.Options) {
	options.Hints = true
	s.watcher.Files = append(s.watcher.Files, &source.File{Path: s.Hints, Origin: dnsname.Root, Options: &options})
	b := s.block
	if previous := s.keeper.previous; previous != nil {
		b.hints = previous.hints[s.Hints] // also in case the file is missing now
	}
	b.hints.path, b.hintsAreNew = s.Hints, true
}

// checkHints lets a reload wait for a missing file, as CoreDNS does not try a failed reload again.
func (s *stanza) checkHints(changes []source.Change) error {
	for _, change := range changes {
		if change.File.Options.Hints && (change.Missing == "" || !s.keeper.reloaded) && s.block.hints.zones == nil {
			return s.hintsError(change)
		}
	}
	return nil
}

// hintsError returns nil for a good read.
func (s *stanza) hintsError(change source.Change) error {
	if change.Missing == "" && !change.Unreadable {
		return change.Err
	}
	return fmt.Errorf("%w (%s: %s)", change.Err, s.Place, paths.Context("hints", cmp.Or(change.Missing, s.Hints)))
}

// useHints takes the changes that are about the hints file.
func (s *stanza) useHints(changes []source.Change) {
	b, log := s.block, s.keeper.log
	for _, change := range changes {
		if !change.File.Options.Hints || change.Untouched {
			continue
		}
		logRemarks(log, change.Remarks)
		failedLoads.Add(dnsname.Root, 0)
		s.mu.Lock()
		s.hintsFault = s.hintsError(change)
		s.mu.Unlock()
		switch {
		case change.Missing != "":
			log.warning(fmt.Sprintf("Waiting for %s to be written (%s: %s)",
				change.Missing, s.Place, paths.Context("hints", change.Missing)))
		case change.Err != nil:
			failedLoads.Add(dnsname.Root, 1)
			log.errors(s.hintsError(change))
		default:
			b.mu.Lock()
			b.hints.zones, b.hints.lastRead = change.Zones, readStamps{change.Files, s.settingsFor(change.File)}
			b.hintsAreNew = true
			b.mu.Unlock()
		}
	}
}
