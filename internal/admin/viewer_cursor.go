package admin

import (
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// place is where a page starts: at one of a name's records, counted from one, or at zero for the SOA.
// It holds while the zone changes.
type place struct {
	owner  dnsname.Name
	number uint32
}

// seal returns a cursor that tells nothing of the place, not even by its length, as that may be at a hidden name.
func (z seenZone) seal(at place) []byte {
	text := make([]byte, 4+dnsname.MaxLen)
	binary.BigEndian.PutUint32(text, at.number)
	copy(text[4:], at.owner)
	return z.block.Stage.Secrets.Seal(text, z.cursorContext())
}

// open takes an empty cursor for the start of the zone.
func (z seenZone) open(cursor []byte) (place, error) {
	if len(cursor) == 0 {
		return place{owner: z.Origin}, nil
	}
	text, ok := z.block.Stage.Secrets.Open(cursor, z.cursorContext())
	if !ok {
		return place{}, errors.New("the link is damaged, or from before a restart")
	}
	return place{dnsname.Cut(text[4:]), binary.BigEndian.Uint32(text)}, nil
}

func (z seenZone) cursorContext() []byte { return z.Origin.AppendKey([]byte("page"), z.Class) }

// recordsFrom yields the records in canonical order, but with the SOA first.
func (z servedZone) recordsFrom(start place) iter.Seq2[place, record.Record] {
	return func(yield func(place, record.Record) bool) {
		if start.number == 0 && start.owner.Equal(z.Origin) && !yield(start, z.Zone.SOA().First()) {
			return
		}
		for node := range z.nodesFrom(start.owner) {
			var number uint32
			for r := range node.Records() {
				number++
				isPassed := number < start.number && r.Owner.Equal(start.owner)
				if !isPassed && r.Type != dns.TypeSOA && !yield(place{r.Owner, number}, r) {
					return
				}
			}
		}
	}
}

// nodesFrom merges the names of the zone's base, which the index has in order, with those that have changed since.
func (z servedZone) nodesFrom(first dnsname.Name) iter.Seq[zone.Node] {
	return func(yield func(zone.Node) bool) {
		refs, changed := z.Completion.InOrder(), z.Zone.SinceBase().Names
		firstRef, _ := slices.BinarySearchFunc(refs, first, func(ref zone.Ref, name dnsname.Name) int {
			return dnsname.Compare(z.Zone.Node(ref).Name(), name)
		})
		next, _ := slices.BinarySearchFunc(changed, first, dnsname.Compare)
		for _, ref := range refs[firstRef:] {
			node := z.Zone.Node(ref)
			for ; next < len(changed) && dnsname.Compare(changed[next], node.Name()) < 0; next++ {
				if !yield(z.Zone.Find(changed[next])) {
					return
				}
			}
			if !z.Zone.Overrides(node.Name()) && !yield(node) {
				return
			}
		}
		for next < len(changed) && yield(z.Zone.Find(changed[next])) {
			next++
		}
	}
}
