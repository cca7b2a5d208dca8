package life

import "github.com/authority/authority/internal/zone"

// renewSignatures signs again the names whose signatures are due. It takes a part at a time, so that updates get between.
func (z *Zone) renewSignatures() error {
	const atOnce = 500
	if !z.isSignedHere() || !z.isStarted() {
		return nil
	}
	d := z.dynamic
	names := d.toRenew
	d.toRenew = nil
	z.catchUpWithLogIfUsed() // signatures must not end for want of a disk
	used := d.ring.Signer()
	if z.builtFrom == nil || used == nil || z.mustRebuild() {
		return nil
	}
	if names == nil {
		if !used.MustRenew(d.validity, z.now()) {
			return nil
		}
		names = used.Due(z.version.Zone, z.now())
	}
	part := names[:min(len(names), atOnce)]
	if len(part) > 0 {
		if err := z.advance(change{renew: part}); err != nil {
			return err
		}
	}
	if len(part) < len(names) {
		d.toRenew = names[len(part):]
		z.plan(renew, 0)
	} else {
		z.noteValidity(zone.Step{To: z.version.Zone})
	}
	return nil
}

// noteValidity follows the span in which all signatures are valid.
func (z *Zone) noteValidity(step zone.Step) {
	if z.isSignedHere() {
		z.dynamic.validity = z.dynamic.validity.After(step, z.now())
	}
}
