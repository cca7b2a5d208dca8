package replica

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

// Limits bound one transfer.
type Limits struct {
	// Bytes counts records as they would be in a message without compression.
	Bytes int64
	// Silence is the longest wait for a message, and the time before MinRate applies.
	Silence time.Duration
	// MinRate is in bytes a second, on average since the start.
	MinRate int64
	Total   time.Duration
}

// DefaultLimits leave room for a zone of some twenty million records.
var DefaultLimits = Limits{Bytes: 1 << 30, Silence: 15 * time.Second, MinRate: 8 << 10, Total: 2 * time.Hour}

// stream yields the records of a transfer, each from a message that has been checked.
type stream struct {
	*conversation
	config  *Config
	conn    *transport.Conn
	started time.Time
	bytes   int64
	pending []record.Record
}

func (s *stream) next() (record.Record, error) {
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
	switch {
	case s.bytes > s.config.Limits.Bytes:
		return r, fmt.Errorf("it is larger than the limit of %d bytes", s.config.Limits.Bytes)
	case !r.Owner.Within(s.config.Origin):
		return r, fmt.Errorf("%s is outside the zone", r.Owner)
	case r.Class != dns.ClassINET || !record.IsDataType(r.Type) || r.Type == dns.TypeSOA && !r.Owner.Equal(s.config.Origin):
		return r, fmt.Errorf("the zone cannot hold the %s %s record of %s", record.ClassString(r.Class), record.TypeString(r.Type), r.Owner)
	}
	return r, r.Check()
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
	return s.accept(m, packet)
}

// end checks the SOA that closes a transfer.
func (s *stream) end(opening, closing record.Record) error {
	if !closing.HasData(opening.Data) || len(s.pending) > 0 {
		return errors.New("it does not end with the SOA that it began with")
	}
	return nil
}
