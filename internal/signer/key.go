// Package signer signs zones (RFC 4033 to 4035, RFC 5155), whole or as they change.
//
// A Plan says what each key does. PlanAt gives the one that the times in the keys' files wish for, and
// History.Decide the nearest to that which fails no validator. A Signer keeps no state: it reads its earlier work from
// the signed zone.
package signer

import (
	"crypto"
	"crypto/ecdsa"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Key is a pair of files as dnssec-keygen writes them, or just a DNSKEY record.
type Key struct {
	// Name is that of the files, without their suffix.
	Name   string
	origin dnsname.Name
	public *dns.DNSKEY
	data   []byte
	id     KeyID
	tag    uint16
	// private is nil for a key that cannot sign. isGuest is set if that is another signer's.
	private crypto.Signer
	isGuest bool
	// A time that is not set is zero.
	created, publish, activate, inactive, remove, syncPublish, syncDelete time.Time
	// successor is the tag of the key that is to replace it, or zero.
	successor uint16
}

var digests = map[uint8]crypto.Hash{
	dns.RSASHA256: crypto.SHA256, dns.RSASHA512: crypto.SHA512, dns.ECDSAP256SHA256: crypto.SHA256, dns.ECDSAP384SHA384: crypto.SHA384, dns.ED25519: 0,
}

// publicKey returns a key of which only the DNSKEY record is known.
func publicKey(origin dnsname.Name, id KeyID) *Key {
	data, _ := base64.StdEncoding.DecodeString(string(id)) // what is damaged becomes a key that nothing matches
	k := &Key{origin: origin, data: data, id: id}
	k.public, _ = record.Record{Owner: origin, Type: dns.TypeDNSKEY, Class: dns.ClassINET, Data: data}.RR().(*dns.DNSKEY)
	if k.public == nil {
		k.public = new(dns.DNSKEY)
	}
	k.Name, k.tag = keyName(origin, k.public), k.public.KeyTag()
	return k
}

// Algorithm is that of the DNSKEY record.
func (k *Key) Algorithm() uint8 { return k.public.Algorithm }

// Tag is the number by which signatures and DS records name the key.
func (k *Key) Tag() uint16 { return k.tag }

// Text is the key's DNSKEY record, as a line of a zone file.
func (k *Key) Text() string {
	data := record.Record{Type: dns.TypeDNSKEY, Class: dns.ClassINET, Data: k.data}.AppendDataText(nil)
	return fmt.Sprintf("%s IN DNSKEY %s", k.origin, data)
}

// Progress is how far a generated key has come: 0 at first, 1 once it names a successor, and 2 once it has an end.
func (k *Key) Progress() int {
	switch {
	case k.successor == 0:
		return 0
	case k.end().IsZero():
		return 1
	}
	return 2
}

// Deleted is the key's Delete time, or zero.
func (k *Key) Deleted() time.Time { return k.remove }

// Activated is zero if the key's files do not say when it began to sign.
func (k *Key) Activated() time.Time {
	if k.activate.Equal(always) {
		return time.Time{}
	}
	return k.activate
}

// IsOver reports whether the key's Delete time has passed.
func (k *Key) IsOver(now time.Time) bool { return reached(k.remove, now) }

// lowerName is the name that BIND would give the key's files, whatever they have been renamed to.
func (k *Key) lowerName() string { return strings.ToLower(keyName(k.origin, k.public)) }

func (k *Key) hasMade(signature record.Record) bool {
	return signature.Data[2] == k.Algorithm() && binary.BigEndian.Uint16(signature.Data[16:]) == k.tag
}

func (k *Key) hasSigned(signatures record.Set) bool {
	return slices.ContainsFunc(slices.Collect(signatures.Records()), k.hasMade)
}

// Is reports whether both have the same DNSKEY record.
func (k *Key) Is(other *Key) bool { return k.id == other.id }

// SharesTagWith reports whether signatures could not tell the two apart.
func (k *Key) SharesTagWith(other *Key) bool {
	return k.tag == other.tag && k.public.Algorithm == other.public.Algorithm
}

func (k *Key) isKSK() bool { return k.public.Flags&dns.SEP != 0 }

// sign gives the signature in the form of RFC 5702, 6605 or 8080. That of ECDSA is deterministic (RFC 6979), which is the faster.
func (k *Key) sign(message []byte) ([]byte, error) {
	hash := digests[k.public.Algorithm]
	if hash != 0 {
		digest := hash.New()
		digest.Write(message)
		message = digest.Sum(nil)
	}
	signature, err := k.private.Sign(nil, message, hash)
	if _, isECDSA := k.private.(*ecdsa.PrivateKey); err != nil || !isECDSA {
		return signature, err
	}
	var r, s []byte
	if der := cryptobyte.String(signature); !der.ReadASN1(&der, asn1.SEQUENCE) || !der.ReadASN1Integer(&r) || !der.ReadASN1Integer(&s) {
		return nil, errors.New("ECDSA gave a malformed signature")
	}
	size := hash.Size() // which is the curve's too
	both := make([]byte, 2*size)
	copy(both[size-len(r):], r)
	copy(both[2*size-len(s):], s)
	return both, nil
}
