package updater

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// This file sends an update and makes sure of it, as a server reports success for one that it has ignored too.

// A secondary that has passed an update on, or a server that signs afterwards, serves it a moment after its reply.
const mostPolls, pollPause = 30, 100 * time.Millisecond

// send makes the difference that leads along a step, and returns the serial that is served with it.
// It gives errUnmet only if nothing has changed, so that the caller may try again.
func (c *change) send(ctx context.Context, request *update.Request, step zone.Step, d zone.Difference) (uint32, error) {
	switch {
	case c.Type == dns.TypeSOA: // where BIND signs inline, it compares that with a serial which it does not serve
		request.Prerequisites = nil
	case isRetimed(step.To, d):
		request.Changes = c.retiming(d)
	}
	err := c.update(ctx, c.Zone, request)
	if errors.As(err, new(noReply)) {
		return 0, fmt.Errorf("the change may or may not have been made: %w", err)
	}
	if err != nil {
		return 0, err
	}
	serial, err := c.awaitSerialAfter(ctx, step.From.Serial())
	if err == nil {
		err = c.confirm(ctx, step.To, d)
	}
	if err != nil { // which is not wrapped, lest it bring another try
		return 0, errors.New(c.name + " has accepted the update, but the change cannot be confirmed: " + err.Error())
	}
	return serial, nil
}

// isRetimed reports whether a difference, which leads to a zone, gives some record another TTL.
func isRetimed(after *zone.Zone, d zone.Difference) bool {
	return slices.ContainsFunc(d.Removed, func(old record.Record) bool { return holds(after, old) })
}

// retiming returns changes that delete a whole set and add it anew, as Knot ignores a record that differs only in its TTL.
// The apex must never be without an NS record, so another stands in meanwhile. The update is atomic, and nobody sees that.
func (c *change) retiming(d zone.Difference) []record.Record {
	var first, last []record.Record
	if c.Type == dns.TypeNS && c.Name.Equal(c.Zone) {
		standIn := d.Added[0]
		standIn.Data = dnsname.MustParse(rand.Text() + ".invalid")
		first, last = []record.Record{standIn}, deletionsOf(standIn)
	}
	return slices.Concat(first, deletionsOf(d.Removed...), d.Added, last)
}

// deletionsOf returns the changes of RFC 2136 2.5.4.
func deletionsOf(records ...record.Record) (deletions []record.Record) {
	for _, r := range records {
		r.Class, r.TTL = dns.ClassNONE, 0
		deletions = append(deletions, r)
	}
	return deletions
}

func (c *change) awaitSerialAfter(ctx context.Context, old uint32) (uint32, error) {
	for range mostPolls {
		soa, err := c.soa(ctx)
		if err != nil {
			return 0, err
		}
		if serial := soa.SOA().Serial; serial != old {
			return serial, nil
		}
		time.Sleep(pollPause)
	}
	return 0, fmt.Errorf("its serial is still %d, so it has ignored the update or awaits it from the primary", old)
}

// confirm returns nil if the server has made a difference, which should have led to the zone that is expected.
func (c *change) confirm(ctx context.Context, expected *zone.Zone, d zone.Difference) error {
	err := c.verify(ctx, expected, slices.Concat(d.Removed, d.Added))
	switch {
	case err != nil && !errors.Is(err, errUnmet):
		return err
	case err == nil && c.Type != dns.TypeSOA && !isRetimed(expected, d):
		return nil
	case c.Type == 0:
		return fmt.Errorf("%s still has records, which are new or which only a transfer shows", c.Name)
	}
	// Either someone else has changed the set since, or a prerequisite cannot tell.
	z, err := c.read(ctx, false)
	for tries := 1; tries < mostTries && errors.Is(err, errHidden); tries++ {
		z, err = c.read(ctx, false)
	}
	if err != nil {
		return err
	}
	for _, r := range d.Added {
		if !holds(z, r) || z.Find(r.Owner).Set(r.Type).TTL != r.TTL {
			return fmt.Errorf("it does not have %s", spell(r))
		}
	}
	for _, r := range d.Removed {
		if holds(z, r) && !holds(expected, r) {
			return fmt.Errorf("it still has %s", spell(r))
		}
	}
	return nil
}

// holds reports whether a zone has a record, whatever its TTL or, for the SOA, its serial.
func holds(z *zone.Zone, r record.Record) bool {
	if r.Type == dns.TypeSOA {
		return r.IsSameSOA(z.SOA().First())
	}
	return slices.ContainsFunc(z.Find(r.Owner).Set(r.Type).Data(), r.HasData)
}

func spell(r record.Record) string {
	return fmt.Sprintf("%s %d %s %s", r.Owner, r.TTL, record.TypeString(r.Type), r.AppendDataText(nil))
}
