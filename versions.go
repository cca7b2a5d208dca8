package authority

import (
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// smallestDiffLimit lets even a tiny zone be compared with its last version.
const smallestDiffLimit = 64 << 10

// succeed makes the entry for a zone that was read from a file, after the one that was served before, if any.
func (s *stanza) succeed(old *entry, z *zone.Zone, modified time.Time) *entry {
	if s.serialFromMtime {
		z.SOA().First().SetSerial(uint32(modified.Unix()))
	}
	e := s.bareEntry(z).after(old, s.serialFromMtime)
	if e == old {
		return e
	}
	switch {
	case !e.stale:
	case z.Serial() == old.zone.Serial():
		log.Warningf(`Zone %s has changed but its serial stood still at %d, so secondaries will not copy it; raise the serial, or set "serial mtime"`, z.Origin(), z.Serial())
	default:
		log.Warningf("The serial of zone %s went back from %d to %d, so secondaries will not copy it", z.Origin(), old.zone.Serial(), z.Serial())
	}
	return e.indexed()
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
	delta := zone.Diff(old.zone, e.zone, max(e.zone.Size(), smallestDiffLimit))
	switch changed := delta == nil || delta.Changes(); {
	case !changed && old.stanza == e.stanza:
		return old
	case !changed || advanced:
	case ownSerial:
		soa.SetSerial(before + 1)
	default:
		e.stale = true
	}
	return e
}
