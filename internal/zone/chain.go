package zone

import (
	"bytes"
	"cmp"
	"crypto/sha1"
	"encoding/base32"
	"encoding/binary"
	"iter"
	"slices"
	"sort"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// chain holds the owners of a signed zone's NSEC or NSEC3 records, in order.
type chain struct {
	// owners are those of the zone's base. The overlay has the rest.
	owners []Ref
	// prefixes has the start of each one's hashed label, so that a search waits for few nodes. It is nil under NSEC.
	prefixes []uint32
	// hashing is the data of the NSEC3PARAM record, or nil under NSEC.
	hashing []byte
}

// noChain is that of all unsigned zones.
var noChain = new(chain)

// IsSigned reports whether the SOA is.
func (z *Zone) IsSigned() bool { return !z.apex.Signatures(dns.TypeSOA).Empty() }

// hashings returns the ways in which the apex says that names may be hashed.
func (z *Zone) hashings() (params [][]byte) {
	for param := range z.apex.Set(dns.TypeNSEC3PARAM).Records() {
		if param.Data[0] == dns.SHA1 && param.Data[1] == 0 {
			params = append(params, param.Data)
		}
	}
	return params
}

// linkChain takes the first hashing that has a chain, or else NSEC.
func (z *Zone) linkChain() {
	if z.chain = noChain; !z.IsSigned() {
		return
	}
	z.chain = new(chain)
	for _, z.chain.hashing = range append(z.hashings(), nil) {
		z.chain.owners = z.sortedNodes(z.isLink)
		if z.links = len(z.chain.owners); z.links > 0 {
			z.notePrefixes()
			return
		}
	}
}

func (z *Zone) notePrefixes() {
	if z.chain.hashing == nil {
		return
	}
	z.chain.prefixes = make([]uint32, len(z.chain.owners))
	for i, ref := range z.chain.owners {
		z.chain.prefixes[i] = prefixOf(z.Node(ref).Name().Label())
	}
}

// prefixOf keeps the order of labels.
func prefixOf(label []byte) uint32 {
	var prefix [4]byte
	dnsname.AppendLower(prefix[:0], label[:min(len(label), len(prefix))])
	return binary.BigEndian.Uint32(prefix[:])
}

// span is a part of the chain's owners.
type span struct{ start, end int }

func (c *chain) whole() span { return span{0, len(c.owners)} }

// around returns the owners whose labels start as the given one does.
func (c *chain) around(label []byte) span {
	prefix := prefixOf(label)
	start, _ := slices.BinarySearch(c.prefixes, prefix)
	alike := sort.Search(len(c.prefixes)-start, func(i int) bool { return c.prefixes[start+i] > prefix })
	return span{start, start + alike}
}

// Links yields the chain of a flat zone in order.
func (z *Zone) Links() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for _, ref := range z.chain.owners {
			if !yield(z.Node(ref)) {
				return
			}
		}
	}
}

func (z *Zone) isLink(node Node) bool {
	if z.chain.hashing != nil {
		return hashedBy(node, z.chain.hashing)
	}
	return !node.Set(dns.TypeNSEC).Empty() && z.Standing(node) != Missing
}

// relink brings the chain up to date with the names that have changed since
// from. It reports false if the zone may now have another chain altogether.
func (z *Zone) relink(from *Zone, names []*changed) bool {
	if !z.IsSigned() || !from.IsSigned() {
		return z.IsSigned() == from.IsSigned()
	}
	hashings := z.hashings()
	if !slices.EqualFunc(hashings, from.hashings(), bytes.Equal) {
		return false
	}
	awaitsAChain := hashings != nil && !bytes.Equal(hashings[0], z.chain.hashing)
	for _, c := range names {
		node := z.nodeOf(c)
		was, is := from.isLink(from.Find(c.name())), z.isLink(node)
		if z.links += count(is) - count(was); is {
			z.overlay.links = z.overlay.links.With(c, compareChanged)
		} else if was {
			z.overlay.links = z.overlay.links.Without(c, compareChanged)
		}
		if awaitsAChain && slices.ContainsFunc(hashings, func(param []byte) bool { return !bytes.Equal(param, z.chain.hashing) && hashedBy(node, param) }) {
			return false
		}
	}
	return z.chain.hashing == nil || z.links > 0
}

