package life

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

// Source is where the zones of one stanza come from, and how they are to answer.
type Source struct {
	zonedb.Policy
	// File is the master file or, with Primaries, the place of the copy.
	File      string
	Directory *source.Directory
	Hints     string
	// Root is where an include is looked for last.
	Root string
	// Reload is the time between two looks at the files, or zero for none.
	Reload          time.Duration
	SerialFromMtime bool
	// Storage is the directory for journals and copies, or empty.
	Storage string
	// Config has no primaries unless the zones come by transfer. Its dialect holds for files too.
	replica.Config
	// MembersWithin is set if the zones are catalog zones, and has the domains that their members must lie in.
	MembersWithin []dnsname.Name
	Signing       keys.Signing
	Rollover      keys.Rollover
	// Rules is nil unless the zones take updates.
	Rules *update.Rules
	// ForwardsUpdates is set for a secondary that passes updates on to its primary.
	ForwardsUpdates bool
	// ForwardsFor has the networks whose updates it passes on, or is nil for all.
	ForwardsFor map[netip.Prefix]bool
	// History is how long the zones keep their changes, and Protect the percentage of a zone's names that an edit may
	// remove. Each is nil without its option.
	History *time.Duration
	Protect *int
	// ListedIn is the catalog zone that is to list the zones, or nil.
	ListedIn dnsname.Name
}

// Primary identifies whom a secondary copies. It is zero for files.
func (s *Source) Primary() storage.Source {
	var primaries []string
	for _, primary := range s.Primaries {
		primaries = append(primaries, primary.Address())
	}
	if s.Key == nil {
		return storage.SourceOf(primaries, "")
	}
	return storage.SourceOf(primaries, s.Key.Name)
}

// HasZoneFile reports whether File is read, and not written.
func (s *Source) HasZoneFile() bool { return s.File != "" && s.Primaries == nil }

// AtPlace names the stanza that an error, which may be nil, is about.
func (s *Source) AtPlace(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.Place, err)
}

// FileOrDirectory returns the path that the stanza names, if any.
func (s *Source) FileOrDirectory() string {
	if s.Directory != nil {
		return s.Directory.Path
	}
	return s.File
}

// isDynamic reports whether the zones are served with more than their source has.
func (s *Source) isDynamic() bool { return s.Rules != nil || s.Signing.On }
