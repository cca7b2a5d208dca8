// Package admin is the server as its operator sees it: the status, the commands, readiness, the zones' metrics, and what
// the page may show.
package admin

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zonedb"
)

// Console shows and commands the zones of one start or reload.
type Console struct {
	Blocks []*block.Block
	// Keeper is nil until every block has been read.
	Keeper *keeper.Keeper
	Log    printable.Log

	// reloadFailedAt is nil unless a reload has failed to replace these blocks.
	reloadFailedAt atomic.Pointer[time.Time]
}

// NoteFailedReload has the status say that the Corefile is not the one that is served.
func (c *Console) NoteFailedReload() { c.reloadFailedAt.Store(new(time.Now())) }

// servedZone is a zone as one server block serves it.
type servedZone struct {
	*zonedb.Entry
	block *block.Block
}

func (z servedZone) id() control.ID { return z.block.Zones.ID(z.Entry) }

func (z servedZone) notice() notify.Notice { return z.block.Sender.NoticeOf(z.Entry) }

// selected yields a zone once for each block that serves it.
func (c *Console) selected(selection zonedb.Selection) iter.Seq[servedZone] {
	return func(yield func(servedZone) bool) {
		for _, b := range c.Blocks {
			if !selection.HasView(b.Zones.View) {
				continue
			}
			for e := range b.DB.Load().Selected(selection) {
				if !yield(servedZone{e, b}) {
					return
				}
			}
		}
	}
}

// zoneStatus is the state of a servedZone.
type zoneStatus struct {
	control.Zone
	of          servedZone
	secondaries []control.Secondary
}

// statuses puts the zones in trouble first, and otherwise keeps the order of the blocks and the names.
// Blocks that serve a zone from the same source in the same view each give one, with the same ID.
func (c *Console) statuses(selection zonedb.Selection) (all []*zoneStatus) {
	// Of the blocks that serve a zone, any may have secondaries.
	secondaries := map[control.ID][]control.Secondary{}
	for z := range c.selected(selection) {
		status := &zoneStatus{Zone: z.block.Zones.Status(z.Entry), of: z}
		all = append(all, status)
		for _, seen := range z.secondaries() {
			isSame := func(other control.Secondary) bool { return other.Address == seen.Address }
			if !slices.ContainsFunc(secondaries[status.ID], isSame) {
				secondaries[status.ID] = append(secondaries[status.ID], seen)
			}
		}
	}
	for _, status := range all {
		status.setSecondaries(secondaries[status.ID])
	}
	slices.SortStableFunc(all, func(a, b *zoneStatus) int { return b.Urgency() - a.Urgency() })
	return all
}

func (z servedZone) secondaries() []control.Secondary {
	if z.Zone == nil {
		return nil
	}
	return z.block.Sender.Notifier.Secondaries(z.notice())
}

func (s *zoneStatus) setSecondaries(secondaries []control.Secondary) {
	s.secondaries = secondaries
	for _, secondary := range secondaries {
		// The zone has a cause of its own for one that it leaves behind on purpose.
		address, _ := netip.ParseAddrPort(secondary.Address)
		if secondary.Lags && !s.of.block.Zones.ZoneOf(s.of.Entry).IsWithheldFrom(address) {
			s.Cause = strings.TrimPrefix(s.Cause+"\n"+describeLag(secondary), "\n")
		}
	}
}

func describeLag(secondary control.Secondary) string {
	switch {
	case secondary.Error != "":
		return fmt.Sprintf("the secondary %s tells no serial: %s", secondary.Address, secondary.Error)
	case secondary.IsAhead:
		return fmt.Sprintf("the secondary %s has serial %d, which is above ours, so it takes no change; %s",
			secondary.Address, *secondary.Serial, control.CureForAhead)
	case secondary.Serial != nil:
		return fmt.Sprintf("the secondary %s has serial %d", secondary.Address, *secondary.Serial)
	}
	return fmt.Sprintf("the secondary %s has not told its serial yet", secondary.Address)
}

// addDetails is for a zone that an operator has named.
func (s *zoneStatus) addDetails() {
	s.Details = s.of.block.Zones.Details(s.of.Entry)
	s.Details.Secondaries = s.secondaries
}

// faults returns the trouble that belongs to no one zone.
func (c *Console) faults() []control.Fault {
	faults := c.Keeper.Faults()
	if at := c.reloadFailedAt.Load(); at != nil {
		cause := fmt.Sprintf("The reload of the Corefile failed at %s, and none has worked since; the log says why",
			at.UTC().Format(time.RFC3339))
		faults = slices.Insert(faults, 0, control.Fault{Kind: control.OfCorefile, Cause: cause})
	}
	return faults
}
