// Package index answers the questions that a zone's own table cannot: which
// names hold some data, and which names start with some labels. An index
// gives results in canonical order, for work that grows with their number and the
// logarithm of the zone's size. Only a search for references finds delegations and glue.
package index

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/persistent"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Inverse finds records by their data.
type Inverse struct {
	*order
	// ranks has the owners in the zone's base, and recent those that have changed since.
	ranks   filings
	recent  persistent.Tree[holder]
	current *zone.Zone

	addresses addressIndex
}

type holder struct {
	key  Key
	name dnsname.Name
}

func compareHolders(a, b holder) int {
	if a.key != b.key {
		return cmp.Compare(a.key, b.key)
	}
	return dnsname.Compare(a.name, b.name)
}

// appendInverseKeys is for a node that is visible.
func appendInverseKeys(keys []Key, node zone.Node) []Key {
	for r := range node.Records() {
		if owns(node, r.Type) {
			keys = append(keys, DataKey(r))
		}
		for name := range pointsAt(node, r) {
			keys = append(keys, HostKey(name))
		}
	}
	return keys
}

func newInverse(order *order) *Inverse {
	ranks := make(filings, 0, order.zone.Len())
	var keys []Key
	for rank := range uint32(len(order.refs)) {
		if !order.isVisibleAt(rank) {
			continue
		}
		keys = appendInverseKeys(keys[:0], order.node(rank))
		for _, key := range keys {
			ranks = append(ranks, filing(key, rank))
		}
	}
	slices.Sort(ranks)
	return &Inverse{order: order, ranks: slices.Clone(slices.Compact(ranks)), addresses: newAddressIndex(order)}
}

func (x *Inverse) next(step zone.Step) *Inverse {
	next := *x
	next.current, next.addresses = step.To, x.addresses.next(step)
	for _, name := range step.Names {
		if step.From.Overrides(name) {
			for _, key := range inverseKeysOf(step.From, name) {
				next.recent = next.recent.Without(holder{key, name}, compareHolders)
			}
		}
		for _, key := range inverseKeysOf(step.To, name) {
			next.recent = next.recent.With(holder{key, name}, compareHolders)
		}
	}
	return &next
}

func inverseKeysOf(z *zone.Zone, name dnsname.Name) []Key {
	if node := z.Find(name); isVisible(z, node) {
		return appendInverseKeys(nil, node)
	}
	return nil
}

// candidates yields the nodes that were filed under key, from a name on. That is nil for all.
func (x *Inverse) candidates(key Key, first dnsname.Name) iter.Seq[zone.Node] {
	inBase := func(yield func(zone.Node) bool) {
		for rank := range x.ranks.numbersFrom(key, x.rankOf(first)) {
			if !yield(x.node(rank)) {
				return
			}
		}
	}
	return overlaid(x.current, inBase, func(after dnsname.Name) dnsname.Name {
		next, _ := x.recent.First(func(h holder) int {
			switch {
			case h.key == key && after != nil:
				return cmp.Or(dnsname.Compare(h.name, after), -1)
			case h.key == key && first != nil:
				return dnsname.Compare(h.name, first)
			}
			return cmp.Compare(h.key, key)
		})
		if next.key != key {
			return nil
		}
		return next.name
	})
}

// Holders yields each record that has want's type and data, from an owner on. That is nil for all.
func (x *Inverse) Holders(want record.Record, first dnsname.Name) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		want.Class = x.zone.Class()
		for node := range x.candidates(DataKey(want), first) {
			for r := range node.Records() {
				if r.Type == want.Type && owns(node, r.Type) && r.HasDataInAnyCase(want.Data) && !yield(r) {
					return
				}
			}
		}
	}
}

// pointsAt yields the hosts and mailboxes that r names. A delegation's NS
// records count, though they are not authoritative: they too break when a host goes.
func pointsAt(node zone.Node, r record.Record) iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		switch r.Type {
		case dns.TypeRRSIG, dns.TypeSIG, dns.TypeNSEC, dns.TypeNXT:
			return
		}
		for name := range r.Names() {
			// In a service binding of priority above zero, the root stands for the owner (RFC 9460 2.5.2).
			if name.IsRoot() && (r.Type == dns.TypeSVCB || r.Type == dns.TypeHTTPS) && binary.BigEndian.Uint16(r.Data) > 0 {
				name = r.Owner
			}
			if (owns(node, r.Type) || r.Type == dns.TypeNS) && !name.IsRoot() && !yield(name) {
				return
			}
		}
	}
}

// PointingAt yields each record that names host, whatever else its data holds, from an owner on as Holders does.
// It is not inlined, as the compiler's names for its nested loops would then add a megabyte to the binary.
//
//go:noinline
func (x *Inverse) PointingAt(host, first dnsname.Name) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for node := range x.candidates(HostKey(host), first) {
			for r := range node.Records() {
				for name := range pointsAt(node, r) {
					if !name.Equal(host) {
						continue
					}
					if !yield(r) {
						return
					}
					break
				}
			}
		}
	}
}
