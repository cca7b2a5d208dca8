package life

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// check returns an error for an input that does not go with the zone's options. It does not need the turn.
func (s *settings) check(step zone.Step) error {
	isSigned := !step.To.Apex().Set(dns.TypeRRSIG).Empty()
	switch {
	case s.signs:
		return s.checkForSigning(step)
	case isSigned && s.serialFromMtime:
		return fmt.Errorf("serial mtime would break the signature of the SOA of %s", s.origin)
	case isSigned && s.takesUpdates:
		return fmt.Errorf("updates would break the signatures of %s; give it the unsigned file, and add sign", s.origin)
	case isSigned && s.kind == fromFile && step.To.MayHaveALIAS():
		return fmt.Errorf("an ALIAS would break the signatures of %s; give it the unsigned file, and add sign", s.origin)
	}
	return nil
}

func (s *settings) checkForSigning(step zone.Step) error {
	if s.stanza.Signing.NSEC3 {
		if err := signer.CheckNSEC3(s.origin); err != nil {
			return err
		}
	}
	return signer.CheckInput(step.Nodes(step.To))
}

// merge works out the data and the serial of the next version.
func (z *Zone) merge(d *draft) error {
	switch {
	case d.updates != nil:
		z.mergeUpdates(d)
	case !d.isRebuild():
		z.raiseSerial(d)
		d.removed, d.added = d.addresses.Removed, append(d.added, d.addresses.Added...)
	default:
		return z.mergeInput(d)
	}
	return nil
}

func (z *Zone) mergeUpdates(d *draft) {
	batch := update.NewBatch(z.version.Zone, z.dynamic.log.Edits, update.DefaultLimits)
	for _, u := range d.updates {
		if u.Request != nil {
			u.Outcome, u.Failure = batch.Add(u.Request)
		} else {
			u.Dropped, u.Outcome.Difference = batch.Forget(z.builtFrom, u.Forget)
		}
	}
	result := batch.Finish()
	d.removed = z.version.Zone.RemovalsFor(zone.Difference{Removed: result.Removed, Added: result.Added})
	d.added, d.edits = result.Added, result.Edits
}

// mergeInput lays the updates over the input. Where it can tell which names differ from the served
// version, it leaves a change of those alone, so that the rest need not be signed and indexed again.
func (z *Zone) mergeInput(d *draft) error {
	data := z.input
	if z.hasUpdates() {
		merged, err := z.dynamic.log.Edits.Merge(z.input, z.lastMerged())
		if err != nil {
			return err
		}
		data, d.merged = merged.Zone, merged
		if z.inputKind == FromSource { // only the whole file may take an update over, or end one
			d.edits = merged.Edits
		}
	}
	data, err := z.withLastAddresses(data)
	if err != nil {
		return err
	}
	last, hasLast := z.lastSerial()
	d.serialIsOurs = hasLast && z.choosesSerial() && !z.mayFollow(data.Serial(), last)
	names := z.namesThatMayDiffer(d.step)
	isInputItself := z.dynamic == nil && !d.serialIsOurs && d.step.From == z.version.Zone
	if names == nil || isInputItself || !z.choosesSerial() {
		d.whole = data
		return nil
	}
	served, soa := z.version.Zone, data.SOA().First()
	d.removed, d.added = served.DataDiff(data, names)
	if d.serialIsOurs {
		if d.removed == nil && d.added == nil && last == served.Serial() && soa.IsSameSOA(served.SOA().First()) {
			return nil
		}
		soa = soa.WithSerial(record.RisenSerial(last, z.now()))
	}
	d.added = append(d.added, soa)
	return nil
}

// lastMerged returns the last version if that has just the updates that there are now, and otherwise nil.
func (z *Zone) lastMerged() *zone.Zone {
	if last := z.version.Zone; last != nil && last.Serial() == z.dynamic.log.Serial && z.dynamic.reedited == nil {
		return last
	}
	return nil
}

// namesThatMayDiffer returns nil if it cannot tell, or if the zone is better taken whole.
func (z *Zone) namesThatMayDiffer(step zone.Step) []dnsname.Name {
	names := []dnsname.Name{z.origin}
	switch {
	case z.builtFrom == nil || z.dynamic != nil && z.dynamic.mustRemake:
		return nil
	case z.builtFrom == z.input:
	case z.signs && !signer.SourceKeysOf(z.builtFrom).Equal(signer.SourceKeysOf(z.input)):
		return nil
	case z.builtFrom == step.From && step.Names != nil:
		names = append(names, step.Names...)
	case z.signs: // beyond this share of the zone, signing it whole costs less
		const share, least = 8, 1 << 10
		delta := zone.Step{From: z.builtFrom, To: z.input}.Diff(z.input.Size()/share + least)
		if delta == nil {
			return nil
		}
		names = delta.Owners()
	default: // the new input is served itself, and the old one can go
		return nil
	}
	if z.hasUpdates() {
		names = slices.Concat(names, z.dynamic.log.Edits.Names(), z.dynamic.reedited)
	}
	return names
}
