package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// Limits bound one transfer.
type Limits struct {
	// Bytes counts records as they would be in a message without compression, and the memory that is unusual for those.
	Bytes int64
	// Silence is the longest wait for a message, and the time before MinRate applies.
	Silence time.Duration
	// MinRate is in bytes a second, on average since the start.
	MinRate int64
	Total   time.Duration
}

// DefaultLimits leave room for a zone of some twenty million records.
var DefaultLimits = Limits{Bytes: 1 << 30, Silence: 15 * time.Second, MinRate: 8 << 10, Total: 2 * time.Hour}

// stream yields the records of a transfer. They count only once its end has been checked.
type stream struct {
	*conversation
	config  *Config
	conn    receiver
	started time.Time
	bytes   int64
	meter   meter
	pending []record.Record
	// strays counts the records that were passed over, and stray names the first.
	strays int
	stray  string
}

// receiver is the reading half of a transport.Conn.
type receiver interface {
	SetDeadline(time.Time) error
	Receive() ([]byte, error)
}

var errNothingCame = errors.New("it was cut off before the first message")

// byIXFROrAXFR hands read an IXFR if there is a copy to start from, and an AXFR if there is none or that fails.
func (r *Replica) byIXFROrAXFR(ctx context.Context, s server, held *zone.Zone, read func(*stream) error) error {
	try := func(qtype uint16, edns bool) error {
		v := r.newConversation(qtype, held, edns)
		conn, hangUp, err := r.connect(ctx, s, r.Limits.Silence)
		if err != nil {
			return err
		}
		defer hangUp()
		if err := conn.Send(v.packet); err != nil {
			return err
		}
		return read(newStream(v, r.Config, conn))
	}
	if held != nil && withEDNSOrWithout(func(edns bool) error { return try(dns.TypeIXFR, edns) }) == nil {
		return nil
	}
	return withEDNSOrWithout(func(edns bool) error { return try(dns.TypeAXFR, edns) })
}

func newStream(v *conversation, config *Config, conn receiver) *stream {
	return &stream{conversation: v, config: config, conn: conn, started: time.Now(), meter: meter{origin: v.question.Name}}
}

func (s *stream) opening() (record.Record, error) {
	r, err := s.next()
	if err == nil && r.Type != dns.TypeSOA {
		err = errors.New("it does not begin with the SOA")
	}
	return r, err
}

// next passes over records that the zone cannot hold, such as the outside glue that old servers add.
func (s *stream) next() (record.Record, error) {
	for {
		for len(s.pending) == 0 {
			if err := s.receive(); err != nil {
				return record.Record{}, err
			}
		}
		r := s.pending[0]
		s.pending, s.bytes = s.pending[1:], s.bytes+int64(r.Size())
		if r.TTL > math.MaxInt32 {
			r.TTL = 0 // RFC 2181 8
		}
		fault := s.faultOf(r)
		if fault == "" {
			s.meter.add(r)
		}
		if err := s.meter.check(s.bytes, s.config.Limits.Bytes); err != nil || fault == "" {
			return r, err
		}
		fault = fmt.Sprintf("the %s %s record of %s %s",
			record.ClassString(r.Class), record.TypeString(r.Type), r.Owner, fault)
		if r.Type == dns.TypeSOA { // it may have been meant to end the transfer
			return r, errors.New(fault)
		}
		s.strays, s.stray = s.strays+1, cmp.Or(s.stray, fault)
	}
}

func (s *stream) faultOf(r record.Record) string {
	switch origin := s.question.Name; {
	case !r.Owner.Within(origin):
		return "is outside the zone"
	case r.Class != s.question.Class:
		return "is of another class than the zone"
	case !record.IsDataType(r.Type) || r.Type == dns.TypeSOA && len(r.Owner) != len(origin):
		return "is none that the zone can hold"
	case r.Check() != nil:
		return "is malformed"
	}
	return ""
}

func (s *stream) remark() string {
	if s.strays == 0 {
		return ""
	}
	return fmt.Sprintf("skipped %d record(s) of the transfer; %s", s.strays, s.stray)
}

func (s *stream) receive() error {
	limits := s.config.Limits
	earned := time.Duration(float64(s.bytes) / float64(limits.MinRate) * float64(time.Second))
	allowed := min(limits.Silence+earned, limits.Total) - time.Since(s.started)
	if err := s.conn.SetDeadline(time.Now().Add(min(allowed, limits.Silence))); err != nil {
		return err
	}
	packet, err := s.conn.Receive()
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("it is too slow: %d bytes in %s", s.bytes, time.Since(s.started).Round(time.Second))
	case errors.Is(err, io.EOF) && s.replies == 0:
		return errNothingCame
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("it was cut off")
	case err != nil:
		return err
	}
	m, err := wire.Parse(packet)
	if err != nil {
		return err
	}
	s.pending = m.Answer
	if err := s.accept(m, packet); err != nil {
		return err
	}
	// That is how some servers say that they know no IXFR. Nothing more will come.
	if s.replies == 1 && len(m.Answer) == 0 && s.question.Type == dns.TypeIXFR {
		return errors.New("it answered with no record")
	}
	return nil
}

// end checks the SOA that closes a transfer.
func (s *stream) end(opening, closing record.Record) error {
	if closing.SOA().Serial != opening.SOA().Serial || len(s.pending) > 0 {
		return errors.New("it does not end with the SOA that it began with")
	}
	if err := s.session.Complete(); err != nil {
		return fmt.Errorf("its last message %w", err)
	}
	return nil
}
