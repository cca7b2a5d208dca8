// Package cookie makes and checks server cookies (RFC 7873) in the form of RFC 9018,
// which other servers with the same secret accept. It allocates nothing for a query.
package cookie

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/dchest/siphash"
)

const (
	clientLen = 8
	// Len is that of a client's cookie with ours behind it.
	Len     = 24
	version = 1
	// The ages of RFC 9018 4.3, in seconds.
	renewAfter, longestLife, clockSkew = 1800, 3600, 300
)

type secret [2]uint64

// Secrets has the one to make cookies with, and then any that are only accepted.
type Secrets []secret

func secretOf(raw []byte) secret {
	return secret{binary.LittleEndian.Uint64(raw), binary.LittleEndian.Uint64(raw[8:])}
}

// Random returns one new secret.
func Random() Secrets {
	var raw [16]byte
	_, _ = rand.Read(raw[:]) // it never fails
	return Secrets{secretOf(raw[:])}
}

// Parse reads words of 32 hex digits. Its error quotes none.
func Parse(text string) (secrets Secrets, err error) {
	for word := range strings.FieldsSeq(text) {
		raw, err := hex.DecodeString(word)
		if err != nil || len(raw) != 16 {
			return nil, errForm
		}
		secrets = append(secrets, secretOf(raw))
	}
	if secrets == nil {
		return nil, errForm
	}
	return secrets, nil
}

var errForm = errors.New("want lines of 32 hex digits; make one with: openssl rand -hex 16")

// WellFormed reports whether an option's data has a length that RFC 7873 4 allows.
func WellFormed(option []byte) bool {
	return len(option) == clientLen || len(option) >= 16 && len(option) <= 40
}

func (s secret) hash(head []byte, client netip.Addr) uint64 {
	var input [32]byte
	size := copy(input[:], head)
	if client.Is4() {
		*(*[4]byte)(input[size:]) = client.As4()
	} else {
		*(*[16]byte)(input[size:]) = client.As16()
	}
	return siphash.Hash(s[0], s[1], input[:size+client.BitLen()/8])
}

// Answer returns the cookie for the reply to a well-formed option, and whether the option shows that the client has had one from us.
func (s Secrets) Answer(option []byte, client netip.Addr, now time.Time) (reply [Len]byte, valid bool) {
	const timeAt, hashAt = 12, 16
	clock := uint32(now.Unix())
	if len(option) == Len && option[clientLen] == version {
		age := int32(clock - binary.BigEndian.Uint32(option[timeAt:]))
		for i, one := range s {
			if age > longestLife || age < -clockSkew || one.hash(option[:hashAt], client) != binary.LittleEndian.Uint64(option[hashAt:]) {
				continue
			}
			if valid = true; i == 0 && age < renewAfter {
				return [Len]byte(option), true
			}
		}
	}
	copy(reply[:], option[:clientLen])
	reply[clientLen] = version
	binary.BigEndian.PutUint32(reply[timeAt:], clock)
	binary.LittleEndian.PutUint64(reply[hashAt:], s[0].hash(reply[:hashAt], client))
	return reply, valid
}
