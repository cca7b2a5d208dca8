package keeper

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

// check returns an error for an input that does not go with the zone's options. It needs no lock.
func (z *Zone) check(step zone.Step) error {
	isSigned := !step.To.Apex().Set(dns.TypeRRSIG).Empty()
	switch {
	case z.signing.On:
		return z.checkForSigning(step)
	case isSigned && z.serialFromMtime:
		return fmt.Errorf("serial mtime would break the signature of the SOA of %s", z.origin)
	case isSigned && z.updated:
		return fmt.Errorf("updates would break the signatures of %s; give it the unsigned file, and add sign", z.origin)
	}
	return nil
}

func (z *Zone) checkForSigning(step zone.Step) error {
	if z.signing.NSEC3 {
		if err := signer.CheckNSEC3(z.origin); err != nil {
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
	case d.renew != nil:
		last, _ := z.lastSerial()
		d.added = []record.Record{z.version.Zone.SOA().First().WithSerial(record.NextSerial(last))}
	default:
		return z.mergeInput(d)
	}
	return nil
}

func (z *Zone) mergeUpdates(d *draft) {
	batch := update.NewBatch(z.version.Zone, z.dynamic.log.Edits, update.DefaultLimits)
	for _, p := range d.updates {
		if p.Request != nil {
			p.changed, p.failure = batch.Add(p.Request)
		} else {
			p.dropped = batch.Forget(z.builtFrom, p.forget)
		}
	}
	result := batch.Finish()
	d.removed, d.added, d.edits = result.Removed, result.Added, result.Edits
}

// mergeInput lays the updates over the input. Where it can tell which names differ from the served
// version, it leaves a change of those alone, so that the rest need not be signed and indexed again.
func (z *Zone) mergeInput(d *draft) error {
	data := z.input
	if z.hasUpdates() {
		merged, err := z.dynamic.log.Edits.Merge(z.input)
		if err != nil {
			return err
		}
		data = merged.Zone
		if z.inputKind == fromSource { // only the whole file may take an update over, or end one
			d.edits, d.setAside = merged.Edits, merged.SetAside
		}
	}
	last, hasLast := z.lastSerial()
	d.serialIsOurs = hasLast && z.choosesSerial() && !record.SerialAfter(data.Serial(), last)
	names := z.namesThatMayDiffer(d.step)
	isInputItself := z.dynamic == nil && !d.serialIsOurs && d.step.From == z.version.Zone
	if names == nil || isInputItself || !z.choosesSerial() {
		d.whole = data
		return nil
	}
	served, soa := z.version.Zone, data.SOA().First()
	d.removed, d.added = served.DataDiff(data, names)
	if d.serialIsOurs {
		if d.removed == nil && d.added == nil && isSameSOA(soa.WithSerial(last), served.SOA().First()) {
			return nil
		}
		soa = soa.WithSerial(record.NextSerial(last))
	}
	d.added = append(d.added, soa)
	return nil
}

func isSameSOA(a, b record.Record) bool { return a.TTL == b.TTL && slices.Equal(a.Data, b.Data) }

// namesThatMayDiffer returns nil if it cannot tell, or if the zone is better taken whole.
func (z *Zone) namesThatMayDiffer(step zone.Step) []dnsname.Name {
	names := []dnsname.Name{z.origin}
	switch {
	case z.builtFrom == nil || z.dynamic != nil && z.dynamic.mustRemake:
		return nil
	case z.builtFrom == z.input:
	case z.signing.On && !signer.SourceKeysOf(z.builtFrom).Equal(signer.SourceKeysOf(z.input)):
		return nil
	case z.builtFrom == step.From && step.Names != nil:
		names = append(names, step.Names...)
	case z.signing.On: // beyond this share of the zone, signing it whole costs less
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

func (z *Zone) hasUpdates() bool {
	return z.dynamic != nil && z.dynamic.log != nil && !z.dynamic.log.Empty()
}

// choosesSerial reports whether the zone's serial rises with each change, even if its source's does not.
func (z *Zone) choosesSerial() bool {
	return z.updated || z.signing.On || z.serialFromMtime || z.hasUpdates() || z.kind == catalogZone ||
		z.kind == reverseZone && z.inputKind != withFixedSerial
}

// lastSerial returns the highest that secondaries may have. The log is written before the copy, and may be ahead.
func (z *Zone) lastSerial() (serial uint32, known bool) {
	switch newest := z.version.Zone; {
	case z.hasUpdates() && (newest == nil || record.SerialAfter(z.dynamic.log.Serial, newest.Serial())):
		return z.dynamic.log.Serial, true
	case newest != nil:
		return newest.Serial(), true
	case z.signing.On && z.input != nil: // they may have the unsigned zone under the source's serial
		return z.input.Serial(), true
	}
	return 0, false
}
