package authority

import (
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// smallestDiffLimit lets even a tiny zone be compared with its last version.
const smallestDiffLimit = 64 << 10

func diff(old, z *zone.Zone) *zone.Delta { return zone.Diff(old, z, max(z.Size(), smallestDiffLimit)) }

// succeed makes the entry for a zone that was read from a file, after the one
// that was served before, if any. It may set the serial of z, which is not yet shared.
func (s *stanza) succeed(old *entry, z *zone.Zone, modified time.Time) *entry {
	soa := z.SOA().First()
	if s.serialFromMtime {
		soa.SetSerial(uint32(modified.Unix()))
	}
	if old == nil || old.zone == nil {
		return newEntry(s, z)
	}
	before := old.zone.Serial()
	if s.serialFromMtime && !record.SerialAfter(z.Serial(), before) {
		soa.SetSerial(before)
	}
	delta := diff(old.zone, z)
	changed := delta == nil || delta.Changes()
	switch {
	case !changed && old.stanza == s:
		return old
	case !changed || record.SerialAfter(z.Serial(), before):
	case s.serialFromMtime:
		soa.SetSerial(before + 1)
	case z.Serial() == before:
		log.Warningf("Zone %s has changed but its serial stood still at %d, so secondaries will not copy it; raise the serial, or set \"serial mtime\"", z.Origin(), before)
	default:
		log.Warningf("The serial of zone %s went back from %d to %d, so secondaries will not copy it", z.Origin(), before, z.Serial())
	}
	return newEntry(s, z)
}
