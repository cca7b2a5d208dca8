package life

import "github.com/authority/authority/internal/zone"

// Review logs what a start would say of the zone's stored files, and of data from its source, which may be nil.
// It is for a check, and changes nothing. The claim must have been opened.
func (c *Claim) Review(data *zone.Zone) {
	c.log().Errors(c.preview(func(z *Zone) error {
		if z.files != nil && z.files.damage != nil {
			z.log().Error(z.about(z.files.damage.Error()))
		}
		if z.dynamic != nil && z.dynamic.log != nil && z.dynamic.log.IsLost() {
			z.log().Error(z.about(describeLostLog(z.dynamic.log)))
		}
		if data != nil && z.isSignedHere() {
			z.dynamic.ring.LogWarnings(z.moment(data))
		}
		if data != nil && z.kind == fromFile {
			z.reviewFile(data)
		}
		return nil
	}))
}

// reviewFile holds a file against the zone's updates, and the version that was served last.
func (z *Zone) reviewFile(file *zone.Zone) {
	if err := z.judgeEdit(file); err != nil {
		z.log().Error(z.about(err.Error()))
		return
	}
	z.warnIfNoLongerSigned(file)
	switch {
	case z.hasUpdates():
		merged, err := z.dynamic.log.Edits.Merge(file, nil)
		if err != nil {
			z.log().Error(z.about(err.Error()))
		}
		z.reportMerge(merged)
	case !z.choosesSerial():
		z.warnOfSerial(z.version.Next(zone.Step{To: file}))
	}
}
