package keeper

import (
	"cmp"
	"context"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

// Config is all that a keeper needs. No function may be nil.
type Config struct {
	// Context is the parent of the keeper's own, and may carry a transport.Network. It may be nil.
	Context context.Context
	// Now is the wall clock for keys, signatures and serials, or nil for the system's.
	Now func() time.Time
	// Tick is the time between two checks of a storage, or zero for a second. Dynamic zones and hazards get their
	// round at least each 60 ticks.
	Tick   time.Duration
	Blocks []BlockConfig
	// Reloaded is set if the keeper is for a server that is running already.
	Reloaded bool
	// Upgraded is set if the process is to replace one that serves.
	Upgraded bool
	// ControlSocket is for the commands that messages offer. It is empty if the server has none.
	ControlSocket string
	Log           Log
}

// BlockConfig describes the zones that one group of clients is served: a server block's.
type BlockConfig struct {
	Sources []*Source
	View    string
	// Receives has the domains whose queries come to the block, and Others the zones of its other plugins.
	Receives, Others []dnsname.Name
	// Neighbours has the zones below those that server blocks without the plugin take away.
	Neighbours []dnsname.Name
	// DB gets each new database.
	DB *atomic.Pointer[zonedb.DB]
	// Listing sees a database in which zones have come or gone, before the queries do.
	Listing func(*zonedb.DB)
	// WhyUnreachable returns "" for a zone that some query can come to.
	WhyUnreachable func(origin dnsname.Name) string
	// SecondariesHave reports whether all that are notified of a zone are known to have a serial, or a later one.
	SecondariesHave func(e *zonedb.Entry, serial uint32) bool
	// Announce gets each version once it is served. It is not new if the keeper before has announced it.
	Announce func(e *zonedb.Entry, isNew bool)
}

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
	Rollover      Rollover
	// Rules is nil unless the zones take updates.
	Rules []update.Rule
	// ForwardsUpdates is set for a secondary that passes updates on to its primary.
	ForwardsUpdates bool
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

func (s *Source) path() string {
	if s.Directory != nil {
		return s.Directory.Path
	}
	return s.File
}

func (s *Source) hasZoneFile() bool { return s.File != "" && s.Primaries == nil }

// isDynamic reports whether the zones are served with more than their source has.
func (s *Source) isDynamic() bool { return s.Rules != nil || s.Signing.On }

// tendInterval is the time between two looks at a dynamic zone's keys and stored files.
func (s *Source) tendInterval(longest time.Duration) time.Duration {
	return min(cmp.Or(s.Reload, longest), longest)
}

// RealPath is the same for all ways to spell a file or directory, which need not exist.
func RealPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := disk.EvalSymlinks(path); err == nil {
		return resolved
	}
	if dir := filepath.Dir(path); dir != path {
		return filepath.Join(RealPath(dir), filepath.Base(path))
	}
	return path
}

// IsInside reports whether path is dir, or lies below it.
func IsInside(path, dir string) bool {
	relative, err := filepath.Rel(RealPath(dir), RealPath(path))
	return err == nil && filepath.IsLocal(relative)
}
