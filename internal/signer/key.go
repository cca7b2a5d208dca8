// Package signer signs zones (RFC 4033 to 4035, RFC 5155), whole or as they change, and follows the times
// in their keys' files. It keeps no state: what it needs of earlier work it reads from the signed zone.
package signer

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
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

const timeLayout = "20060102150405"

// Key is a pair of files as dnssec-keygen writes them.
type Key struct {
	// Name is that of the files, without their suffix.
	Name    string
	public  *dns.DNSKEY
	data    []byte
	tag     uint16
	private crypto.Signer
	// A time that is not set is zero.
	publish, activate, inactive, remove, syncPublish, syncDelete time.Time
}

var digests = map[uint8]crypto.Hash{
	dns.RSASHA256: crypto.SHA256, dns.RSASHA512: crypto.SHA512, dns.ECDSAP256SHA256: crypto.SHA256, dns.ECDSAP384SHA384: crypto.SHA384, dns.ED25519: 0,
}

// ParseKey takes the content of both files. No error quotes the private one.
func ParseKey(name string, origin dnsname.Name, public, private []byte) (*Key, error) {
	parser := dns.NewZoneParser(bytes.NewReader(public), "", "")
	parser.SetDefaultTTL(defaultKeyTTL)
	rr, _ := parser.Next()
	k := &Key{Name: name}
	if k.public, _ = rr.(*dns.DNSKEY); k.public == nil {
		return nil, fmt.Errorf("%s.key holds no DNSKEY record", name)
	}
	r, err := record.FromRR(rr)
	switch _, known := digests[k.public.Algorithm]; {
	case err != nil || !r.Owner.Equal(origin):
		return nil, fmt.Errorf("%s.key is no key of %s", name, origin)
	case !known:
		return nil, fmt.Errorf("%s has the algorithm %d; use ECDSA, Ed25519, RSASHA256 or RSASHA512", name, k.public.Algorithm)
	case k.public.Flags&^dns.SEP != dns.ZONE:
		return nil, fmt.Errorf("%s has the flags %d; a key has 256 or 257, and revoked ones are not supported", name, k.public.Flags)
	}
	k.data, k.tag = r.Data, k.public.KeyTag()
	if !k.readPrivate(private) {
		return nil, fmt.Errorf("%s.private is damaged, or is not the other half of %[1]s.key", name)
	}
	return k, k.readTimes(private)
}

const defaultKeyTTL = 3600

// readPrivate tries the key out.
func (k *Key) readPrivate(text []byte) bool {
	private, err := k.public.ReadPrivateKey(bytes.NewReader(text), "")
	if err != nil {
		return false
	}
	switch key := private.(type) {
	case *rsa.PrivateKey:
		if key.D == nil || slices.Contains(key.Primes, nil) {
			return false
		}
		key.Precompute()
	case ed25519.PrivateKey:
		if len(key) != ed25519.PrivateKeySize {
			return false
		}
	}
	k.private, _ = private.(crypto.Signer)
	trial := &dns.RRSIG{Algorithm: k.public.Algorithm, KeyTag: k.tag, SignerName: k.public.Hdr.Name}
	return k.private != nil && trial.Sign(k.private, []dns.RR{k.public}) == nil && trial.Verify(k.public, []dns.RR{k.public}) == nil
}

// readTimes gives them the meaning that they have for dnssec-signzone -S.
func (k *Key) readTimes(private []byte) (err error) {
	var created time.Time
	fields := map[string]*time.Time{
		"Created": &created, "Publish": &k.publish, "Activate": &k.activate, "Inactive": &k.inactive, "Delete": &k.remove, "SyncPublish": &k.syncPublish, "SyncDelete": &k.syncDelete,
	}
	for line := range strings.Lines(string(private)) {
		if label, value, _ := strings.Cut(line, ":"); fields[label] != nil {
			if *fields[label], err = time.Parse(timeLayout, strings.TrimSpace(value)); err != nil {
				return fmt.Errorf("%s.private has a bad time for %s; set it with dnssec-settime", k.Name, label)
			}
		}
	}
	if created.IsZero() && k.publish.IsZero() && k.activate.IsZero() { // older than such times
		k.activate = always
	}
	if k.publish.IsZero() && !k.activate.IsZero() {
		k.publish = always
	} else if !k.activate.IsZero() && k.activate.Before(k.publish) {
		k.publish = k.activate
	}
	return nil
}

var always = time.Unix(1, 0)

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

// NewKey makes the files of a P-256 key that signs everything from now on.
func NewKey(origin dnsname.Name, now time.Time) (name string, public, private []byte, err error) {
	key := &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: origin.String(), Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: defaultKeyTTL},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ECDSAP256SHA256,
	}
	var secret crypto.PrivateKey
	for secret == nil || key.KeyTag() == 0 { // which miekg/dns takes for none
		if secret, err = key.Generate(256); err != nil {
			return "", nil, nil, err
		}
	}
	r, err := record.FromRR(key)
	private = fmt.Appendf(nil, "%sCreated: %s\nPublish: %[2]s\nActivate: %[2]s\n", key.PrivateKeyString(secret), now.UTC().Format(timeLayout))
	return fmt.Sprintf("%s+%03d+%05d", FilePrefix(origin), key.Algorithm, key.KeyTag()), []byte(r.String() + "\n"), private, err
}

// FilePrefix is what the names of a zone's key files have before the first +. As in BIND, no byte of the origin can make it a path.
func FilePrefix(origin dnsname.Name) string {
	const longest = 200
	name := []byte("K")
	for rest := dnsname.Name(origin.Key()); !rest.IsRoot(); rest = rest.Parent() {
		for _, c := range rest.Label() {
			if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_' {
				name = append(name, c)
			} else {
				name = fmt.Appendf(name, "%%%02X", c)
			}
		}
		name = append(name, '.')
	}
	switch {
	case origin.IsRoot():
		return "K."
	case len(name) > longest:
		return fmt.Sprintf("K%x", sha256.Sum256(name))
	}
	return string(name)
}
