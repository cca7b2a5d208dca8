package authority

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/socket"
)

// wholeZoneAt returns the zone that a transfer or an update names, or nil.
func (h *handler) wholeZoneAt(q dns.Question) *zonedb.Entry {
	origin, err := dnsname.Parse(q.Name)
	if err != nil {
		return nil
	}
	if e := h.db.Load().InClassAt(origin, q.Qclass); e != nil && e.IsWhole() {
		return e
	}
	return nil
}

// serveTransfer answers a client that may transfer. All records come from the version that is current now.
func (h *handler) serveTransfer(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, path listener.TransferPath) (int, error) {
	e, isIXFR := h.wholeZoneAt(query.Question[0]), query.Question[0].Qtype == dns.TypeIXFR
	var theirs *dns.SOA
	if len(query.Ns) == 1 {
		theirs, _ = query.Ns[0].(*dns.SOA)
	}
	switch {
	case e == nil || !isIXFR && !listener.OverStream(ctx, w):
		return dns.RcodeRefused, nil
	case isIXFR && theirs == nil:
		return dns.RcodeFormatError, nil
	case e.Zone == nil:
		return dns.RcodeServerFailure, fmt.Errorf("the zone %s has not loaded, or has expired", e.Origin)
	}
	soaAlone := newResponse(query, dns.RcodeSuccess)
	soaAlone.Authoritative, soaAlone.Answer = true, []dns.RR{e.Zone.SOA().First().RR()}
	// Over UDP the SOA tells the client to come again by TCP (RFC 1995 2).
	if isIXFR && (!isBehind(theirs.Serial, e.Zone) || !listener.OverStream(ctx, w)) {
		return send(w, query, soaAlone, h.expireOptions(query, e)...)
	}
	records := h.recordsFor(e, socket.ClientOf(w), theirs, isIXFR)
	t := h.newTransfer(ctx, w, query, e, path)
	if err := contain.Run("a transfer of "+e.Origin.String(), func() error { return t.write(records) }); err != nil {
		if t.messages > 0 {
			_ = w.Close() // so that the client cannot take a part for the whole
		}
		return dns.RcodeServerFailure, fmt.Errorf("the transfer of %s to %s failed: %w", e.Origin, socket.ClientOf(w), err)
	}
	log.Infof("Outgoing transfer of %d records of zone %q to %s for %d SOA serial", t.records, e.Origin, socket.ClientOf(w), e.Zone.Serial())
	if path.Raw == nil {
		return dns.RcodeSuccess, nil
	}
	return send(w, query, soaAlone)
}

func wholeZone(z *zone.Zone) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for r := range z.Records() {
			if !yield(r) {
				return
			}
		}
		yield(z.SOA().First())
	}
}

func isBehind(serial uint32, z *zone.Zone) bool {
	return serial != z.Serial() && !record.SerialAfter(serial, z.Serial())
}

// recordsFor yields the changes since the client's SOA where those can be had, and otherwise the whole zone.
func (h *handler) recordsFor(e *zonedb.Entry, client netip.Addr, theirs *dns.SOA, isIXFR bool) iter.Seq[record.Record] {
	secondaries := h.secondariesAt(e, client)
	var changes []*zone.Delta
	if isIXFR && !h.zones.MustSendWhole(e, secondaries, theirs.Serial) {
		changes = e.ChangesSince(theirs.Serial)
	}
	if changes == nil {
		h.zones.NoteWholeTransfer(e, secondaries)
		return wholeZone(e.Zone)
	}
	return differences(e.Zone, changes)
}

func differences(z *zone.Zone, changes []*zone.Delta) iter.Seq[record.Record] {
	records := []record.Record{z.SOA().First()}
	for _, d := range changes {
		records = append(append(records, d.Removed...), d.Added...)
	}
	return slices.Values(append(records, records[0]))
}

