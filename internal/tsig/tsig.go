// Package tsig signs and checks messages as bytes (RFC 8945). miekg/dns must unpack a message
// for that, which fails for some records, and cannot follow a transfer that has unsigned messages.
package tsig

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"slices"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/crypto/cryptobyte"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

const (
	fudge     = 300
	timersLen = 8
	// tailLen is the original id, the error and the length of other data.
	tailLen = 6
	// mostUnsigned is the limit of RFC 8945 5.3.1.
	mostUnsigned = 99
)

var hashes = map[string]func() hash.Hash{
	dns.HmacMD5: md5.New, dns.HmacSHA1: sha1.New,
	dns.HmacSHA224: sha256.New224, dns.HmacSHA256: sha256.New, dns.HmacSHA384: sha512.New384, dns.HmacSHA512: sha512.New,
}

// Key is a shared secret. A nil key signs nothing.
type Key struct {
	// Name is in lower case, with its final dot.
	Name            string
	name, algorithm dnsname.Name
	hash            func() hash.Hash
	secret          []byte
}

// NewKey takes the secret in base64.
func NewKey(name, algorithm, secret string) (k *Key, err error) {
	algorithmName := dns.CanonicalName(algorithm)
	if algorithmName == "hmac-md5." { // as people write it
		algorithmName = dns.HmacMD5
	}
	k = &Key{Name: dns.CanonicalName(name), hash: hashes[algorithmName]}
	if k.hash == nil {
		return nil, fmt.Errorf("%q is not one of hmac-md5, hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 and hmac-sha512", algorithm)
	}
	if k.secret, err = base64.StdEncoding.DecodeString(secret); err != nil {
		return nil, fmt.Errorf("the secret of %s is not base64", k.Name)
	}
	k.algorithm = dnsname.MustParse(algorithmName)
	k.name, err = dnsname.Parse(k.Name)
	return k, err
}

// HasSecretOf reports whether both keys have the same secret.
func (k *Key) HasSecretOf(other *Key) bool { return hmac.Equal(k.secret, other.secret) }

// Equal reports whether both keys sign alike. Either may be nil.
func (k *Key) Equal(other *Key) bool {
	if k == nil || other == nil {
		return k == other
	}
	return k.Name == other.Name && k.algorithm.Equal(other.algorithm) && k.HasSecretOf(other)
}

// IsWeak reports whether the key's algorithm is HMAC-MD5, which RFC 8945 6 says not to use.
func (k *Key) IsWeak() bool { return k.algorithm.String() == dns.HmacMD5 }

// SameSecret reports whether two secrets in base64 are the same bytes.
func SameSecret(a, b string) bool {
	first, firstErr := base64.StdEncoding.DecodeString(a)
	second, secondErr := base64.StdEncoding.DecodeString(b)
	return a == b || firstErr == nil && secondErr == nil && hmac.Equal(first, second)
}

// Session is the replies to one signed query, in which each signature covers
// the one before. A nil session signs nothing and accepts everything.
type Session struct {
	key *Key
	mac hash.Hash
	// begun is set after the first message, whose signature covers more than the timers.
	begun    bool
	unsigned int
}

func (k *Key) newSession() *Session { return &Session{key: k, mac: hmac.New(k.hash, k.secret)} }

// Ask signs a query, and returns the session that checks its replies.
func (k *Key) Ask(query []byte) ([]byte, *Session) {
	if k == nil {
		return query, nil
	}
	s := k.newSession()
	query = s.Sign(query)
	s.begun = false
	return query, s
}

// Answer returns the session that signs the replies to a query with that signature, which has been checked.
func (k *Key) Answer(queryMAC []byte) *Session {
	s := k.newSession()
	s.restart(queryMAC)
	return s
}

func (s *Session) restart(mac []byte) {
	s.mac.Reset()
	s.mac.Write(record.AppendPacked(nil, mac))
}

// Room is the number of bytes that Sign adds.
func (s *Session) Room() int {
	if s == nil {
		return 0
	}
	return len(s.key.name) + record.FixedLen + len(s.key.algorithm) + timersLen + 2 + s.mac.Size() + tailLen
}

// fields are the parts of a TSIG record that differ from one message to the next, but for the MAC.
type fields struct {
	// time is in Unix seconds.
	time        uint64
	fudge, code uint16
	other       []byte
}

func fieldsForNow() fields { return fields{time: uint64(time.Now().Unix()), fudge: fudge} }

func (f fields) timers() []byte {
	return binary.BigEndian.AppendUint64(nil, f.time<<16|uint64(f.fudge))
}

func (f fields) errorAndOther() []byte {
	return record.AppendPacked(binary.BigEndian.AppendUint16(nil, f.code), f.other)
}

// sum ends the digest of a message with the variables of RFC 8945 4.3.3, and starts the next.
func (s *Session) sum(f fields) []byte {
	if s.begun {
		s.mac.Write(f.timers())
	} else {
		classAndTTL := []byte{0, dns.ClassANY, 0, 0, 0, 0}
		s.mac.Write(slices.Concat(s.key.name, classAndTTL, s.key.algorithm, f.timers(), f.errorAndOther()))
	}
	mac := s.mac.Sum(nil)
	s.restart(mac)
	s.begun, s.unsigned = true, 0
	return mac
}

