package keeper

import (
	"cmp"
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zonedb"
)

// Config is all that a keeper needs.
type Config struct {
	// Context is the parent of the keeper's own, and may carry a transport.Network. It may be nil.
	Context context.Context
	Log     printable.Log
	Blocks  []BlockConfig
	// ViewsOfOtherPlugins has, by a domain's key, those in which another plugin answers for that.
	ViewsOfOtherPlugins map[string][]string
	// Reloaded is set if the keeper is for a server that is running already.
	Reloaded bool
	// OldProcessRuns is nil unless the process is to replace one that serves. It is false once that has ended.
	OldProcessRuns func() bool
	// ControlSocket is for the commands that messages offer. It is empty if the server has none.
	ControlSocket string

	// Now is the wall clock for keys, signatures and serials, and Tick the time between two checks of a storage.
	// They are for a test to set. Their zero values stand for the system's clock and a second.
	Now  func() time.Time
	Tick time.Duration
}

// BlockConfig describes the zones that one group of clients is served: a server block's. No function may be nil.
type BlockConfig struct {
	Sources []*life.Source
	View    string
	// Receives has the domains whose queries come to the block, and Others the zones of its other plugins.
	Receives, Others []dnsname.Name
	// Neighbours has the zones below those that server blocks without the plugin take away.
	Neighbours []dnsname.Name
	// DB gets each new database.
	DB *atomic.Pointer[zonedb.DB]
	// Listing sees a database in which zones have come or gone, before the queries do.
	Listing func(*zonedb.DB)
	// AddressesFor returns those of the listeners at which a name's queries may come to the block.
	AddressesFor func(dnsname.Name) []string
	// WhyUnreachable returns "" for a zone that some query can come to.
	WhyUnreachable func(origin dnsname.Name) string
	// SecondariesHave reports whether all that are notified of a zone are known to have a serial, or a later one.
	SecondariesHave func(e *zonedb.Entry, serial uint32) bool
	// Secondaries returns those that are notified of a zone.
	Secondaries func(e *zonedb.Entry) []netip.AddrPort
	// Announce gets each version once it is served. It is not new if the keeper before has announced it.
	Announce func(e *zonedb.Entry, isNew bool)
}

func (c *Config) rosterOptions(isCheck bool) life.Options {
	options := life.Options{
		Log: c.Log, Now: c.Now, Tick: cmp.Or(c.Tick, time.Second),
		ControlSocket: c.ControlSocket, IsCheck: isCheck, OldProcessRuns: c.OldProcessRuns,
	}
	if c.Now == nil {
		options.Now = time.Now
	}
	return options
}
