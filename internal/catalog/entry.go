// Package catalog is what a server block serves at one moment: a version of
// each zone, with its indexes and the options that bear on queries. Nothing in it
// changes once it is shared, so readers take no lock, and finding a zone allocates nothing.
package catalog

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zone"
)

// Networks is a list of clients. An empty one admits nobody.
type Networks []netip.Prefix

// Contains reports whether addr is in one of the networks.
func (n Networks) Contains(addr netip.Addr) bool {
	return slices.ContainsFunc(n, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Layer orders the zones of one origin, as CoreDNS orders its file, secondary and auto plugins here.
type Layer uint8

// The layers, from the one that answers first.
const (
	File Layer = iota
	Secondary
	Directory
)

// Policy is how the zones of one stanza answer.
type Policy struct {
	// Place is the stanza's file and line, for messages.
	Place string
	Layer Layer
	// Origins are the stanza's ZONES.
	Origins                      []dnsname.Name
	FallsUnder                   []dnsname.Name
	Upstream, Direct             bool
	Inverse, Completion, Reverse Networks
}

// ClientsOf returns who may send an inverse or completion query.
func (p *Policy) ClientsOf(opcode int) Networks {
	if opcode == dns.OpcodeIQuery {
		return p.Inverse
	}
	return p.Completion
}

// Entry is one version of one zone as it is served.
type Entry struct {
	Origin dnsname.Name
	Class  uint16
	Policy *Policy
	// Zone is nil while the server is an authority that has no data.
	Zone       *zone.Zone
	Inverse    *index.Inverse
	Completion *index.Completion
	// History leads from earlier versions to this one, for IXFR.
	History []*zone.Delta
	// Stale is set if this version came without a higher serial than the one before.
	Stale bool
	// Partial is set for a zone in a directory that lies above the stanza's ZONES, and serves only those.
	Partial bool
	// Apex is set for a zone that the "reverse" option derives.
	Apex *reverse.Apex
}

// NewEntry returns an entry for z, without indexes.
func (p *Policy) NewEntry(z *zone.Zone) *Entry {
	e := p.EmptyEntry(z.Origin())
	e.Class, e.Zone = z.Class(), z
	return e
}

// EmptyEntry returns an entry that answers SERVFAIL.
func (p *Policy) EmptyEntry(origin dnsname.Name) *Entry {
	return &Entry{Origin: origin, Class: dns.ClassINET, Policy: p, Partial: p.Layer == Directory && !slices.ContainsFunc(p.Origins, origin.Within)}
}

// Serves reports whether a name within the zone is the entry's to answer.
func (e *Entry) Serves(name dnsname.Name) bool {
	return !e.Partial || slices.ContainsFunc(e.Policy.Origins, name.Within)
}

// Answers reports whether the client may search the zone with an inverse or completion query.
func (e *Entry) Answers(opcode int, client netip.Addr) bool {
	return e.Policy.ClientsOf(opcode).Contains(client)
}

// Indexed builds the indexes that the policy needs, before e is shared.
func (e *Entry) Indexed() *Entry {
	if e.Policy.Inverse == nil && e.Policy.Completion == nil {
		return e
	}
	order := index.NewOrder(e.Zone)
	if e.Policy.Inverse != nil {
		e.Inverse = index.NewInverse(order)
	}
	if e.Policy.Completion != nil {
		e.Completion = index.NewCompletion(order)
	}
	return e
}
