package masterfile

import (
	"errors"

	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonemd"
)

// settleDigest verifies a zone's ZONEMD. It returns the zone without that if the load itself may have made it wrong.
// Any other stays, so that secondaries which verify it are still warned of a damaged file.
func (l *loader) settleDigest(z *zone.Zone) *zone.Zone {
	err := zonemd.Verify(z)
	if err == nil {
		return z
	}
	isAltered := l.salvaging || l.leftOut > 0 || l.isRetimed || l.Dialect == zone.RFC882
	if digests := zonemd.Removable(z); isAltered && digests != nil {
		if step, err := z.Apply(digests, nil); err == nil {
			l.warn(l.digestAt, "the ZONEMD is left out, as not all records are served as they are written")
			return step.To.Fold()
		}
	}
	if errors.Is(err, zonemd.ErrUnsupported) {
		l.warn(l.digestAt, err.Error())
	} else {
		text := err.Error() + "; unless the file is damaged, make the digest anew or remove it"
		l.keep(l.digestAt, Message{Text: text, Warning: true, WrongDigest: true}) // which no number of others hides
	}
	return z
}
