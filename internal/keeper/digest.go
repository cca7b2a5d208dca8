package keeper

import (
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonemd"
)

// withoutWrongDigest takes the ZONEMD out of a version's data, unless that is the source's own.
// The serial counts apart, as the input has ours already under serial mtime, and when it is from the storage.
func (z *Zone) withoutWrongDigest(data *zone.Zone) (*zone.Zone, error) {
	digests := zonemd.Removable(data)
	if digests == nil || z.signing.On { // the signer leaves it out
		return data, nil
	}
	if hasOurSerial := z.choosesSerial() && zonemd.HasOtherSerial(data); !hasOurSerial && !differ(z.input, data) {
		return data, nil
	}
	z.warnOfDigest()
	step, err := data.Apply(digests, nil)
	return step.To, err
}

func (z *Zone) warnOfDigest() {
	z.keeper.log.warning(z.about("its ZONEMD is left out, as updates or the server's own serial make the digest wrong"))
}
