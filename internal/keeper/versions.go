package keeper

import (
	"fmt"
	"slices"
	"time"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

const (
	maxHistorySteps = 100
	// A history may take an eighth of its zone's size, or this if that is more.
	smallestHistoryLimit = 64 << 10
)

func historyLimit(z *zone.Zone) int { return max(z.Size()/8, smallestHistoryLimit) }

// succeed makes the entry for a zone that was read from a file, after the one that was served before, if any.
func (k *Keeper) succeed(s *Source, old *catalog.Entry, z *zone.Zone, modified time.Time) *catalog.Entry {
	if s.SerialFromMtime {
		z.SOA().First().SetSerial(uint32(modified.Unix()))
	}
	e := s.follow(old, z, s.SerialFromMtime)
	switch {
	case e == old || !e.Stale || old.Policy != &s.Policy && old.Stale:
	case z.Serial() == old.Zone.Serial():
		k.log.Warning(fmt.Sprintf(`Zone %s has changed but its serial stood still at %d, so secondaries will not copy it; raise the serial, or set "serial mtime"`, z.Origin(), z.Serial()))
	default:
		k.log.Warning(fmt.Sprintf("The serial of zone %s went back from %d to %d, so secondaries will not copy it", z.Origin(), old.Zone.Serial(), z.Serial()))
	}
	return e
}

// follow returns the indexed entry in which the stanza serves z after old, which may be nil.
func (s *Source) follow(old *catalog.Entry, z *zone.Zone, ownSerial bool) *catalog.Entry {
	if e := after(s.NewEntry(z), old, ownSerial); e != old {
		return e.Indexed()
	}
	return old
}

// after ties e, which is not shared yet, to the version before it. It returns
// that version instead if nothing has changed. With ownSerial, it raises e's
// serial as far as needed for secondaries to see a change.
func after(e, old *catalog.Entry, ownSerial bool) *catalog.Entry {
	if old == nil || old.Zone == nil {
		return e
	}
	soa, before := e.Zone.SOA().First(), old.Zone.Serial()
	advanced := record.SerialAfter(e.Zone.Serial(), before)
	if ownSerial && !advanced {
		soa.SetSerial(before)
	}
	var delta *zone.Delta
	changed := e.Zone != old.Zone // a kept or inherited zone needs no comparing
	if changed {
		delta = zone.Diff(old.Zone, e.Zone, historyLimit(e.Zone))
		changed = delta == nil || delta.Changes()
	}
	switch {
	case !changed && old.Policy == e.Policy:
		return old
	case !changed:
		e.History, e.Stale = old.History, old.Stale
		return e
	case !advanced && !ownSerial:
		e.Stale = true
		return e
	case !advanced:
		soa.SetSerial(before + 1)
	}
	// A stale version's serial stands for two contents, so no difference can start from it.
	if delta != nil && !old.Stale {
		delta.Added[0].SetSerial(e.Zone.Serial())
		e.History = trimmed(append(slices.Clone(old.History), delta), historyLimit(e.Zone))
	}
	return e
}

// trimmed drops the oldest steps of a history until it is within bounds.
func trimmed(history []*zone.Delta, limit int) []*zone.Delta {
	start := len(history)
	for start > 0 && len(history)-start < maxHistorySteps && history[start-1].Size <= limit {
		start--
		limit -= history[start].Size
	}
	return slices.Delete(history, 0, start)
}

func ofClass(entries []*catalog.Entry, class uint16) *catalog.Entry {
	for _, e := range entries {
		if e.Class == class {
			return e
		}
	}
	return nil
}
