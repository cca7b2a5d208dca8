package updater

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// This file learns by queries which zone has a name, and what it holds there.

// soaAt returns the SOA of the server's zone of that very name. Its owner is nil if there is none.
func (s *Server) soaAt(ctx context.Context, name dnsname.Name) (record.Record, error) {
	reply, err := s.query(ctx, name, dns.TypeSOA)
	if err != nil && reply != nil && reply.Rcode() == dns.RcodeServerFailure {
		reply, err = s.query(ctx, name, dns.TypeCNAME) // which works where only an alias has failed, as a loop does
	}
	if err != nil {
		return record.Record{}, err
	}
	for _, r := range ownedBy(name, reply.Answer) {
		if r.Type == dns.TypeSOA && reply.Flags&wire.AA != 0 {
			return r, nil
		}
	}
	return record.Record{}, nil
}

// closestZone returns the origin of the server's nearest zone at or above a name. It asks for each name on the way up,
// as the SOA that comes with a denial may be that of an alias's target.
func (s *Server) closestZone(ctx context.Context, name dnsname.Name) (dnsname.Name, error) {
	for above := name; len(above) > 0; above = above.Parent() {
		if soa, err := s.soaAt(ctx, above); err != nil || soa.Owner != nil {
			return soa.Owner, err
		}
	}
	return nil, fmt.Errorf("%s is no authority for %s", s.name, name)
}

// ownedBy returns the well-formed records of a name, but for those of the message itself.
func ownedBy(name dnsname.Name, section []record.Record) []record.Record {
	return slices.DeleteFunc(slices.Clone(section), func(r record.Record) bool {
		return !r.Owner.Equal(name) || r.Class != dns.ClassINET || !record.IsDataType(r.Type) || r.Check() != nil
	})
}

func (c *change) soa(ctx context.Context) (record.Record, error) {
	soa, err := c.soaAt(ctx, c.Zone)
	if err == nil && soa.Owner == nil {
		err = fmt.Errorf("%s has no zone %s", c.name, c.Zone)
	}
	return soa, err
}

// errHidden is for records that are there, and that no query shows.
var errHidden = errors.New("queries do not show the records, as a delegation, a DNAME or another zone hides them")

// sketch returns a zone with the SOA and those records of the name that bear on the command.
//
// An answer does not tell whether it is made from a wildcard or a DNAME, and a referral leaves records out. So what the
// queries show is a guess, and the next guess is that the name has none of it. The server says which is right.
func (c *change) sketch(ctx context.Context) (*zone.Zone, error) {
	soa, err := c.soa(ctx)
	if err != nil {
		return nil, err
	}
	shown, err := c.shownRecords(ctx)
	if err != nil {
		return nil, err
	}
	for _, guess := range [][]record.Record{shown, nil} {
		z := zoneOf(soa, guess)
		if err := c.verify(ctx, z, shown); !errors.Is(err, errUnmet) {
			return z, err
		}
	}
	return nil, errHidden
}

// shownRecords returns what answers and referrals have of the name.
func (c *change) shownRecords(ctx context.Context) (shown []record.Record, err error) {
	closest, err := c.closestZone(ctx, c.Name)
	if err != nil {
		return nil, err
	}
	isApex := c.Name.Equal(c.Zone)
	for _, rtype := range c.typesToAsk() {
		if !closest.Equal(c.Zone) && rtype != dns.TypeDS || isApex && rtype == dns.TypeDS { // another zone would answer
			continue
		}
		reply, err := c.query(ctx, c.Name, rtype)
		if err != nil && (reply == nil || reply.Rcode() != dns.RcodeServerFailure) { // as for a loop of aliases
			return nil, err
		}
		shown = append(shown, ownedBy(c.Name, slices.Concat(reply.Answer, reply.Authority, reply.Additional))...)
	}
	return slices.DeleteFunc(shown, func(r record.Record) bool { return c.isServersOwn(r.Type) }), nil
}

// isServersOwn reports whether the server changes the name's records of a type by itself.
func (c *change) isServersOwn(rtype uint16) bool {
	return rtype == dns.TypeSOA || record.IsSignersOwn(rtype, c.Name.Equal(c.Zone))
}

// typesToAsk has all the known ones for the deletion of a name, as a server may answer ANY with one set (RFC 8482).
func (c *change) typesToAsk() []uint16 {
	switch c.Type {
	case 0:
		known := slices.Sorted(maps.Keys(dns.TypeToString))
		return append(slices.DeleteFunc(known, func(rtype uint16) bool { return !record.IsDataType(rtype) }), dns.TypeANY)
	case dns.TypeCNAME:
		return []uint16{dns.TypeCNAME, dns.TypeANY}
	}
	return []uint16{c.Type, dns.TypeCNAME}
}

func zoneOf(soa record.Record, records []record.Record) *zone.Zone {
	builder := zone.NewBuilder(soa.Owner, dns.ClassINET, zone.RFC1034, func(zone.Problem) {}) // it is verified later
	builder.Add(soa, 0)
	for _, r := range records {
		builder.Add(r, 0)
	}
	return builder.Finish()
}

// verify returns errUnmet unless the server has the name as z has it, in the command's type and those of some records.
// It sends an update without changes, as a prerequisite sees what a query does not. That compares no TTL.
func (c *change) verify(ctx context.Context, z *zone.Zone, records []record.Record) error {
	types := map[uint16]bool{dns.TypeCNAME: true, c.Type: true}
	for _, r := range records {
		types[r.Type] = true
	}
	if types[0] && !z.Find(c.Name).HasData() {
		types[dns.TypeANY] = true
	}
	maps.DeleteFunc(types, func(rtype uint16, _ bool) bool { return rtype == 0 || c.isServersOwn(rtype) })
	request := new(update.Request)
	for _, rtype := range slices.Sorted(maps.Keys(types)) {
		request.Prerequisites = append(request.Prerequisites, update.AsItIs(z, c.Name, rtype)...)
	}
	return c.update(ctx, c.Zone, request)
}
