// Package zonedb is what a server block serves at one moment: a version of
// each zone, with its indexes and the options that bear on queries. Nothing in it
// changes once it is shared, so readers take no lock, and finding a zone allocates nothing.
package zonedb

import (
	"cmp"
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
	// Member is a zone that a catalog zone lists.
	Member
)

// Policy is how the zones of one stanza answer.
type Policy struct {
	// Place is the stanza's file and line, for messages.
	Place string
	Layer Layer
	// Number is the stanza's place in its block.
	Number int
	// Origins are the stanza's ZONES.
	Origins                      []dnsname.Name
	FallsUnder                   []dnsname.Name
	Upstream, Direct             bool
	Inverse, Completion, Reverse Networks
	// OneAnswer has the clients whose transfers have one record in each message.
	OneAnswer Networks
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
	// Partial is set for a zone in a directory that lies above the stanza's ZONES, and serves only those.
	Partial bool
	Policy  *Policy
	// Version has no zone while the server is an authority that has no data.
	zone.Version
	index.Set
	// Path is that of the zone's file, if it has one.
	Path string
	// IsCatalog is set for a catalog zone, which has no data about hosts.
	IsCatalog bool
	// Apex is set for a zone that the "reverse" option derives.
	Apex *reverse.Apex
}

// NewEntry returns an entry that has data.
func (p *Policy) NewEntry(path string, version zone.Version, indexes index.Set) *Entry {
	e := p.EmptyEntry(version.Zone.Origin(), path)
	e.Class, e.Version, e.Set = version.Zone.Class(), version, indexes
	return e
}

// EmptyEntry returns an entry that answers SERVFAIL.
func (p *Policy) EmptyEntry(origin dnsname.Name, path string) *Entry {
	return &Entry{Origin: origin, Class: dns.ClassINET, Policy: p, Path: path, Partial: p.Layer == Directory && !slices.ContainsFunc(p.Origins, origin.Within)}
}

// Index returns the indexes that the policy needs after a step, from those before it, which may be empty.
func (p *Policy) Index(before index.Set, step zone.Step) index.Set {
	return before.Next(step, p.Inverse != nil, p.Completion != nil)
}

// Compare puts first the entry that answers if both hold one zone. It is zero for versions from one source.
func (e *Entry) Compare(other *Entry) int {
	return cmp.Or(cmp.Compare(e.Policy.Layer, other.Policy.Layer), cmp.Compare(e.Policy.Number, other.Policy.Number),
		cmp.Compare(e.Path, other.Path), dnsname.CompareFold(e.Origin, other.Origin))
}

// Serves reports whether a name within the zone is the entry's to answer.
func (e *Entry) Serves(name dnsname.Name) bool {
	return !e.Partial || slices.ContainsFunc(e.Policy.Origins, name.Within)
}

// IsWhole is false for a zone that holds only a part of what its origin stands for, so that a copy would deny the rest.
func (e *Entry) IsWhole() bool { return !e.Partial && (e.Apex == nil || e.Apex.Whole()) }

// Answers reports whether the client may search the zone with an inverse or completion query.
func (e *Entry) Answers(opcode int, client netip.Addr) bool {
	return e.Policy.ClientsOf(opcode).Contains(client)
}

// MayBeNamedTo reports whether a client may be told of the zone without having asked for it: one that could find it with an
// inverse or completion query, or one on loopback.
func (e *Entry) MayBeNamedTo(client netip.Addr) bool {
	return client.IsLoopback() || e.Policy.Inverse.Contains(client) || e.Policy.Completion.Contains(client)
}
