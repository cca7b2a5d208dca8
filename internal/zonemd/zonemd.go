// Package zonemd verifies a zone's digest (RFC 8976), and takes it out of a zone that has been changed.
// Both cost one look at the apex for a zone that has none.
package zonemd

import (
	"bytes"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// ErrUnsupported is the error for a digest that may be right or wrong.
var ErrUnsupported = errors.New("the ZONEMD is not verified, as only the scheme 1 with SHA-384 or SHA-512 is known")

var errMismatch = errors.New("the ZONEMD does not match the zone's records")

// method is a digest's scheme and hash algorithm.
type method [2]byte

var hashes = map[method]func() hash.Hash{
	{dns.ZoneMDSchemeSimple, dns.ZoneMDHashAlgSHA384}: sha512.New384,
	{dns.ZoneMDSchemeSimple, dns.ZoneMDHashAlgSHA512}: sha512.New,
}

// digest is the data of a ZONEMD record.
type digest struct {
	serial uint32
	method method
	sum    []byte
}

// digestsOf passes over data that is too short, which a primary may send.
func digestsOf(z *zone.Zone) (digests []digest) {
	const headLen = 6
	for r := range z.Apex().Set(dns.TypeZONEMD).Records() {
		if len(r.Data) >= headLen {
			digests = append(digests, digest{binary.BigEndian.Uint32(r.Data), method(r.Data[4:]), r.Data[headLen:]})
		}
	}
	return digests
}

// Verify is RFC 8976 4 without the validation of signatures. One digest that matches is enough, and so is having none.
func Verify(z *zone.Zone) error {
	digests := digestsOf(z)
	if digests == nil {
		return nil
	}
	uses := map[method]int{}
	for _, d := range digests {
		uses[d.method]++
	}
	err := ErrUnsupported
	for _, d := range digests {
		switch newHash := hashes[d.method]; {
		case newHash == nil:
		case uses[d.method] > 1:
			err = fmt.Errorf("the ZONEMD has several records with the hash algorithm %d", d.method[1])
		case d.serial != z.Serial():
			err = fmt.Errorf("the ZONEMD is for serial %d, but the zone has %d", d.serial, z.Serial())
		case bytes.Equal(d.sum, sumOf(z, newHash())):
			return nil
		default:
			err = errMismatch
		}
	}
	return err
}

// HasOtherSerial reports whether the zone has a digest that was made for another serial.
func HasOtherSerial(z *zone.Zone) bool {
	return slices.ContainsFunc(digestsOf(z), func(d digest) bool { return d.serial != z.Serial() })
}

// Removable returns the records to remove from a zone that is changed: the apex's ZONEMD with any signatures.
// A signed zone has none such. Its chain lists the type, so validators would reject the reply that denies it.
func Removable(z *zone.Zone) []record.Record {
	digests := z.Apex().Set(dns.TypeZONEMD)
	if digests.Empty() || z.IsSigned() {
		return nil
	}
	return slices.AppendSeq(slices.Collect(digests.Records()), z.Apex().Signatures(dns.TypeZONEMD).Records())
}

// sumOf is the scheme SIMPLE (RFC 8976 3.3.1). A node has its sets in the order that this needs.
func sumOf(z *zone.Zone, h hash.Hash) []byte {
	z = z.Fold()
	var refs []zone.Ref
	for node := range z.Nodes() {
		refs = append(refs, node.Ref())
	}
	z.Sort(refs)
	var wire []byte
	for _, ref := range refs {
		for set := range z.Node(ref).Sets() {
			if (set.Type == dns.TypeZONEMD || set.Covered() == dns.TypeZONEMD) && set.Owner.Equal(z.Origin()) {
				continue
			}
			for _, data := range set.Canonical() {
				wire = dnsname.AppendLower(wire[:0], set.Owner)
				wire = binary.BigEndian.AppendUint16(wire, set.Type)
				wire = binary.BigEndian.AppendUint16(wire, set.Class)
				wire = binary.BigEndian.AppendUint32(wire, set.TTL)
				wire = record.AppendPacked(wire, data)
				h.Write(wire)
			}
		}
	}
	return h.Sum(nil)
}
