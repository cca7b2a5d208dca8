package replica

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// conduct is how a mock primary behaves.
type conduct int

const (
	works conduct = iota
	// lingers works, but takes 10 ms for each reply.
	lingers
	// stalls answers over UDP, and says nothing over TCP.
	stalls
	// drips sends a transfer that never ends, just fast enough.
	drips
	// isSilent says nothing at all.
	isSilent
	// refuses answers REFUSED.
	refuses
)

// mockPrimary has every zone, with nothing but an SOA.
type mockPrimary struct {
	Primary
	conduct conduct
	serial  atomic.Uint32
	// streams counts the open connections over TCP.
	streams atomic.Int32
}

// secondary is a server's replicas, and the network in memory on which their primaries are.
type secondary struct {
	shared    *Shared
	scheduler *Scheduler
	primaries sync.Map
	count     int
}

// withSecondary runs a test on a fake clock.
func withSecondary(t *testing.T, test func(*testing.T, *secondary)) {
	synctest.Test(t, func(t *testing.T) {
		s := &secondary{scheduler: NewScheduler()}
		s.shared = NewShared(transport.WithNetwork(t.Context(), s))
		ctx, stop := context.WithCancel(t.Context())
		go s.scheduler.Run(ctx)
		test(t, s)
		stop()
		time.Sleep(time.Minute) // for the primaries to end
	})
}

func (s *secondary) newPrimary(does conduct) *mockPrimary {
	s.count++
	p := &mockPrimary{Primary: Primary{Host: fmt.Sprint("127.0.0.", s.count), Port: 53}, conduct: does}
	p.serial.Store(2)
	s.primaries.Store(p.Address(), p)
	return p
}

// addZones starts replicas that have serial 1.
func (s *secondary) addZones(t *testing.T, count int, primaries ...*mockPrimary) (copies []*mockCopy) {
	config := &Config{Class: dns.ClassINET, Limits: DefaultLimits}
	for _, p := range primaries {
		config.Primaries = append(config.Primaries, p.Primary)
	}
	for i := range count {
		c := newCopy(t, dnsname.MustParse(fmt.Sprint("z", i)))
		c.Replica = New(s.shared, config, c.State().Zone.Origin(), c)
		s.scheduler.Add(c.Replica)
		copies = append(copies, c)
	}
	return copies
}

func (s *secondary) LookUp(context.Context, string) ([]netip.Addr, error) {
	return nil, errors.New("no such host")
}

func (s *secondary) Dial(_ context.Context, network string, _ netip.Addr, address string) (net.Conn, error) {
	p, _ := s.primaries.Load(address)
	near, far := net.Pipe()
	go p.(*mockPrimary).serve(far, network == "tcp")
	return near, nil
}

func (p *mockPrimary) serve(conn net.Conn, isStream bool) {
	defer conn.Close()
	packet := make([]byte, dns.MinMsgSize)
	size, _ := conn.Read(packet) // a failure leaves nothing to parse
	if packet = packet[:size]; isStream && size > 0 {
		packet = packet[2:]
		p.streams.Add(1)
		defer p.streams.Add(-1)
	}
	query, err := wire.Parse(packet)
	if err != nil {
		return
	}
	reply := func(records ...record.Record) bool {
		var w wire.Writer
		w.Reset(nil, dns.MaxMsgSize)
		w.Question(query.Questions[0])
		for _, r := range records {
			w.Record(wire.Answer, r)
		}
		packet := w.Finish(query.ID, query.Flags|wire.QR|wire.AA)
		if p.conduct == refuses {
			packet[3] |= dns.RcodeRefused
		}
		if isStream {
			packet = record.AppendPacked(nil, packet)
		}
		_, err := conn.Write(packet)
		return err == nil
	}
	if p.conduct == lingers {
		time.Sleep(10 * time.Millisecond)
	}
	switch soa := soaOf(query.Questions[0].Name, p.serial.Load()); {
	case p.conduct == isSilent || p.conduct == stalls && isStream:
		_, _ = io.Copy(io.Discard, conn) // until the secondary hangs up
	case !isStream:
		reply(soa)
	case p.conduct == drips:
		filler := record.Record{Owner: soa.Owner, Type: dns.TypeNULL, Class: dns.ClassINET, Data: make([]byte, 9<<10)}
		for isOpen := reply(soa); isOpen; isOpen = reply(filler) {
			time.Sleep(time.Second)
		}
	default:
		reply(soa, soa)
	}
}

// soaOf has an hour for REFRESH and RETRY, and a week for EXPIRE.
func soaOf(origin dnsname.Name, serial uint32) record.Record {
	data := []byte{0, 0}
	for _, field := range []uint32{serial, 3600, 3600, 7 * 86400, 60} {
		data = binary.BigEndian.AppendUint32(data, field)
	}
	return record.Record{Owner: origin, Type: dns.TypeSOA, Class: dns.ClassINET, Data: data}
}

// mockCopy is a Holder that takes every transfer.
type mockCopy struct {
	*Replica
	state   atomic.Pointer[State]
	outcome atomic.Pointer[Outcome]
}

func newCopy(t *testing.T, origin dnsname.Name) *mockCopy {
	z, err := zonetest.Build(origin, zone.RFC1034, []record.Record{soaOf(origin, 1)})
	testkit.Check(t, err)
	c := new(mockCopy)
	c.state.Store(&State{Zone: z, Refreshed: time.Now()})
	return c
}

func (c *mockCopy) State() State        { return *c.state.Load() }
func (c *mockCopy) Confirmed(time.Time) {}
func (c *mockCopy) Refreshed(o Outcome) { c.outcome.Store(&o) }

func (c *mockCopy) Transferred(t Transfer) error {
	c.state.Store(&State{Zone: t.To, Refreshed: t.Refreshed})
	return nil
}

// expectSerial waits, and then fails unless all copies have the serial.
func expectSerial(t *testing.T, wait time.Duration, serial uint32, copies ...*mockCopy) {
	t.Helper()
	time.Sleep(wait)
	lagging := 0
	for _, c := range copies {
		if c.State().Zone.Serial() != serial {
			lagging++
		}
	}
	if lagging > 0 {
		t.Errorf("after %s, %d of %d zones lack serial %d", wait, lagging, len(copies), serial)
	}
}

// change raises the primary's serial, and notifies the copies.
func (p *mockPrimary) change(t *testing.T, serial uint32, copies ...*mockCopy) {
	p.serial.Store(serial)
	for _, c := range copies {
		testkit.Check(t, c.Notify(t.Context(), netip.MustParseAddr(p.Host), ""))
	}
}