// hashedBy tells the chain in use from one that is being built or retired.
func hashedBy(node Node, param []byte) bool {
	for r := range node.Set(dns.TypeNSEC3).Records() {
		if r.Data[0] == param[0] && bytes.HasPrefix(r.Data[2:], param[2:]) {
			return true
		}
	}
	return false
}

func (z *Zone) sortedNodes(keep func(Node) bool) (refs []Ref) {
	for node := range z.Nodes() {
		if keep(node) {
			refs = append(refs, node.ref)
		}
	}
	z.Sort(refs)
	return slices.Clone(refs)
}

// Signatures returns the node's RRSIG records that cover a type.
func (n Node) Signatures(covered uint16) record.Set {
	for set := range n.Sets() {
		if set.Type == dns.TypeRRSIG && binary.BigEndian.Uint16(set.First().Data) == covered {
			return set
		}
	}
	return record.Set{}
}

// DenialType returns the type of the records that prove absence: NSEC, NSEC3, or zero if there are none.
func (z *Zone) DenialType() uint16 {
	switch {
	case z.links == 0:
		return 0
	case z.chain.hashing != nil:
		return dns.TypeNSEC3
	}
	return dns.TypeNSEC
}

// Link returns the node in the chain that matches a name within the zone, or
// else the one that covers it. The zone must have a DenialType.
func (z *Zone) Link(name dnsname.Name) (node Node, matches bool) {
	place := func(owner dnsname.Name) int { return dnsname.Compare(owner, name) }
	var label [32]byte
	near := z.chain.whole()
	if z.chain.hashing != nil {
		digest := z.chain.hash(name)
		base32.HexEncoding.Encode(label[:], digest[:])
		place = func(owner dnsname.Name) int { return dnsname.CompareFold(owner.Label(), label[:]) }
		near = z.chain.around(label[:])
	}
	if node = z.lastLink(near, place); !node.Exists() { // the chain is a ring
		return z.lastLink(z.chain.whole(), func(dnsname.Name) int { return -1 }), false
	}
	return node, place(node.Name()) == 0
}

// LinkBefore returns the node in the chain whose owner is the last before the given one, which need not exist.
func (z *Zone) LinkBefore(owner dnsname.Name) Node {
	node := z.lastLink(z.chain.whole(), func(link dnsname.Name) int { return cmp.Or(dnsname.Compare(link, owner), 1) })
	if !node.Exists() {
		return z.lastLink(z.chain.whole(), func(dnsname.Name) int { return -1 })
	}
	return node
}

// lastLink returns the last one that is not after the place. All owners before near are before the place, and all beyond it are after.
func (z *Zone) lastLink(near span, place func(owner dnsname.Name) int) (last Node) {
	if z.overlay != nil {
		if c, found := z.overlay.links.Last(func(c *changed) int { return place(c.name()) }); found {
			last = z.nodeOf(c)
		}
	}
	owners := z.chain.owners
	isAfter := func(i int) bool { return place(z.Node(owners[near.start+i]).Name()) > 0 }
	for i := near.start + sort.Search(near.end-near.start, isAfter) - 1; i >= 0; i-- {
		switch node := z.Node(owners[i]); {
		case last.Exists() && dnsname.Compare(node.Name(), last.Name()) <= 0:
			return last
		case !z.Overrides(node.Name()):
			return node
		}
	}
	return last
}

// hash is that of RFC 5155 5.
func (c *chain) hash(name dnsname.Name) [sha1.Size]byte {
	const saltStart = 5
	var buf [2 * dnsname.MaxLen]byte
	salt := c.hashing[saltStart:]
	digest := sha1.Sum(append(dnsname.AppendLower(buf[:0], name), salt...))
	for range binary.BigEndian.Uint16(c.hashing[2:]) {
		digest = sha1.Sum(append(append(buf[:0], digest[:]...), salt...))
	}
	return digest
}
