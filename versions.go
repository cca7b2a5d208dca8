package authority

import (
	"slices"
	"time"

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
func (s *stanza) succeed(old *entry, z *zone.Zone, modified time.Time) *entry {
	if s.serialFromMtime {
		z.SOA().First().SetSerial(uint32(modified.Unix()))
	}
	e := s.follow(old, z, s.serialFromMtime)
	switch {
	case e == old || !e.stale || old.stanza != s && old.stale:
	case z.Serial() == old.zone.Serial():
		log.Warningf(`Zone %s has changed but its serial stood still at %d, so secondaries will not copy it; raise the serial, or set "serial mtime"`, z.Origin(), z.Serial())
	default:
		log.Warningf("The serial of zone %s went back from %d to %d, so secondaries will not copy it", z.Origin(), old.zone.Serial(), z.Serial())
	}
	return e
}

// follow returns the indexed entry in which the stanza serves z after old, which may be nil.
func (s *stanza) follow(old *entry, z *zone.Zone, ownSerial bool) *entry {
	if e := s.bareEntry(z).after(old, ownSerial); e != old {
		return e.indexed()
	}
	return old
}

// after ties e, which is not shared yet, to the version before it. It returns
// that version instead if nothing has changed. With ownSerial, it raises e's
// serial as far as needed for secondaries to see a change.
func (e *entry) after(old *entry, ownSerial bool) *entry {
	if old == nil || old.zone == nil {
		return e
	}
	soa, before := e.zone.SOA().First(), old.zone.Serial()
	advanced := record.SerialAfter(e.zone.Serial(), before)
	if ownSerial && !advanced {
		soa.SetSerial(before)
	}
	var delta *zone.Delta
	changed := e.zone != old.zone // a kept or inherited zone needs no comparing
	if changed {
		delta = zone.Diff(old.zone, e.zone, historyLimit(e.zone))
		changed = delta == nil || delta.Changes()
	}
	switch {
	case !changed && old.stanza == e.stanza:
		return old
	case !changed:
		e.history, e.stale = old.history, old.stale
		return e
	case !advanced && !ownSerial:
		e.stale = true
		return e
	case !advanced:
		soa.SetSerial(before + 1)
	}
	// A stale version's serial stands for two contents, so no difference can start from it.
	if delta != nil && !old.stale {
		delta.Added[0].SetSerial(e.zone.Serial())
		e.history = trimmed(append(slices.Clone(old.history), delta), historyLimit(e.zone))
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
