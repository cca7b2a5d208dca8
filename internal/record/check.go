package record

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/asn1"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// Check returns an error for data that cannot be stored and searched. All else
// from the network is kept as it came, whether or not its RFC allows it.
func (r Record) Check() error {
	const hashingLen, nsec3Len = 5, 7
	t := rowOf(r.Type, r.Class)
	_, count := r.NameLayout()
	for range r.Names() {
		count--
	}
	switch {
	case count != 0, t.traits&vital != 0 && !t.fits(r.Data) && !r.isHalfAnHINFO():
	case r.Type == dns.TypeNSEC3PARAM && len(r.Data) < hashingLen, r.Type == dns.TypeNSEC3 && len(r.Data) < nsec3Len:
	default:
		return nil
	}
	return r.formError()
}

// isHalfAnHINFO holds for one without its second string, which stored copies may have.
func (r Record) isHalfAnHINFO() bool {
	return r.Type == dns.TypeHINFO && len(r.Data) > 1 && len(r.Data) == 1+int(r.Data[0])
}

func (r Record) formError() error {
	return fmt.Errorf("these %d bytes are not the data of a %s %s record", len(r.Data), ClassString(r.Class), TypeString(r.Type))
}

// caution is the finding of a rule about data that other servers and clients put up with.
type caution string

func (c caution) Error() string { return string(c) }

// validate holds the data to its type's RFC. The error may be a caution.
func (r Record) validate(t *row) error {
	switch {
	case t.traits&anyBytes != 0:
	case !t.fits(r.Data):
		return r.formError()
	case t.rule != nil:
		return t.rule(r.Data)
	}
	return nil
}

// Validate returns an error for data that a zone file may not have.
func (r Record) Validate() error {
	err := r.Check()
	if err == nil {
		err = r.validate(rowOf(r.Type, r.Class))
	}
	if isCaution(err) {
		return nil
	}
	return err
}

func isCaution(err error) bool {
	_, ok := errors.AsType[caution](err)
	return ok
}

// wantLength takes zero for any length.
func wantLength(what string, data []byte, want int) error {
	if want != 0 && len(data) != want {
		return fmt.Errorf("%s of this type has %d hex digits; this has %d", what, 2*want, 2*len(data))
	}
	return nil
}

var (
	digestLens      = [256]int{dns.SHA1: sha1.Size, dns.SHA256: sha256.Size, dns.SHA384: sha512.Size384}
	fingerprintLens = [256]int{1: sha1.Size, 2: sha256.Size}
	associationLens = [256]int{1: sha256.Size, 2: sha512.Size}
	zoneDigestLens  = [256]int{1: sha512.Size384, 2: sha512.Size}
)

func checkDigest(data []byte) error { return wantLength("a digest", data[4:], digestLens[data[3]]) }

func checkFingerprint(data []byte) error {
	return wantLength("a fingerprint", data[2:], fingerprintLens[data[1]])
}

func checkAssociation(data []byte) error {
	if err := wantLength("a hash", data[3:], associationLens[data[2]]); err != nil {
		return caution(err.Error() + ", so no certificate will match")
	}
	return nil
}

func checkZoneDigest(data []byte) error {
	const headLen, shortest = 6, 12
	if len(data)-headLen < shortest {
		return errors.New("a digest has at least 24 hex digits")
	}
	return wantLength("a digest", data[headLen:], zoneDigestLens[data[5]])
}

const keyHeadLen = 4

func checkKey(data []byte) error {
	if len(data) == keyHeadLen {
		return errors.New("the key is missing")
	}
	return checkPrivateAlgorithm(data[3], data[keyHeadLen:])
}

// checkOldKey minds the two flags of RFC 2535 3.1.2 that together say "no key".
func checkOldKey(data []byte) error {
	const noKey = 0xc0
	switch {
	case data[0]&noKey != noKey:
		return checkKey(data)
	case len(data) > keyHeadLen:
		return errors.New("the flags say that there is no key, but there is one")
	}
	return nil
}

func checkRKEY(data []byte) error {
	if data[0]|data[1] != 0 {
		return errors.New("the flags must be 0")
	}
	return checkKey(data)
}

// checkPrivateAlgorithm is RFC 4034 A.1.1: such a key or signature starts with what names its algorithm.
func checkPrivateAlgorithm(algorithm byte, material []byte) error {
	if algorithm == dns.PRIVATEDNS && dnsname.Cut(material) == nil {
		return errors.New("with the algorithm 253, the data must start with a domain name")
	}
	if algorithm == dns.PRIVATEOID && !startsWithOID(material) {
		return caution("with the algorithm 254, the data should start with an object identifier")
	}
	return nil
}

func startsWithOID(material []byte) bool {
	if len(material) == 0 || 1+int(material[0]) > len(material) {
		return false
	}
	_, err := asn1.Unmarshal(material[1:1+int(material[0])], new(asn1.ObjectIdentifier))
	return err == nil
}

const signerStart = 18

func checkSignatureBytes(data []byte) error {
	return checkPrivateAlgorithm(data[2], data[signerStart+nameLength(data[signerStart:]):])
}

func checkSignature(data []byte) error {
	if int(data[3]) < dnsname.Cut(data[signerStart:]).Labels() {
		return errors.New("it counts fewer labels than its signer has")
	}
	return checkSignatureBytes(data)
}

func checkNSEC3(data []byte) error {
	const longestHash = 39 // its base32 must fit in a label
	if size := int(data[5+int(data[4])]); size == 0 || size > longestHash || data[0] == dns.SHA1 && size != sha1.Size {
		return fmt.Errorf("a hash of this algorithm does not have %d bytes", size)
	}
	return nil
}

func checkIPSECKEY(data []byte) error {
	const headLen = 3
	if headLen+gateway.length(data[:headLen], data[headLen:]) == len(data) {
		return caution("it has no key, which RFC 4025 allows but BIND refuses")
	}
	return nil
}

func checkX25(data []byte) error {
	if len(data) <= 4 || !allDigits(data[1:]) {
		return errors.New("an X.121 address is four or more digits")
	}
	return nil
}

func checkCAA(data []byte) error {
	if !isMadeOf(data[2:2+int(data[1])], lettersAndDigits) {
		return errors.New("a tag is letters and digits, such as issue")
	}
	return nil
}
