package life

import (
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonemd"
)

// sign turns the draft's data into the step to the next version, with signatures if the zone has them.
func (z *Zone) sign(d *draft) (err error) {
	served := z.version.Zone
	if z.dynamic != nil {
		d.signer = z.dynamic.ring.Signer()
	}
	switch {
	case d.whole != nil:
		return z.signWhole(d)
	case d.added == nil: // any change has a new SOA
		d.next = zone.Step{From: served, To: served}
	default:
		if digests := zonemd.Removable(served); digests != nil {
			d.removed = append(d.removed, digests...)
			z.warnOfDigest()
		}
		d.next, err = z.apply(d.signer, served, d.removed, d.added, d.renew)
	}
	return err
}

// signWhole keeps the signatures that still hold. A serial of ours rises only if the result differs from the last version.
func (z *Zone) signWhole(d *draft) (err error) {
	data, old := d.whole, z.version.Zone
	last, _ := z.lastSerial()
	if d.serialIsOurs && data.Serial() != last {
		if data, err = z.withSerial(nil, data, last); err != nil {
			return err
		}
	}
	if data, err = z.withoutWrongDigest(data); err != nil {
		return err
	}
	if z.signs {
		if d.signer, err = z.dynamic.ring.SignerFor(data, z.moment(z.input)); err != nil {
			return err
		}
		if data, err = d.signer.Sign(data, old, z.now()); err != nil {
			return err
		}
	}
	if d.serialIsOurs && (old == nil || differ(old, data)) {
		if data, err = z.withSerial(d.signer, data, record.RisenSerial(last, z.now())); err != nil {
			return err
		}
		if data, err = z.withoutWrongDigest(data); err != nil { // which may have held until the serial rose
			return err
		}
	}
	d.next = zone.Step{To: data}
	if data == d.step.To && d.step.From == old {
		d.next = d.step
	}
	return nil
}

func (z *Zone) withSerial(s *signer.Signer, data *zone.Zone, serial uint32) (*zone.Zone, error) {
	step, err := z.apply(s, data, nil, []record.Record{data.SOA().First().WithSerial(serial)}, nil)
	return step.To, err
}

func differ(a, b *zone.Zone) bool {
	if a == b {
		return false
	}
	delta := zone.Step{From: a, To: b}.Diff(a.SOA().First().Size() + b.SOA().First().Size())
	return delta == nil || delta.Changes()
}

// apply is zone.Apply with the signer, which may be nil.
func (z *Zone) apply(s *signer.Signer, data *zone.Zone, removed, added []record.Record, renew []dnsname.Name) (zone.Step, error) {
	if s == nil {
		return data.Apply(removed, added)
	}
	return s.Change(data, removed, added, renew, z.now())
}

// withoutWrongDigest takes the ZONEMD out of a version's data, unless that is the source's own.
// The serial counts apart, as the input has ours already under serial mtime, and when it is from the storage.
func (z *Zone) withoutWrongDigest(data *zone.Zone) (*zone.Zone, error) {
	digests := zonemd.Removable(data)
	if digests == nil || z.signs { // the signer leaves it out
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
	z.warn("its ZONEMD is left out, as updates or the server's own serial make the digest wrong")
}
