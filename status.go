package authority

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/zonedb"
)

// handledZone is a zone as one server block serves it.
type handledZone struct {
	*zonedb.Entry
	handler *handler
}

// selected yields a zone once for each block that serves it.
func (in *instance) selected(selection zonedb.Selection) iter.Seq[handledZone] {
	return func(yield func(handledZone) bool) {
		for _, h := range in.handlers {
			if !selection.HasView(h.zones.View) {
				continue
			}
			for e := range h.db.Load().Selected(selection) {
				if !yield(handledZone{e, h}) {
					return
				}
			}
		}
	}
}

// zoneStatus is the state of a handledZone.
type zoneStatus struct {
	control.Zone
	of          handledZone
	secondaries []control.Secondary
}

// statuses puts the zones in trouble first, and otherwise keeps the order of the blocks and the names.
func (in *instance) statuses(selection zonedb.Selection) (all []*zoneStatus) {
	// Of the blocks that serve a zone, any may have secondaries.
	secondaries := map[control.ID][]control.Secondary{}
	for z := range in.selected(selection) {
		status := &zoneStatus{Zone: z.handler.zones.Status(z.Entry), of: z}
		all = append(all, status)
		for _, seen := range z.secondaries() {
			if !slices.ContainsFunc(secondaries[status.ID], func(other control.Secondary) bool { return other.Address == seen.Address }) {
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

func (z handledZone) secondaries() []control.Secondary {
	if z.Zone == nil {
		return nil
	}
	return z.handler.notifier.Secondaries(z.handler.noticeOf(z.Entry))
}

func (s *zoneStatus) setSecondaries(secondaries []control.Secondary) {
	s.secondaries = secondaries
	for _, secondary := range secondaries {
		if secondary.Lags {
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

// withDetails is for a zone that an operator has named.
func (s *zoneStatus) withDetails() *control.Zone {
	s.Details = s.of.handler.zones.Details(s.of.Entry)
	s.Details.Secondaries = s.secondaries
	return &s.Zone
}

// distinct leaves out the zones that an earlier block serves from the same source in the same view.
func distinct(statuses iter.Seq[*zoneStatus]) iter.Seq[*zoneStatus] {
	return func(yield func(*zoneStatus) bool) {
		seen := map[control.ID]bool{}
		for status := range statuses {
			if !seen[status.ID] {
				seen[status.ID] = true
				if !yield(status) {
					return
				}
			}
		}
	}
}

// faults returns the trouble that belongs to no one zone.
func (in *instance) faults() []control.Fault {
	faults := in.keeper.Faults()
	if at := in.reloadFailedAt.Load(); at != nil {
		cause := fmt.Sprintf("The reload of the Corefile failed at %s, and none has worked since; the log says why",
			at.UTC().Format(time.RFC3339))
		faults = slices.Insert(faults, 0, control.Fault{Kind: control.OfCorefile, Cause: cause})
	}
	return faults
}
