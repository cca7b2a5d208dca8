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

// fetch returns a version newer than current, which may be nil, and the form in which it came.
func (c *Config) fetch(ctx context.Context, primary netip.AddrPort, current *zone.Zone) (z *zone.Zone, kind string, err error) {
	if err := transferSlots.take(ctx); err != nil {
		return nil, "", err
	}
	defer transferSlots.release()
	if current != nil {
		if z, kind, err = c.transfer(ctx, primary, current, dns.TypeIXFR); err == nil {
			return z, kind, nil
		}
	}
	if z, kind, err = c.transfer(ctx, primary, current, dns.TypeAXFR); err != nil {
		return nil, "", fmt.Errorf("the transfer was dropped: %w", err)
	}
	return z, kind, nil
}

func (c *Config) transfer(ctx context.Context, primary netip.AddrPort, current *zone.Zone, qtype uint16) (*zone.Zone, string, error) {
	var have []dns.RR
	if qtype == dns.TypeIXFR {
		have = append(have, current.SOA().First().RR())
	}
	v, err := c.converse(qtype, have...)
	if err != nil {
		return nil, "", err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	connecting := time.AfterFunc(c.Limits.Silence, func() { cancel(errors.New("no connection")) })
	conn, err := transport.Dial(ctx, "tcp", primary.String())
	if connecting.Stop(); err != nil {
		return nil, "", err
	}
	defer conn.Close()
	if err := conn.Send(v.packet); err != nil {
		return nil, "", err
	}
	return (&stream{conversation: v, config: c, conn: conn, started: time.Now()}).read(current)
}

func (s *stream) read(current *zone.Zone) (z *zone.Zone, kind string, err error) {
	opening, err := s.next()
	switch {
	case err != nil:
		return nil, "", err
	case opening.Type != dns.TypeSOA:
		return nil, "", errors.New("it does not begin with the SOA")
	case current != nil && !record.SerialAfter(opening.SOA().Serial, current.Serial()):
		return nil, "", fmt.Errorf("its serial %d is not above ours", opening.SOA().Serial)
	}
	second, err := s.next()
	if err != nil {
		return nil, "", err
	}
	var problem error
	builder := zone.NewBuilder(opening.Owner, dns.ClassINET, s.config.Dialect, func(p zone.Problem) {
		if p.Fatal && problem == nil {
			problem = errors.New(p.Text)
		}
	})
	builder.Add(opening, 0)
	// A primary may answer IXFR with the whole zone. Differences start with an older SOA (RFC 1995 4).
	if s.question.Type == dns.TypeIXFR && second.Type == dns.TypeSOA && second.SOA().Serial != opening.SOA().Serial {
		kind, err = "IXFR", s.readDifferences(builder, current, opening, second)
	} else {
		kind, err = "AXFR", s.readWhole(builder, opening, second)
	}
	if err != nil {
		return nil, "", err
	}
	if z = builder.Finish(); problem != nil {
		return nil, "", problem
	}
	return z, kind, nil
}

func (s *stream) readWhole(builder *zone.Builder, opening, r record.Record) (err error) {
	for r.Type != dns.TypeSOA {
		builder.Add(r, 0)
		if r, err = s.next(); err != nil {
			return err
		}
	}
	return s.end(opening, r)
}

func (s *stream) readDifferences(builder *zone.Builder, current *zone.Zone, opening, soa record.Record) (err error) {
	p := newPatch(current)
	for serial := current.Serial(); serial != opening.SOA().Serial; {
		if soa.SOA().Serial != serial {
			return fmt.Errorf("a difference starts from serial %d, not %d", soa.SOA().Serial, serial)
		}
		if soa, err = s.untilSOA(p.remove); err != nil {
			return err
		}
		serial = soa.SOA().Serial
		if soa, err = s.untilSOA(p.add); err != nil {
			return err
		}
	}
	p.applyTo(builder)
	return s.end(opening, soa)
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
