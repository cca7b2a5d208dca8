// Package index answers the questions that a zone's own table cannot: which
// names hold some data, and which names start with some labels. An index
// gives results in canonical order, for work that grows with their number and the
// logarithm of the zone's size. Only a search for references finds delegations and glue.
package index

import (
	"cmp"
	"encoding/binary"
	"iter"
	"net/netip"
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

// appendInverseKeys files a node that is not visible only by its addresses, which may be glue.
func appendInverseKeys(keys []Key, node zone.Node, visible bool) []Key {
	for r := range node.Records() {
		isOwn := visible && owns(node, r.Type)
		if isOwn {
			keys = append(keys, DataKey(r))
		}
		if isHintOrGlue(r, isOwn) {
			for address := range r.Addresses() {
				keys = append(keys, AddressKey(address))
			}
		}
		if visible {
			for name := range pointsAt(node, r) {
				keys = append(keys, HostKey(name))
			}
		}
	}
	return keys
}

// isHintOrGlue holds for the records whose addresses an inverse query does not find: the zone's own of other types than
// A and AAAA, and those of the two types that are not its own.
func isHintOrGlue(r record.Record, isOwn bool) bool { return isOwn != record.IsAddress(r.Type) }

func newInverse(order *order) *Inverse {
	ranks := make(filings, 0, order.zone.Len())
	var keys []Key
	for rank := range uint32(len(order.refs)) {
		keys = appendInverseKeys(keys[:0], order.node(rank), order.isVisibleAt(rank))
		for _, key := range keys {
			ranks = append(ranks, filing(key, rank))
		}
	}
	slices.Sort(ranks)
	return &Inverse{order: order, ranks: slices.Clone(slices.Compact(ranks))}
}

func (x *Inverse) next(step zone.Step) *Inverse {
	next := *x
	next.current = step.To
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
	node := z.Find(name)
	return appendInverseKeys(nil, node, isVisible(z, node))
}

// candidates yields the nodes that were filed under key.
func (x *Inverse) candidates(key Key) iter.Seq[zone.Node] {
	inBase := func(yield func(zone.Node) bool) {
		for rank := range x.ranks.numbers(key) {
			if !yield(x.node(rank)) {
				return
			}
		}
	}
	return overlaid(x.current, inBase, func(after dnsname.Name) dnsname.Name {
		next, _ := x.recent.First(func(h holder) int {
			if h.key != key || after == nil {
				return cmp.Compare(h.key, key)
			}
			return cmp.Or(dnsname.Compare(h.name, after), -1)
		})
		if next.key != key {
			return nil
		}
		return next.name
	})
}

// Holders yields each record that has want's type and data.
func (x *Inverse) Holders(want record.Record) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		want.Class = x.zone.Class()
		for node := range x.candidates(DataKey(want)) {
			for r := range node.Records() {
				if r.Type == want.Type && owns(node, r.Type) && r.HasDataInAnyCase(want.Data) && !yield(r) {
					return
				}
			}
		}
	}
}

// HintsAndGlue yields the records that lead to the address, beyond the Holders of its A or AAAA record.
func (x *Inverse) HintsAndGlue(address netip.Addr) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for node := range x.candidates(AddressKey(address)) {
			visible := isVisible(x.current, node)
			for r := range node.Records() {
				isOwn := visible && owns(node, r.Type)
				if !isHintOrGlue(r, isOwn) || !slices.Contains(slices.Collect(r.Addresses()), address) {
					continue
				}
				if (isOwn || x.isNameServer(r.Owner)) && !yield(r) { // no reply holds any other hidden address
					return
				}
			}
		}
	}
}

func (x *Inverse) isNameServer(host dnsname.Name) bool {
	for naming := range x.PointingAt(host) {
		if naming.Type == dns.TypeNS {
			return true
		}
	}
	return false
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

// PointingAt yields each record that names host, whatever else its data holds.
// It is not inlined, as the compiler's names for its nested loops would then add a megabyte to the binary.
//
//go:noinline
func (x *Inverse) PointingAt(host dnsname.Name) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for node := range x.candidates(HostKey(host)) {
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
