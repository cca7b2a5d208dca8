package xfr

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/signature"
	"github.com/authority/authority/plugin/socket"
)

// Serve answers a request for a transfer. All records come from the version that is current now.
func (s *Sender) Serve(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, path listener.TransferPath) (int, error) {
	e, isIXFR := s.db.Load().WholeZoneAt(query.Question[0]), query.Question[0].Qtype == dns.TypeIXFR
	client := socket.ClientOf(w)
	var theirs *dns.SOA
	if len(query.Ns) == 1 {
		theirs, _ = query.Ns[0].(*dns.SOA)
	}
	switch {
	case e == nil:
		return dns.RcodeRefused, nil
	case !s.admits(ctx, e, client):
		return dns.RcodeSuccess, w.WriteMsg(new(dns.Msg).SetRcode(query, dns.RcodeRefused)) // written, for log to see
	case !isIXFR && !listener.OverStream(ctx, w):
		return dns.RcodeRefused, nil
	case path.TLSVersion != 0 && path.TLSVersion < tls.VersionTLS13: // RFC 9103 7.2
		why := "transfers need TLS 1.3, and the client has connected with " + tls.VersionName(path.TLSVersion)
		s.warnf("Refused a transfer of %s to %s: %s", e.Origin, client, why)
		return refuse(w, query, dns.ExtendedErrorCodeProhibited, why)
	case isIXFR && theirs == nil:
		return dns.RcodeFormatError, nil
	case e.Zone == nil:
		return dns.RcodeServerFailure, fmt.Errorf("the zone %s has not loaded, or has expired", e.Origin)
	}
	soaAlone := answer.NewResponse(query, dns.RcodeSuccess)
	soaAlone.Authoritative, soaAlone.Answer = true, []dns.RR{e.Zone.SOA().First().RR()}
	// Over UDP the SOA tells the client to come again by TCP (RFC 1995 2).
	if isIXFR && (!isBehind(theirs.Serial, e.Zone) || !listener.OverStream(ctx, w)) {
		return answer.Send(w, query, soaAlone, s.ExpireOptions(query, e)...)
	}
	z, secondaries := s.Zones.ZoneOf(e), s.examineSecondariesAt(e, client)
	if why := z.WhyWithheld(client, secondaries); why != "" {
		s.warnf("Refused a transfer of %s to %s, as %s; see authq status", e.Origin, client, why)
		return refuse(w, query, dns.ExtendedErrorCodeOther, why)
	}
	z.SyncForTransfer()
	t := s.newTransfer(ctx, w, query, e, path)
	t.client.isKnown = len(secondaries) > 0 || signature.Of(ctx).Holds()
	records := recordsFor(z, e, secondaries, theirs, isIXFR)
	err := contain.Run("a transfer of "+e.Origin.String(), func() error { return t.write(ctx, records) })
	if errors.Is(err, errTooManyTransfers) {
		s.warnf("Refused a transfer of %s to %s for now: %v; %s", e.Origin, client, err, s.slots.describe())
		return refuse(w, query, dns.ExtendedErrorCodeOther, err.Error())
	}
	if err != nil {
		if t.messages > 0 {
			s.warnf("A transfer of %s to %s broke off after %d records: %v", e.Origin, client, t.records, err)
			_ = w.Close() // so that the client cannot take a part for the whole
		}
		return dns.RcodeServerFailure, fmt.Errorf("the transfer of %s to %s failed: %w", e.Origin, client, err)
	}
	s.log.Info(fmt.Sprintf("Outgoing transfer of %d records of zone %q to %s for %d SOA serial",
		t.records, e.Origin, client, e.Zone.Serial()))
	if path.Raw == nil {
		return dns.RcodeSuccess, nil
	}
	return answer.Send(w, query, soaAlone)
}

// admits reports whether a client may transfer a zone. A block that has allow_transfer logs why not.
func (s *Sender) admits(ctx context.Context, e *zonedb.Entry, client netip.Addr) bool {
	key := s.stage.SignerOf(ctx)
	why := s.whyForbidden(e, key, client)
	if why != "" && s.stage.GrantsTransfers {
		s.slots.forbidden.Log(fmt.Sprintf("Refused a transfer of %s to %s with the key %s: %s",
			e.Origin, client, cmp.Or(key, "(none)"), why))
	}
	return why == ""
}

func refuse(w dns.ResponseWriter, query *dns.Msg, code uint16, why string) (int, error) {
	return answer.Send(w, query, answer.NewResponse(query, dns.RcodeRefused), answer.Cause(code, why))
}

func isBehind(serial uint32, z *zone.Zone) bool {
	return serial != z.Serial() && !record.SerialAfter(serial, z.Serial())
}

// recordsFor yields the changes since the client's SOA where those can be had, and otherwise the whole zone.
// It tells the zone if the transfer gets as far as its last record, and before the client can have that.
func recordsFor(z *life.Zone, e *zonedb.Entry, secondaries []netip.AddrPort, theirs *dns.SOA, isIXFR bool) iter.Seq[record.Record] {
	records := e.Zone.Records()
	if isIXFR && !z.MustSendWhole(secondaries, theirs.Serial) {
		if changes := e.ChangesSince(theirs.Serial); changes != nil {
			records = differences(e.Zone, changes)
		}
	}
	return func(yield func(record.Record) bool) {
		for r := range records {
			if !yield(r) {
				return
			}
		}
		z.NoteTransfer(secondaries, e.Zone.Serial())
		yield(e.Zone.SOA().First())
	}
}

// differences lacks the SOA that ends a transfer.
func differences(z *zone.Zone, changes []*zone.Delta) iter.Seq[record.Record] {
	records := []record.Record{z.SOA().First()}
	for _, d := range changes {
		records = append(append(records, d.Removed...), d.Added...)
	}
	return slices.Values(records)
}

// secondsLeft is the value of RFC 7314: what is left of a secondary's EXPIRE, and all of a primary's.
func (s *Sender) secondsLeft(e *zonedb.Entry) uint32 {
	if state, _ := s.Zones.Copy(e); state.Zone != nil {
		return uint32(max(0, time.Until(state.Expires()).Round(time.Second)/time.Second))
	}
	return e.Zone.SOA().First().SOA().Expire
}

// ExpireOptions returns the option of RFC 7314, if the query asks for it.
func (s *Sender) ExpireOptions(query *dns.Msg, e *zonedb.Entry) []dns.EDNS0 {
	if !wire.AsksForExpire(query) {
		return nil
	}
	return []dns.EDNS0{&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Expire: s.secondsLeft(e)}}
}
