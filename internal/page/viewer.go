package page

import (
	"context"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
)

// Viewer is what the server lets one client see.
type Viewer interface {
	// Listeners returns those that the client could use, in the order to try them.
	Listeners() []Listener
	Faults() []control.Fault
	// Zones counts those whose name is wanted, and returns some of them. The ones in trouble come first.
	Zones(isWanted func(name string) bool, skipped, most int) (some []Zone, total int)
	// ZoneOf returns the zone that has a name, or nil. The listener's address may be empty, for the first that has one.
	ZoneOf(name dnsname.Name, class uint16, listener string) *Zone
	// Findings returns the audit's for a zone, or for all if that is nil. It has none for a client that is not local.
	Findings(ctx context.Context, zone *Zone) Audit
}

// Listener is an address at which the server answers queries.
type Listener struct {
	Address string
	Ask     transport.Server
}

// Zone is one that the viewer may see.
type Zone struct {
	control.Zone
	// Listener is the address at which the viewer gets it. It is empty for the viewer's first.
	Listener string
	// List returns the next records in canonical order, from a cursor that is empty at first.
	// It is nil unless the viewer may list the zone.
	List func(filter *record.Filter, cursor []byte, most int) (Listing, error)
	// History returns changes, the newest first, and the Before of the rest, or zero. With an error it may return some too.
	// A change may lack records that it counts. It is nil unless the viewer is local, and for a derived zone.
	History func(ctx context.Context, q history.Query) (changes []*control.PastChange, next uint64, err error)
}

// Listing is a part of a zone. It may have few records or none though more follow, as the work for it is bounded.
type Listing struct {
	Records []record.Record
	// Next is the cursor of the rest, or nil.
	Next []byte
}

// Audit is what the last audit has found.
type Audit struct {
	// Findings has the faults before the notes. IsPartial is set if there were too many to keep.
	Findings  []*control.Finding
	IsPartial bool
	// Time is when it began. It is zero until one has ended.
	Time time.Time
	Err  error
	// IsOutdated is set if a zone has changed since. Unless one is running, no other audit starts before NextTime.
	IsOutdated, IsRunning bool
	NextTime              time.Time
}
