package update

import (
	"fmt"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// This file turns what an operator asks for into a request. Where RFC 2136 would ignore or reinterpret that, it is an error.

// Verb is what a command does.
type Verb string

// The verbs. Set replaces all records of the type, and puts an ALIAS and addresses in each other's place.
const (
	Add    Verb = "add"
	Set    Verb = "set"
	Delete Verb = "delete"
)

// Command changes one name, in class IN.
type Command struct {
	Verb Verb
	Name dnsname.Name
	// Type is zero for the deletion of all types, and Data empty for that of a whole set.
	Type uint16
	Data [][]byte
	// TTL is nil for that of the set or, for a new set, that of the zone's SOA.
	TTL *uint32
}

// Difference returns what the command would do to a zone, which need only have its SOA and the name's records.
func (c Command) Difference(z *zone.Zone) (zone.Difference, error) {
	if err := c.check(z.Origin()); err != nil {
		return zone.Difference{}, err
	}
	node, owner := z.Find(c.Name), c.Name
	if node.IsFromALIAS(c.Type) && c.Verb != Set {
		return zone.Difference{}, fmt.Errorf("%s cannot be changed so, as %s; %s", c.subject(), onlyTargetsAddresses, swapBySet)
	}
	held := dataSets(node)
	if held != nil {
		owner = node.Name()
	}
	var next []set
	var err error
	if c.Verb == Delete {
		next, err = c.afterDeletion(held)
	} else {
		next, err = c.afterAddition(held, z.SOA().TTL)
	}
	if err != nil {
		return zone.Difference{}, err
	}
	return appendDifference(zone.Difference{}, owner, held, next), nil
}

func (c Command) check(origin dnsname.Name) error {
	switch {
	case !c.Name.Within(origin):
		return fmt.Errorf("%s is outside the zone %s", c.Name, origin)
	case c.Verb != Delete && len(c.Data) == 0, c.Type == 0 && len(c.Data) > 0:
		return fmt.Errorf("%s needs a type and data", c.Verb)
	case c.Type != 0 && !record.IsDataType(c.Type):
		return fmt.Errorf("%s is no type that a zone can have", record.TypeString(c.Type))
	case record.IsSignersOwn(c.Type, c.Name.Equal(origin)):
		return fmt.Errorf("%s belongs to the signing of a zone", c.subject())
	case c.TTL != nil && *c.TTL > math.MaxInt32:
		return fmt.Errorf("a TTL is at most %d (RFC 2181 8)", math.MaxInt32)
	}
	for _, data := range c.Data {
		if err := c.recordOf(data).Check(); err != nil {
			return fmt.Errorf("%s is malformed: %w", c.subject(), err)
		}
	}
	return nil
}

func (c Command) subject() string { return c.Name.String() + " " + record.TypeString(c.Type) }

func (c Command) recordOf(data []byte) record.Record {
	return record.Record{Owner: c.Name, Type: c.Type, Class: dns.ClassINET, Data: data}
}

func (c Command) afterDeletion(held []set) ([]set, error) {
	s := find(held, c.Type)
	switch absent := without(c.Type, c.Data, s.data); {
	case held == nil:
		return nil, fmt.Errorf("%s has no records", c.Name)
	case c.Type == 0:
		return nil, nil
	case s.data == nil:
		return nil, fmt.Errorf("%s has no %s record", c.Name, record.TypeString(c.Type))
	case absent != nil:
		return nil, fmt.Errorf("there is no record %s %s", c.subject(), c.recordOf(absent[0]).AppendDataText(nil))
	case len(c.Data) == 0:
		s.data = nil
	default:
		s.data = without(c.Type, s.data, c.Data)
	}
	return with(held, s), nil
}

func (c Command) afterAddition(held []set, usualTTL uint32) ([]set, error) {
	old := find(held, c.Type)
	next := set{rtype: c.Type, ttl: usualTTL}
	if c.TTL != nil {
		next.ttl = *c.TTL
	} else if old.data != nil {
		next.ttl = old.ttl
	}
	if c.Verb == Add {
		next.data = slices.Clone(old.data)
	} else { // in one step, so that the name is never without an address
		held = slices.DeleteFunc(slices.Clone(held), func(s set) bool { return areALIASAndAddress(s.rtype, c.Type) })
	}
	for _, data := range c.Data {
		r := c.recordOf(data)
		switch {
		case slices.ContainsFunc(next.data, r.HasData) && c.Verb == Add:
			return nil, fmt.Errorf("the record %s %s is there already", c.subject(), r.AppendDataText(nil))
		case slices.ContainsFunc(next.data, r.HasData):
		case slices.ContainsFunc(next.data, func(other []byte) bool { return replaces(r, other) }):
			return nil, fmt.Errorf("%s can have only one such record; to replace it, use set with one", c.subject())
		default:
			next.data = append(next.data, data)
		}
	}
	return with(held, next), nil
}

// anyChange is the rule of one who holds the control socket.
var anyChange = NewRules(Rule{reach: subtree, types: types{isAll: true}})

// RequestFor returns a strict request that makes a difference to a zone, which need only have the names of that.
// Its prerequisites fail once the sets that it touches are no longer as the zone has them.
func RequestFor(z *zone.Zone, d zone.Difference) (*Request, error) {
	request := &Request{Prerequisites: prerequisitesOf(z, d), IsStrict: true}
	isAdded := map[string]bool{}
	for _, r := range d.Added {
		isAdded[r.Key()] = true
	}
	// The new servers come first, as the apex must never be without one. All else comes last, as it may replace a CNAME.
	var others []record.Record
	for _, r := range d.Added {
		if r.Type == dns.TypeNS && r.Owner.Equal(z.Origin()) {
			request.Changes = append(request.Changes, r)
		} else {
			others = append(others, r)
		}
	}
	hasNewSOA := slices.ContainsFunc(others, func(r record.Record) bool { return r.Type == dns.TypeSOA })
	for _, r := range d.Removed {
		if !isAdded[r.Key()] && (r.Type != dns.TypeSOA || !hasNewSOA) { // or else the addition replaces it
			r.Class, r.TTL = dns.ClassNONE, 0
			request.Changes = append(request.Changes, r)
		}
	}
	request.Changes = append(request.Changes, others...)
	for _, r := range request.Changes {
		if failure := prescan(r, Rights{Rules: anyChange, Origin: z.Origin()}); failure != nil {
			return nil, failure
		}
	}
	if _, failure := NewBatch(z, new(Edits), DefaultLimits).Add(request); failure != nil {
		return nil, failure
	}
	return request, nil
}

// prerequisitesOf also has those that keep a CNAME and other data from meeting, which another server would pass over.
func prerequisitesOf(z *zone.Zone, d zone.Difference) (prerequisites []record.Record) {
	isRequired := map[setID]bool{}
	require := func(name dnsname.Name, rtype uint16) {
		if id := (setID{name.Key(), rtype}); !isRequired[id] {
			isRequired[id] = true
			prerequisites = append(prerequisites, AsItIs(z, name, rtype)...)
		}
	}
	for _, r := range slices.Concat(d.Removed, d.Added) {
		require(r.Owner, r.Type)
	}
	for _, r := range d.Added {
		if r.Type == dns.TypeCNAME && !z.Find(r.Owner).HasData() {
			require(r.Owner, dns.TypeANY)
		}
		require(r.Owner, dns.TypeCNAME)
	}
	return prerequisites
}

// AsItIs returns the prerequisites that a set is as a zone has it (RFC 2136 2.4.2 and 2.4.3).
// For the type ANY, they say that the name has no records (2.4.5).
func AsItIs(z *zone.Zone, name dnsname.Name, rtype uint16) []record.Record {
	held := z.Find(name).WrittenSet(rtype)
	if held.Empty() {
		return []record.Record{{Owner: name, Type: rtype, Class: dns.ClassNONE}}
	}
	return set{rtype: rtype}.appendRecords(nil, name, held.Data())
}

// IsUnmet reports whether a request has failed for a prerequisite.
func (f *Failure) IsUnmet() bool {
	return slices.Contains([]int{dns.RcodeNameError, dns.RcodeYXDomain, dns.RcodeNXRrset, dns.RcodeYXRrset}, f.Rcode)
}
