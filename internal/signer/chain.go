package signer

import (
	"bytes"
	"crypto/sha1"
	"encoding/base32"
	"fmt"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// hashing is SHA-1 without opt-out, iterations or salt, as RFC 9276 advises.
var hashing = []byte{dns.SHA1, 0, 0, 0, 0}

var base32Hex = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

const hashLen, hashedLabelLen = sha1.Size, 32

func (s *Signer) linkType() uint16 {
	if s.NSEC3 {
		return dns.TypeNSEC3
	}
	return dns.TypeNSEC
}

// inChain reports whether a link is to tell of the name. Under NSEC3 an empty non-terminal has one too.
func (r *run) inChain(o *owner) bool {
	return o.standing != zone.Missing && (r.NSEC3 || o.node.HasData())
}

// hasData need not know whether the node is the apex, which has its SOA.
// linkOwner returns where the link for a name stands.
func (r *run) linkOwner(name dnsname.Name) dnsname.Name {
	if !r.NSEC3 {
		return name
	}
	var buf [dnsname.MaxLen]byte
	hash := sha1.Sum(dnsname.AppendLower(buf[:0], name))
	return r.hashedName(hash[:])
}

func (r *run) hashedName(hash []byte) dnsname.Name {
	name := append(make([]byte, 0, 1+hashedLabelLen+len(r.origin)), hashedLabelLen)
	return append(base32Hex.AppendEncode(name, hash), r.origin...)
}

// checkFree fails for a name that someone has made to equal a hash.
func (r *run) checkFree(linkOwner dnsname.Name) error {
	if node := r.data.Find(linkOwner); r.NSEC3 && node.Exists() && node.Set(dns.TypeNSEC3).Empty() {
		return errTaken(linkOwner)
	}
	return nil
}

func errTaken(name dnsname.Name) error {
	return fmt.Errorf("%s is the owner of an NSEC3 record, and cannot be a name of the zone too", name)
}

// typesOf is the bitmap of a name's link (RFC 4035 2.3, RFC 5155 3.2).
func (r *run) typesOf(o *owner) []byte {
	types := make([]uint16, 0, 8)
	for set := range r.ownSets(o) {
		types = append(types, set.Type)
	}
	if len(types) > 0 || !r.NSEC3 {
		types = append(types, dns.TypeRRSIG)
	}
	if !r.NSEC3 {
		types = append(types, dns.TypeNSEC)
	}
	if o.standing == zone.Delegated {
		types = append(types, dns.TypeNS)
	}
	return record.AppendTypeSet(make([]byte, 0, 16), types)
}

func (r *run) linkData(next dnsname.Name, types []byte) []byte {
	if !r.NSEC3 {
		return append(dnsname.AppendLower(nil, next), types...)
	}
	data := append(append(make([]byte, 0, len(hashing)+1+sha1.Size+len(types)), hashing...), sha1.Size)
	data, _ = base32Hex.AppendDecode(data, next.Label()) // we have encoded it
	return append(data, types...)
}

// readLink is the reverse of linkData.
func (r *run) readLink(node zone.Node) (next dnsname.Name, types []byte) {
	data := node.Set(r.linkType()).First().Data
	if !r.NSEC3 {
		return dnsname.Cut(data), r.typesIn(data)
	}
	return r.hashedName(data[len(hashing)+1:][:hashLen]), r.typesIn(data)
}

// typesIn returns the bitmap in a link's data.
func (r *run) typesIn(data []byte) []byte {
	if !r.NSEC3 {
		return data[len(dnsname.Cut(data)):]
	}
	return data[len(hashing)+1+hashLen:]
}

func (r *run) compare(a, b dnsname.Name) int {
	if r.NSEC3 { // they differ in their first label alone
		return bytes.Compare(a, b)
	}
	return dnsname.Compare(a, b)
}
