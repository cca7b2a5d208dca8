package replica

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/zone"
)

// fetch returns the step to a version newer than current, which may be nil, and the form in which it came.
func (c *Config) fetch(ctx context.Context, primary netip.AddrPort, current *zone.Zone) (step zone.Step, kind string, err error) {
	if err := transferSlots.take(ctx); err != nil {
		return zone.Step{}, "", err
	}
	defer transferSlots.release()
	if current != nil {
		if step, kind, err = c.transfer(ctx, primary, current, dns.TypeIXFR); err == nil {
			return step, kind, nil
		}
	}
	if step, kind, err = c.transfer(ctx, primary, current, dns.TypeAXFR); err != nil {
		return zone.Step{}, "", fmt.Errorf("the transfer was dropped: %w", err)
	}
	return step, kind, nil
}

func (c *Config) transfer(ctx context.Context, primary netip.AddrPort, current *zone.Zone, qtype uint16) (zone.Step, string, error) {
	var have []dns.RR
	if qtype == dns.TypeIXFR {
		have = append(have, current.SOA().First().RR())
	}
	v, err := c.converse(qtype, have...)
	if err != nil {
		return zone.Step{}, "", err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	connecting := time.AfterFunc(c.Limits.Silence, func() { cancel(errors.New("no connection")) })
	conn, err := transport.Dial(ctx, "tcp", primary.String())
	if connecting.Stop(); err != nil {
		return zone.Step{}, "", err
	}
	defer conn.Close()
	if err := conn.Send(v.packet); err != nil {
		return zone.Step{}, "", err
	}
	return (&stream{conversation: v, config: c, conn: conn, started: time.Now()}).read(current)
}

func (s *stream) read(current *zone.Zone) (step zone.Step, kind string, err error) {
	opening, err := s.next()
	switch {
	case err != nil:
		return zone.Step{}, "", err
	case opening.Type != dns.TypeSOA:
		return zone.Step{}, "", errors.New("it does not begin with the SOA")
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
	builder := zone.NewBuilder(opening.Owner, dns.ClassINET, s.config.Dialect, zone.FirstFatal(&problem))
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
	p := newPatch(current)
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

func (s *stream) untilSOA(take func(record.Record) error) (record.Record, error) {
	for {
		r, err := s.next()
		if err != nil || r.Type == dns.TypeSOA {
			return r, err
		}
		if err := take(r); err != nil {
			return r, err
		}
	}
}