// secondsLeft is the value of RFC 7314: what is left of a secondary's EXPIRE, and all of a primary's.
func (h *handler) secondsLeft(e *zonedb.Entry) uint32 {
	if state, _ := h.zones.Copy(e); state.Zone != nil {
		return uint32(max(0, time.Until(state.Expires()).Round(time.Second)/time.Second))
	}
	return e.Zone.SOA().First().SOA().Expire
}

func (h *handler) expireOptions(query *dns.Msg, e *zonedb.Entry) []dns.EDNS0 {
	if !wire.AsksForExpire(query) {
		return nil
	}
	return []dns.EDNS0{&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Expire: h.secondsLeft(e)}}
}

// transfer cuts records into messages.
type transfer struct {
	query    *dns.Msg
	question wire.Question
	send     func(packet []byte) error
	limit    int
	udpSize  uint16
	// streams is false if all must go in one message.
	streams, oneAnswer bool
	options            []byte

	writer                     wire.Writer
	buf                        []byte
	messages, records, waiting int
}

func (h *handler) newTransfer(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, e *zonedb.Entry, path listener.TransferPath) *transfer {
	t := &transfer{query: query, udpSize: h.registered.UDPSize, streams: path.Streams, oneAnswer: path.Streams && e.Policy.OneAnswer.Contains(socket.ClientOf(w))}
	t.question = wire.Question{Name: dnsname.MustParse(query.Question[0].Name), Type: query.Question[0].Qtype, Class: e.Class}
	if wire.AsksForExpire(query) {
		t.options = wire.ExpireOption(h.secondsLeft(e))
	}
	if path.Raw != nil {
		t.send, t.limit = path.Raw.Send, dns.MaxMsgSize-wire.OPTLen-len(t.options)-path.Raw.Room()
		return t
	}
	t.limit = h.sizeLimit(ctx, w, query)
	t.send = func(packet []byte) error {
		parsed, err := wire.Parse(packet)
		if err != nil {
			return err
		}
		m := newResponse(query, dns.RcodeSuccess)
		for _, r := range parsed.Answer {
			m.Answer = r.AppendToReply(m.Answer, r.Owner.String(), 0)
		}
		if m.Authoritative, m.Compress = true, true; m.Len() > t.limit {
			return errOneMessage
		}
		_, err = send(w, query, m, h.expireOptions(query, e)...)
		w.TsigTimersOnly(t.streams)
		return err
	}
	return t
}

var errOneMessage = errors.New("it does not fit in the one message that this way to the client carries; ask over plain TCP or TLS")

func (t *transfer) write(records iter.Seq[record.Record]) error {
	t.start()
	for r := range records {
		// A message ends where compression does, as names beyond cannot be pointed at.
		if due := t.waiting > 0 && t.streams && (t.oneAnswer || !t.writer.Compresses()); due || !t.writer.Record(wire.Answer, r) {
			if !t.streams {
				return errOneMessage
			}
			if err := t.flush(); err != nil {
				return err
			}
			if !t.writer.Record(wire.Answer, r) {
				return fmt.Errorf("a %s record of %s is too large for a message", record.TypeString(r.Type), r.Owner)
			}
		}
		t.records, t.waiting = t.records+1, t.waiting+1
	}
	return t.flush()
}

func (t *transfer) start() {
	t.writer.Reset(t.buf, t.limit)
	t.writer.Question(t.question)
	t.waiting = 0
}

func (t *transfer) flush() error {
	if opt := t.query.IsEdns0(); opt != nil && t.messages == 0 {
		t.writer.OPT(t.udpSize, opt.Do(), t.options...)
	}
	flags := wire.QR | wire.AA
	if t.query.RecursionDesired {
		flags |= wire.RD
	}
	t.buf = t.writer.Finish(t.query.Id, flags)
	if err := t.send(t.buf); err != nil {
		return err
	}
	t.messages++
	t.start()
	return nil
}

// refuseTransfer gets the requests that name no zone of ours, or come to a block without the transfer plugin.
func (s *stage) refuseTransfer(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	if c := s.db.Load(); c.ZoneFor(q) == nil && c.At(q.Name) == nil {
		return s.pass(ctx, w, query)
	}
	return dns.RcodeRefused, nil
}
