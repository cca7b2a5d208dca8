package authority

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/plugin/listener"
)

const transferBatch = 256

// Transfer implements transfer.Transferer. All records come from the version
// that is current now. The transfer plugin drains the channel even if its
// client hangs up, so the goroutine always ends.
func (s *stage) Transfer(name string, serial uint32) (<-chan []dns.RR, error) {
	origin, err := dnsname.Parse(name)
	if err != nil {
		return nil, transfer.ErrNotAuthoritative
	}
	e := s.catalog.Load().At(origin)
	switch {
	case e == nil || e.Apex != nil && !e.Apex.Whole(): // a copy would deny the addresses that are not ours
		return nil, transfer.ErrNotAuthoritative
	case e.Zone == nil:
		return nil, fmt.Errorf("the zone %s has not loaded, or has expired", origin)
	}
	batches := make(chan []dns.RR)
	go func() {
		defer close(batches)
		var batch []dns.RR
		for r := range transferSince(e, serial) {
			if batch = append(batch, r.RR()); len(batch) == transferBatch {
				batches <- batch
				batch = nil
			}
		}
		batches <- batch
	}()
	return batches, nil
}

// transferSince yields what a client with that serial needs. Zero asks for the whole zone.
func transferSince(e *catalog.Entry, serial uint32) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		soa := e.Zone.SOA().First()
		step := slices.IndexFunc(e.History, func(d *zone.Delta) bool { return d.Removed[0].SOA().Serial == serial })
		switch current := e.Zone.Serial(); {
		case serial != 0 && (serial == current || record.SerialAfter(serial, current)):
		case serial != 0 && step >= 0:
			records := []record.Record{soa}
			for _, d := range e.History[step:] {
				records = append(append(records, d.Removed...), d.Added...)
			}
			if slices.ContainsFunc(records, func(r record.Record) bool { return !yield(r) }) {
				return
			}
		default:
			for r := range e.Zone.Records() {
				if !yield(r) {
					return
				}
			}
		}
		yield(soa)
	}
}

// refuseTransfer gets the requests that the transfer plugin did not take.
func (s *stage) refuseTransfer(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	c := s.catalog.Load()
	switch {
	case c.ZoneFor(q) == nil && c.At(q.Name) == nil:
		return s.pass(ctx, w, query)
	case q.Class != dns.ClassINET:
		return send(w, query, newResponse(query, dns.RcodeRefused), cause(dns.ExtendedErrorCodeNotSupported, "only zones of class IN are transferred"))
	}
	return dns.RcodeRefused, nil
}

// serveNotify takes a NOTIFY from the zone's primaries alone (RFC 1996 3.10).
func (s *stage) serveNotify(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, q wire.Question) (int, error) {
	if s.catalog.Load().Enclosing(q.Name, q.Class) == nil {
		return s.pass(ctx, w, query)
	}
	countQuery(ctx, opNotify)
	if q.Class != dns.ClassINET || q.Type != dns.TypeSOA || !s.keeper.Notify(q.Name, listener.ClientOf(w)) {
		return dns.RcodeRefused, nil
	}
	m := newResponse(query, dns.RcodeSuccess)
	m.Authoritative = true
	return send(w, query, m)
}
