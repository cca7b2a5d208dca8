package zone

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
)

// The A and AAAA records beside an ALIAS record are its target's, which the server has put there. They are served like any
// others. Like signatures, they are no part of the data that people change.

// MayHaveALIAS is false for a zone that is known to have no such record, as most are.
func (z *Zone) MayHaveALIAS() bool { return z != nil && z.hasHadALIAS }

// ALIASNodes yields those that have the record, in no promised order.
func (z *Zone) ALIASNodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		if !z.MayHaveALIAS() {
			return
		}
		for node := range z.Nodes() {
			if node.HasALIAS() && !yield(node) {
				return
			}
		}
	}
}

// WithALIASAddresses returns a zone in which each name with an ALIAS has the sorted addresses that a function gives it.
func (z *Zone) WithALIASAddresses(addressesOf func(Node) []netip.Addr) (*Zone, error) {
	var d Difference
	for node := range z.ALIASNodes() {
		var addresses []netip.Addr
		if z.Standing(node) == Found {
			addresses = addressesOf(node)
		}
		d.Append(node.Readdress(addresses))
	}
	if d.IsEmpty() {
		return z, nil
	}
	step, err := z.Apply(d.Removed, d.Added)
	if err == nil && step.To.Worn() {
		return step.To.Fold(), nil
	}
	return step.To, err
}

// RemovalsFor returns the records that a change takes from the zone. The addresses of an ALIAS go with it, and a name that
// gets one keeps its addresses until that has brought others.
func (z *Zone) RemovalsFor(d Difference) []record.Record {
	getsALIAS := map[string]bool{}
	for _, r := range d.Added {
		if r.Type == record.TypeALIAS {
			getsALIAS[r.Owner.Key()] = true
		}
	}
	var removed []record.Record
	for _, r := range d.Removed {
		switch {
		case record.IsAddress(r.Type) && len(getsALIAS) > 0 && getsALIAS[r.Owner.Key()]:
		case r.Type == record.TypeALIAS && !getsALIAS[r.Owner.Key()]:
			removed = append(append(removed, r), z.Find(r.Owner).AddressRecords()...)
		default:
			removed = append(removed, r)
		}
	}
	return removed
}

// HasALIAS reports whether the name has such a record.
func (n Node) HasALIAS() bool { return !n.Set(record.TypeALIAS).Empty() }

// IsFromALIAS reports whether the name's records of a type are those that an ALIAS has brought.
func (n Node) IsFromALIAS(rtype uint16) bool { return record.IsAddress(rtype) && n.HasALIAS() }

// IsHost reports whether the name has an address, or an ALIAS that is to bring some.
func (n Node) IsHost() bool { return n.HasAddress() || n.HasALIAS() }

// AddressRecords returns the A and AAAA records.
func (n Node) AddressRecords() []record.Record {
	return slices.AppendSeq(slices.Collect(n.Set(dns.TypeA).Records()), n.Set(dns.TypeAAAA).Records())
}

// Addresses returns those of a name of class IN, sorted.
func (n Node) Addresses() (addresses []netip.Addr) {
	for _, r := range n.AddressRecords() {
		addresses = slices.AppendSeq(addresses, r.Addresses())
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return addresses
}

// Readdress returns what gives a name just those addresses, with the TTL of its ALIAS. They must be sorted.
func (n Node) Readdress(addresses []netip.Addr) (d Difference) {
	alias, held := n.Set(record.TypeALIAS), n.AddressRecords()
	hasOtherTTL := func(r record.Record) bool { return r.TTL != alias.TTL }
	if slices.Equal(addresses, n.Addresses()) && !slices.ContainsFunc(held, hasOtherTTL) {
		return d
	}
	d.Removed = held
	for _, address := range addresses {
		d.Added = append(d.Added, record.Record{
			Owner: n.Name(), Type: record.AddressType(address), Class: n.class, TTL: alias.TTL, Data: address.AsSlice(),
		})
	}
	return d
}
