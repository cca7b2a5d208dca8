package keeper

import (
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/dnsname"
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
	Signing       Signing
	// Rules is nil unless the zones take updates.
	Rules []update.Rule
	// ListedIn is the catalog zone that is to list the zones, or nil.
	ListedIn dnsname.Name
}

// Primary identifies whom a secondary copies. It is zero for files.
func (s *Source) Primary() storage.Source {
	var primaries []string
	for _, primary := range s.Primaries {
		primaries = append(primaries, primary.String())
	}
	if s.Key == nil {
		return storage.SourceOf(primaries, "")
	}
	return storage.SourceOf(primaries, s.Key.Name)
}

func (s *Source) path() string {
	if s.Directory != nil {
		return s.Directory.Path
	}
	return s.File
}

// Log takes lines for the operator.
type Log struct{ Info, Warning, Error func(line string) }

// Config is all that a keeper needs. No function may be nil.
type Config struct {
	Sources []*Source
	View    string
	// Views has those of all the Corefile's blocks that have a keeper.
	Views []string
	// Receives has the domains whose queries come to the block, and Others the zones of its other plugins.
	Receives, Others []dnsname.Name
	// Reloaded is set if the keeper is to replace one that serves.
	Reloaded bool
	// Upgraded is set if the process is to replace one that serves.
	Upgraded bool
	// Catalog gets each new catalog.
	Catalog *atomic.Pointer[zonedb.DB]
	// Listing sees a catalog in which zones have come or gone, before the queries do.
	Listing func(*zonedb.DB)
	// Announce gets each new version once it is served.
	Announce func(*zonedb.Entry)
	Log      Log
}
