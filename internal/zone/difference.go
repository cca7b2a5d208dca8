package zone

import (
	"bytes"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Difference is a change as people see it: without what a signer or an ALIAS adds, and without an SOA that has only
// another serial. A record whose TTL changes is both removed and added.
type Difference struct{ Removed, Added []record.Record }

// IsEmpty reports whether nothing differs.
func (d Difference) IsEmpty() bool { return len(d.Removed) == 0 && len(d.Added) == 0 }

// Append adds a difference at other names.
func (d *Difference) Append(other Difference) {
	d.Removed, d.Added = append(d.Removed, other.Removed...), append(d.Added, other.Added...)
}

// Sorted returns a copy in the canonical order of the names.
func (d Difference) Sorted() Difference {
	byName := func(a, b record.Record) int { return dnsname.Compare(a.Owner, b.Owner) }
	sorted := Difference{slices.Clone(d.Removed), slices.Clone(d.Added)}
	slices.SortStableFunc(sorted.Removed, byName)
	slices.SortStableFunc(sorted.Added, byName)
	return sorted
}

// HasData reports whether the name has any record that no signer has added.
func (n Node) HasData() bool {
	for range n.DataSets() {
		return true
	}
	return false
}

// DataSets is Sets without those that a signer or an ALIAS has added.
func (n Node) DataSets() iter.Seq[record.Set] {
	return func(yield func(record.Set) bool) {
		isApex := !n.Set(dns.TypeSOA).Empty()
		for set := range n.Sets() {
			if !record.IsSignersOwn(set.Type, isApex) && !n.IsFromALIAS(set.Type) && !yield(set) {
				return
			}
		}
	}
}

// WrittenSet is Set, but empty for the addresses of an ALIAS.
func (n Node) WrittenSet(rtype uint16) record.Set {
	if n.IsFromALIAS(rtype) {
		return record.Set{}
	}
	return n.Set(rtype)
}

// Lacking yields the records of z that a Difference from z to other removes. It looks only at the names, which must not
// come twice, or at all for nil.
func (z *Zone) Lacking(other *Zone, names []dnsname.Name) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		if soa := z.soa.First(); !soa.IsSameSOA(other.soa.First()) && !yield(soa) {
			return
		}
		var missing []record.Record
		for node := range (Step{Names: names}).Nodes(z) {
			twin := other.Find(node.Name())
			if bytes.Equal(node.data, twin.data) {
				continue
			}
			missing = appendMissingSets(missing[:0], node, twin, Node.WrittenSet)
			for _, r := range missing {
				if !yield(r) {
					return
				}
			}
		}
	}
}
