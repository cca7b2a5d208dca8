package replica

import (
	"context"
	"fmt"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// fetch returns a version newer than current, which may be nil. It ends the turn that it is given.
func (r *Replica) fetch(ctx context.Context, s server, current *zone.Zone, turn pace.Turns) (Transfer, error) {
	defer turn.Release()
	var t Transfer
	err := r.byIXFROrAXFR(ctx, s, current, func(stream *stream) (err error) {
		if t.Step, t.Kind, err = stream.read(current); err != nil {
			return err
		}
		t.Primary, t.Refreshed = s.AddrPort, stream.offerOf(t.To.SOA().First()).refreshed
		t.Remark, t.LeftOut = stream.remark(), stream.strays
		if t.Kind == "IXFR" {
			return r.checkGrowth(t.To, stream.meter.memory)
		}
		return nil
	})
	return t, err
}

func (s *stream) read(current *zone.Zone) (step zone.Step, kind string, err error) {
	opening, err := s.opening()
	switch {
	case err != nil:
		return zone.Step{}, "", err
	case current != nil && !record.SerialAfter(opening.SOA().Serial, current.Serial()):
		return zone.Step{}, "", fmt.Errorf("its serial %d is not above ours", opening.SOA().Serial)
	}
	second, err := s.next()
	if err != nil {
		return zone.Step{}, "", err
	}
	// A primary may answer IXFR with the whole zone. Differences start with an older SOA (RFC 1995 4).
	if s.question.Type == dns.TypeIXFR && second.Type == dns.TypeSOA && second.SOA().Serial != opening.SOA().Serial {
		step, err = s.readDifferences(current, opening, second)
		return step, "IXFR", err
	}
	z, err := s.readWhole(opening, second)
	return zone.Step{From: current, To: z}, "AXFR", err
}

func (s *stream) readWhole(opening, r record.Record) (z *zone.Zone, err error) {
	var problem error
	builder := zone.NewBuilder(opening.Owner, opening.Class, s.config.Dialect, zone.FirstFatal(&problem))
	builder.Add(opening, 0)
	for r.Type != dns.TypeSOA {
		builder.Add(r, 0)
		if r, err = s.next(); err != nil {
			return nil, err
		}
	}
	if err := s.end(opening, r); err != nil {
		return nil, err
	}
	z = builder.Finish()
	return z, problem
}

func (s *stream) readDifferences(current *zone.Zone, opening, soa record.Record) (step zone.Step, err error) {
	p := newPatch(current, s.config.Limits.Bytes)
	for serial := current.Serial(); serial != opening.SOA().Serial; {
		if soa.SOA().Serial != serial {
			return step, fmt.Errorf("a difference starts from serial %d, not %d", soa.SOA().Serial, serial)
		}
		if soa, err = s.untilSOA(p.remove); err != nil {
			return step, err
		}
		serial = soa.SOA().Serial
		if soa, err = s.untilSOA(p.add); err != nil {
			return step, err
		}
	}
	if err := s.end(opening, soa); err != nil {
		return step, err
	}
	return p.apply(opening)
}

// untilSOA gives take copies, as a record would keep its whole message in memory.
func (s *stream) untilSOA(take func(record.Record) error) (record.Record, error) {
	for {
		r, err := s.next()
		if err != nil || r.Type == dns.TypeSOA {
			return r, err
		}
		if err := take(r.Clone()); err != nil {
			return r, err
		}
	}
}