// Sign appends a TSIG record to the next message.
func (s *Session) Sign(packet []byte) []byte {
	if s == nil {
		return packet
	}
	f := fieldsForNow()
	s.mac.Write(packet)
	return appendRecord(packet, s.key.name, s.key.algorithm, f, s.sum(f))
}

// appendRecord ends a message with a TSIG record.
func appendRecord(packet []byte, owner, algorithm dnsname.Name, f fields, mac []byte) []byte {
	id := packet[:2]
	data := slices.Concat(algorithm, f.timers(), record.AppendPacked(nil, mac), id, f.errorAndOther())
	packet = append(packet, owner...)
	packet = binary.BigEndian.AppendUint64(packet, uint64(dns.TypeTSIG)<<48|dns.ClassANY<<32)
	countAdditional(packet, 1)
	return record.AppendPacked(packet, data)
}

func countAdditional(packet []byte, more int) {
	binary.BigEndian.PutUint16(packet[10:], binary.BigEndian.Uint16(packet[10:])+uint16(more))
}

// Verify checks the next message, which was parsed from packet. What an unsigned
// one says counts only once a later one has been checked: see Complete.
func (s *Session) Verify(m *wire.Message, packet []byte) error {
	if s == nil {
		return nil
	}
	if len(m.Additional) == 0 || m.Additional[len(m.Additional)-1].Type != dns.TypeTSIG {
		if s.unsigned++; !s.begun {
			return s.errUnsigned()
		} else if s.unsigned > mostUnsigned {
			return fmt.Errorf("follows %d unsigned ones and is not signed", mostUnsigned)
		}
		s.mac.Write(packet)
		return nil
	}
	signature := m.Additional[len(m.Additional)-1]
	algorithm := dnsname.Cut(signature.Data)
	if !signature.Owner.Equal(s.key.name) || !algorithm.Equal(s.key.algorithm) {
		return s.errUnsigned()
	}
	rest, size := signature.Data[len(algorithm):], s.mac.Size()
	if len(rest) < timersLen+2+size+tailLen || int(binary.BigEndian.Uint16(rest[timersLen:])) != size {
		return errWrong
	}
	timers, mac, tail := rest[:timersLen], rest[timersLen+2:][:size], rest[timersLen+2+size:]
	header := [wire.HeaderLen]byte(packet)
	copy(header[:], tail[:2])
	countAdditional(header[:], -1)
	s.mac.Write(header[:])
	s.mac.Write(packet[wire.HeaderLen:m.LastRecordAt])
	both := binary.BigEndian.Uint64(timers)
	f := fields{time: both >> 16, fudge: uint16(both), code: binary.BigEndian.Uint16(tail[2:]), other: tail[tailLen:]}
	if !bytes.Equal(f.errorAndOther(), tail[2:]) || !hmac.Equal(mac, s.sum(f)) {
		return errWrong
	}
	if skew := time.Now().Unix() - int64(f.time); max(skew, -skew) > int64(f.fudge) {
		return fmt.Errorf("was signed at a time %d s from ours; set both clocks", max(skew, -skew))
	}
	return nil
}

var errWrong = errors.New("is wrongly signed")

func (s *Session) errUnsigned() error { return errors.New("is not signed with the key " + s.key.Name) }

// Complete returns an error unless the last message was signed.
func (s *Session) Complete() error {
	if s != nil && s.unsigned > 0 {
		return s.errUnsigned()
	}
	return nil
}

// Refusal says why a server has answered a signed request with NOTAUTH.
func Refusal(m *wire.Message) error {
	switch ErrorOf(m) {
	case dns.RcodeBadKey:
		return errors.New("it answered NOTAUTH (BADKEY), so it does not know the key's name or algorithm, " +
			"or does not allow the key this")
	case dns.RcodeBadSig:
		return errors.New("it answered NOTAUTH (BADSIG), so it has another secret for the key")
	case dns.RcodeBadTime:
		return errors.New("it answered NOTAUTH (BADTIME), so its clock differs from ours; set both clocks")
	}
	return errors.New("it answered NOTAUTH; check that it has the zone, and allows the key to transfer it")
}

// ErrorOf returns the error in a reply's TSIG record, or zero.
func ErrorOf(m *wire.Message) uint16 {
	if len(m.Additional) == 0 || m.Additional[len(m.Additional)-1].Type != dns.TypeTSIG {
		return 0
	}
	data := m.Additional[len(m.Additional)-1].Data
	rest := cryptobyte.String(data[len(dnsname.Cut(data)):])
	const originalIDLen = 2
	var mac cryptobyte.String
	var code uint16
	if rest.Skip(timersLen) && rest.ReadUint16LengthPrefixed(&mac) && rest.Skip(originalIDLen) && rest.ReadUint16(&code) {
		return code
	}
	return 0
}
