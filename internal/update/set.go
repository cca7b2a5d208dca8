package update

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// set is the data of one owner and type. Its slices are replaced, never changed.
type set struct {
	rtype uint16
	ttl   uint32
	data  [][]byte
}

func (s set) appendRecords(records []record.Record, owner dnsname.Name, data [][]byte) []record.Record {
	for _, one := range data {
		records = append(records, record.Record{Owner: owner, Type: s.rtype, Class: dns.ClassINET, TTL: s.ttl, Data: one})
	}
	return records
}

// without returns the data of a that b lacks.
func without(rtype uint16, a, b [][]byte) (rest [][]byte) {
	const few = 8
	var lacks func(r record.Record) bool
	if len(a) <= few || len(b) <= few {
		lacks = func(r record.Record) bool { return !slices.ContainsFunc(b, r.HasData) }
	} else {
		held := make(map[string]bool, len(b))
		for _, data := range b {
			held[string(record.Record{Type: rtype, Class: dns.ClassINET, Data: data}.AppendIdentity(nil))] = true
		}
		lacks = func(r record.Record) bool { return !held[string(r.AppendIdentity(nil))] }
	}
	for _, data := range a {
		if lacks(record.Record{Type: rtype, Class: dns.ClassINET, Data: data}) {
			rest = append(rest, data)
		}
	}
	return rest
}

func sameData(rtype uint16, a, b [][]byte) bool {
	return len(a) == len(b) && without(rtype, a, b) == nil
}

// difference collects what turns some sets of a zone into others.
type difference struct{ removed, added []record.Record }

// recordsToward returns those that turn a set into another. A whole set is replaced if its TTL changes.
func (s set) recordsToward(next set, owner dnsname.Name) (removed, added []record.Record) {
	gone, come := s.data, next.data
	if s.ttl == next.ttl {
		gone, come = without(next.rtype, s.data, next.data), without(next.rtype, next.data, s.data)
	}
	return s.appendRecords(nil, owner, gone), next.appendRecords(nil, owner, come)
}

// note removes no SOA, as a new one takes the old one's place by itself.
func (d *difference) note(owner dnsname.Name, from, to set) {
	removed, added := from.recordsToward(to, owner)
	if d.added = append(d.added, added...); to.rtype != dns.TypeSOA {
		d.removed = append(d.removed, removed...)
	}
}

// appendDifference adds what turns the sets of a name into others.
func appendDifference(d zone.Difference, owner dnsname.Name, from, to []set) zone.Difference {
	for _, rtype := range differingTypes(from, to) {
		removed, added := find(from, rtype).recordsToward(find(to, rtype), owner)
		d.Removed, d.Added = append(d.Removed, removed...), append(d.Added, added...)
	}
	return d
}

// excludes reports whether sets of two types cannot share a name.
func excludes(a, b uint16) bool { return whyExcluded(a, b) != "" }

// whyExcluded returns "" for two that can (RFC 2181 10.1, RFC 4035 2.5).
func whyExcluded(a, b uint16) string {
	switch {
	case (a == dns.TypeCNAME) != (b == dns.TypeCNAME) && a != dns.TypeKEY && b != dns.TypeKEY:
		return "a CNAME cannot stand beside other data"
	case areALIASAndAddress(a, b):
		return onlyTargetsAddresses
	}
	return ""
}

func areALIASAndAddress(a, b uint16) bool {
	return a == record.TypeALIAS && record.IsAddress(b) || b == record.TypeALIAS && record.IsAddress(a)
}

const (
	onlyTargetsAddresses = "a name has either an ALIAS or addresses of its own"
	swapBySet            = "set puts one in the place of the other"
)

// dataSets leaves out what a signer or an ALIAS has added.
func dataSets(node zone.Node) (sets []set) {
	for s := range node.DataSets() {
		sets = append(sets, set{s.Type, s.TTL, s.Data()})
	}
	return sets
}

func find(sets []set, rtype uint16) set {
	for _, s := range sets {
		if s.rtype == rtype {
			return s
		}
	}
	return set{rtype: rtype}
}

// with returns sets in which s has the place of its type, or that lack the type if s is empty.
func with(sets []set, s set) []set {
	sets = slices.DeleteFunc(slices.Clone(sets), func(old set) bool { return old.rtype == s.rtype })
	if len(s.data) == 0 {
		return sets
	}
	return append(sets, s)
}

func soaOf(s set) record.Record { return record.Record{Type: dns.TypeSOA, Data: s.data[0]} }

// withSerial changes the set if it is the SOA's. Edits have it with zero.
func (s set) withSerial(serial uint32) set {
	if s.rtype == dns.TypeSOA && len(s.data) > 0 {
		s.data = [][]byte{soaOf(s).WithSerial(serial).Data}
	}
	return s
}

// editedData returns a record's data as edits have it.
func editedData(r record.Record) []byte {
	return set{rtype: r.Type, data: [][]byte{r.Data}}.withSerial(0).data[0]
}
