package authority

import (
	"context"
	"crypto/tls"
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
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/signature"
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

var transferLog = throttle.New(func(line string) { log.Warning(line) })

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
	case path.TLSVersion != 0 && path.TLSVersion < tls.VersionTLS13: // RFC 9103 7.2
		why := "transfers need TLS 1.3, and the client has connected with " + tls.VersionName(path.TLSVersion)
		transferLog.Log(fmt.Sprintf("Refused a transfer of %s to %s: %s", e.Origin, socket.ClientOf(w), why))
		return send(w, query, newResponse(query, dns.RcodeRefused), cause(dns.ExtendedErrorCodeProhibited, why))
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
	t, secondaries := h.newTransfer(ctx, w, query, e, path), h.secondariesAt(e, socket.ClientOf(w))
	t.client.isKnown = len(secondaries) > 0 || signature.Of(ctx).Holds()
	records := h.recordsFor(e, secondaries, theirs, isIXFR)
	err := contain.Run("a transfer of "+e.Origin.String(), func() error { return t.write(ctx, records) })
	if errors.Is(err, errTooManyTransfers) {
		transferLog.Log(fmt.Sprintf("Refused a transfer of %s to %s for now: %v; %s", e.Origin, socket.ClientOf(w), err, outgoing.describe()))
		return send(w, query, newResponse(query, dns.RcodeRefused), cause(dns.ExtendedErrorCodeOther, err.Error()))
	}
	if err != nil {
		if t.messages > 0 {
			transferLog.Log(fmt.Sprintf("A transfer of %s to %s broke off after %d records: %v", e.Origin, socket.ClientOf(w), t.records, err))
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

// wholeZone calls beforeEnd if the transfer gets as far as its last record, and before the client can have that.
func wholeZone(z *zone.Zone, beforeEnd func()) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for r := range z.Records() {
			if !yield(r) {
				return
			}
		}
		beforeEnd()
		yield(z.SOA().First())
	}
}

func isBehind(serial uint32, z *zone.Zone) bool {
	return serial != z.Serial() && !record.SerialAfter(serial, z.Serial())
}

// recordsFor yields the changes since the client's SOA where those can be had, and otherwise the whole zone.
func (h *handler) recordsFor(e *zonedb.Entry, secondaries []netip.AddrPort, theirs *dns.SOA, isIXFR bool) iter.Seq[record.Record] {
	var changes []*zone.Delta
	if isIXFR && !h.zones.MustSendWhole(e, secondaries, theirs.Serial) {
		changes = e.ChangesSince(theirs.Serial)
	}
	if changes == nil {
		return wholeZone(e.Zone, func() { h.zones.NoteWholeTransfer(e, secondaries) })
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

// refuseTransfer gets the requests that name no zone of ours, or come to a block without the transfer plugin.
func (s *stage) refuseTransfer(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	if c := s.db.Load(); c.ZoneFor(q) == nil && c.At(q.Name) == nil {
		return s.pass(ctx, w, query)
	}
	return s.refuse(ctx, w, query)
}
