package life

import (
	"cmp"
	"context"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// This file has what an audit, a plan or a command asks of a zone. It waits for the zone's turn, and changes nothing.

// Trial is what a zone would make of another file.
type Trial struct {
	// Zone has the file's records with the updates on top, and no signatures of ours.
	Zone *zone.Zone
	// Meetings has a line for each place where the file meets updates.
	Meetings      []string
	ChoosesSerial bool
	Loss          Loss
}

// inquire runs look in the zone's turn, unless the context ends first. It takes a nil zone for one that has gone.
func (z *Zone) inquire(ctx context.Context, look func()) error {
	if z == nil {
		return ErrNotLoaded
	}
	if err := z.turn.TakeUnless(ctx); err != nil {
		return err
	}
	defer z.turn.Release()
	look()
	return nil
}

// Try returns an error for a file that would not load.
func (z *Zone) Try(ctx context.Context, file *zone.Zone) (trial Trial, err error) {
	failure := z.inquire(ctx, func() { trial, err = z.try(file) })
	return trial, cmp.Or(failure, err)
}

func (z *Zone) try(file *zone.Zone) (Trial, error) {
	trial := Trial{Zone: file, ChoosesSerial: z.choosesSerial(), Loss: z.lossBy(file)}
	if err := z.check(zone.Step{To: file}); err != nil || !z.hasUpdates() {
		return trial, err
	}
	merged, err := z.dynamic.log.Edits.Merge(file, z.lastMerged())
	trial.Zone, trial.Meetings = merged.Zone, z.describeMerge(merged)
	return trial, err
}

// Preview returns one of the zone's versions with a difference made to it, and signed as it would be.
func (z *Zone) Preview(ctx context.Context, from *zone.Zone, d zone.Difference) (next *zone.Zone, err error) {
	isSOA := func(r record.Record) bool { return r.Type == dns.TypeSOA } // which an added one replaces
	failure := z.inquire(ctx, func() {
		var used *signer.Signer
		if z.isSignedHere() {
			used = z.dynamic.ring.Signer()
		}
		var step zone.Step
		step, err = z.apply(used, from, slices.DeleteFunc(from.RemovalsFor(d), isSOA), d.Added, nil)
		next = step.To
	})
	return next, cmp.Or(failure, err)
}

// TryNew is Try for a zone that the stanza does not serve yet.
func (s *Source) TryNew(file *zone.Zone) (Trial, error) {
	isIN := file.Class() == dns.ClassINET
	wanted := settings{
		stanza: &Stanza{Source: s}, origin: file.Origin(),
		signs: isIN && s.Signing.On, takesUpdates: isIN && s.Rules != nil, serialFromMtime: s.SerialFromMtime,
	}
	return Trial{Zone: file}, wanted.check(zone.Step{To: file})
}

// ReadEdits shows look what updates have done to the zone, if anything. It takes a nil zone for one that has gone.
func (z *Zone) ReadEdits(ctx context.Context, look func(*update.Edits)) error {
	if z.Facts().UpdatedNames == 0 {
		return nil
	}
	return z.inquire(ctx, func() {
		if z.hasUpdates() {
			look(z.dynamic.log.Edits)
		}
	})
}
