package zone

import (
	"bytes"
	"crypto/sha1"
	"encoding/base32"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// chain holds the owners of a signed zone's NSEC or NSEC3 records, in order.
type chain struct {
	owners []Ref
	// hashing is the data of the NSEC3PARAM record, or nil under NSEC.
	hashing []byte
}

func (z *Zone) linkChain() {
	if z.apex.Signatures(dns.TypeSOA).Empty() {
		return
	}
	for param := range z.apex.Set(dns.TypeNSEC3PARAM).Records() {
		if param.Data[0] == dns.SHA1 && param.Data[1] == 0 && z.chain.owners == nil {
			z.chain = chain{hashing: param.Data, owners: z.sortedNodes(func(node Node) bool { return hashedBy(node, param.Data) })}
		}
	}
	if z.chain.owners == nil {
		z.chain = chain{owners: z.sortedNodes(func(node Node) bool { return !node.Set(dns.TypeNSEC).Empty() && z.Standing(node) != Missing })}
	}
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
	case z.chain.owners == nil:
		return 0
	case z.chain.hashing != nil:
		return dns.TypeNSEC3
	}
	return dns.TypeNSEC
}

// Link returns the node in the chain that matches a name within the zone, or
// else the one that covers it. The zone must have a DenialType.
func (z *Zone) Link(name dnsname.Name) (node Node, matches bool) {
	compare := func(ref Ref, _ struct{}) int { return dnsname.Compare(z.Node(ref).Name(), name) }
	var label [32]byte
	if z.chain.hashing != nil {
		digest := z.chain.hash(name)
		base32.HexEncoding.Encode(label[:], digest[:])
		compare = func(ref Ref, _ struct{}) int { return dnsname.CompareFold(z.Node(ref).Name().Label(), label[:]) }
	}
	i, matches := slices.BinarySearchFunc(z.chain.owners, struct{}{}, compare)
	if !matches {
		i = (i + len(z.chain.owners) - 1) % len(z.chain.owners)
	}
	return z.Node(z.chain.owners[i]), matches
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
