package replica

import (
	"fmt"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// These are bytes of memory at the peak of a transfer, with both indexes, as measured.
const (
	// recordCost comes on top of twice the record's size.
	recordCost = 64
	// filingCost is for each name above a record, as the completion index files it under all of them.
	filingCost = 16
	// ancestorCost comes on top of the name's length, for its empty non-terminal and its shelf in that index.
	ancestorCost = 128
)

// usualGrowth is how many times its size on the wire an ordinary zone takes at most.
const usualGrowth = 20

// meter estimates the memory that records will take in a zone.
type meter struct {
	origin dnsname.Name
	memory int64
	// shelves has those that have been counted lately. One that is forgotten counts again, which errs on the safe side.
	shelves map[shelf]bool
}

// shelf stands for the records of one type and depth below one name.
type shelf struct {
	ancestorHash uint64
	rtype, depth uint16
}

const mostShelves = 1 << 14

// add counts a record that lies within the origin.
func (m *meter) add(r record.Record) {
	depth := r.Owner.Labels() - m.origin.Labels()
	cost := recordCost + 2*r.Size() + depth*filingCost
	if depth > 1 {
		cost += m.addAncestors(r, depth)
	}
	if isIPv6Address(r.Owner) { // these are as deep and sparse as names get in ordinary zones
		cost /= 4
	}
	m.memory += int64(cost)
}

// addAncestors returns the cost of the shelves that a record is the first on.
func (m *meter) addAncestors(r record.Record, depth int) (cost int) {
	if m.shelves == nil {
		m.shelves = map[shelf]bool{}
	} else if len(m.shelves) > mostShelves {
		clear(m.shelves)
	}
	for above := r.Owner.Parent(); len(above) > len(m.origin); above = above.Parent() {
		s := shelf{above.Hash(), r.Type, uint16(depth)}
		if m.shelves[s] {
			break
		}
		m.shelves[s] = true
		cost += ancestorCost + len(above)
	}
	return cost
}

var ip6arpa = dnsname.MustParse("ip6.arpa")

func isIPv6Address(name dnsname.Name) bool {
	const nibbles = 32
	return len(name) == 2*nibbles+len(ip6arpa) && name.Within(ip6arpa)
}

// check holds the size on the wire, together with all memory beyond the usual for that size, to a limit.
func (m *meter) check(size, limit int64) error {
	switch {
	case size > limit:
		return fmt.Errorf("it is larger than the limit of %d bytes", limit)
	case size+m.memory-usualGrowth*size > limit:
		return fmt.Errorf("it is larger than the limit of %d bytes, with the memory that its deep names take", limit)
	}
	return nil
}

// checkGrowth keeps a zone from outgrowing its limit by many small transfers. It measures
// the whole zone only once they add up to the limit, so that a small change stays cheap.
func (r *Replica) checkGrowth(z *zone.Zone, added int64) error {
	r.unmeasured += added
	if r.unmeasured <= r.Limits.Bytes {
		return nil
	}
	whole := meter{origin: r.origin}
	for held := range z.Records() {
		whole.add(held)
	}
	if whole.memory/usualGrowth > r.Limits.Bytes {
		return fmt.Errorf("it makes the zone larger than the limit of %d bytes", r.Limits.Bytes)
	}
	r.unmeasured = 0
	return nil
}
