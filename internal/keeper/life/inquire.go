package life

import (
	"context"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// This file has what an audit or a plan asks of a zone. It waits for the zone's turn, and changes nothing.

// Trial is what a zone would make of another file.
type Trial struct {
	// Zone has the file's records with the updates on top, and no signatures of ours.
	Zone *zone.Zone
	// Meetings has a line for each place where the file meets updates.
	Meetings      []string
	ChoosesSerial bool
	Loss          Loss
}

// Try returns an error for a file that would not load.
func (z *Zone) Try(ctx context.Context, file *zone.Zone) (Trial, error) {
	if err := z.turn.TakeUnless(ctx); err != nil {
		return Trial{}, err
	}
	defer z.turn.Release()
	trial := Trial{Zone: file, ChoosesSerial: z.choosesSerial(), Loss: z.lossBy(file)}
	if err := z.check(zone.Step{To: file}); err != nil || !z.hasUpdates() {
		return trial, err
	}
	merged, err := z.dynamic.log.Edits.Merge(file, z.lastMerged())
	trial.Zone, trial.Meetings = merged.Zone, z.describeMerge(merged)
	return trial, err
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
	if err := z.turn.TakeUnless(ctx); err != nil {
		return err
	}
	defer z.turn.Release()
	if z.hasUpdates() {
		look(z.dynamic.log.Edits)
	}
	return nil
}
